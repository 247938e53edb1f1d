"""What gives an entity's edition, and what opens the question again."""

import pytest

from avdecc_analyze.engine.profile import PROFILES, editions_by_entity, label
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.enums import MvuCommand as M
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities
from tests.rules.answers import found
from tests.scenario import MILAN_CAPABILITIES, Net

V1_1, V1_2, V1_3 = 0x01010000, 0x01020000, 0x01030000


def unknown(net):
    return net.device(entity_capabilities=MILAN_CAPABILITIES)


def claim(device, **fields):
    device.net.controller.ask(device, M.GET_MILAN_INFO, mvu.MvuQuery(), mvu.MilanInfo(protocol_version=1, **fields))
    return device


def edition(device, **options):
    return label(device.net.analyse(**options).network.directory.get(device.id).profile.possible)


def restart(device):
    device.advertise()
    device.restart()


def configure(device, index, command=C.SET_CONFIGURATION):
    answer = aem.Configuration(configuration_index=index)
    device.net.controller.ask(device, command, answer if command == C.SET_CONFIGURATION else None, answer)


def acquire(device):
    """Legal in IEEE 1722.1, and an error in Milan."""
    controller = device.net.controller
    controller.ask(device, C.ACQUIRE_ENTITY, aem.AcquireEntity(), aem.AcquireEntity(owner_id=controller.id))


@pytest.mark.parametrize(
    ("specification", "certification", "expected"),
    [
        (None, 0, "Milan 1.0-1.2"),
        (None, V1_1, "Milan 1.1-1.2"),
        (None, V1_2, "Milan 1.2"),
        (None, V1_3, "Milan 1.0-1.2"),
        (None, 0x07000000, "Milan 1.0-1.2"),
        (V1_1, 0, "Milan 1.1"),
        (V1_2, 0, "Milan 1.2"),
        (V1_3, V1_1, "Milan 1.3"),
        (0x01040000, 0, "Milan 1.3"),
        (0, 0, "Milan"),
    ],
)
def test_the_versions_give_the_edition(specification, certification, expected):
    device = claim(unknown(Net()), specification_version=specification, certification_version=certification)
    assert edition(device) == expected


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        *(
            (each, "milan-1.2")
            for each in ("Milan 1.2", "milan-v1.2", "MILAN_V1_2", "milan1.2", "1.2", "Milan 1.2.0.0")
        ),
        *((each, "ieee-2021") for each in ("IEEE 2021", "IEEE 1722.1-2021", "ieee1722.1:2021", "2021")),
        ("Milan 1.1a", "milan-1.1"),
        ("Milan 2019", "milan-1.0"),
        ("IEEE 1722.1", "ieee"),
        *((each, each) for each in PROFILES),
    ],
)
def test_the_usual_spellings(spelling, name):
    assert editions_by_entity([(None, spelling)]) == {None: PROFILES[name]}


@pytest.mark.parametrize("spelling", ["", "milan-1.4", "milan-1.22", "ieee-2016", "dante"])
def test_an_unknown_profile_is_refused(spelling):
    with pytest.raises(ValueError, match="is not one of"):
        editions_by_entity([(None, spelling)])


def test_a_restart_leaves_only_the_claim_of_milan():
    device = Net().milan()
    restart(device)
    assert edition(device) == "Milan"
    assert edition(device, profiles={None: PROFILES["milan-1.1"]}) == "Milan 1.1"


def test_the_edition_after_an_update_applies_back_to_the_restart_and_no_further():
    net = Net()
    device, frames = net.milan(), []
    for _ in range(2):
        question = aem.DescriptorRef(T.STREAM_OUTPUT)
        frames.append(net.controller.ask(device, C.GET_MAX_TRANSIT_TIME, question, status=1))
        if len(frames) == 1:
            restart(device)
    device.claim_milan("1.3")
    assert [each.frame for each in net.findings() if each.rule == "aem-mandatory-command"] == frames[1:]


def test_a_claim_after_restarts_says_only_that_it_was_milan_before():
    net = Net()
    device = unknown(net)
    acquire(device)
    net.controller.ask(device, C.GET_MAX_TRANSIT_TIME, aem.DescriptorRef(T.STREAM_OUTPUT), status=1)
    restart(device)
    restart(device)
    device.claim_milan("1.3")
    assert (found(net, "aem-forbidden-command"), found(net, "aem-mandatory-command")) == (["error"], [])


def test_an_update_may_bring_milan():
    net = Net()
    device = unknown(net)
    net.controller.ask(device, M.GET_MILAN_INFO, mvu.MvuQuery(), status=1)
    acquire(device)
    restart(device)
    device.claim_milan("1.3")
    assert (edition(device), net.faults()) == ("Milan 1.3", [])


@pytest.mark.parametrize(
    ("specification", "claims_again", "severities"),
    [(V1_3, False, []), (V1_3, True, ["error"]), (V1_1, False, ["error"])],
)
def test_milan_is_claimed_for_each_configuration(specification, claims_again, severities):
    net = Net()
    device = claim(unknown(net), specification_version=specification)
    configure(device, 1)
    acquire(device)
    if claims_again:
        claim(device, specification_version=specification)
    assert found(net, "aem-forbidden-command") == severities


def test_an_enumeration_claims_milan_for_the_configuration_that_it_then_reads():
    net = Net()
    device = net.milan(version="1.3")
    configure(device, 0, C.GET_CONFIGURATION)
    net.wait(3)
    device.claim_milan("1.3")
    configure(device, 1, C.GET_CONFIGURATION)
    assert edition(device) == "Milan 1.3"


@pytest.mark.parametrize(("index", "severities"), [(0, ["error"]), (1, [])])
def test_the_next_advertisement_shows_that_somebody_else_changed_the_configuration(index, severities):
    net = Net()
    capabilities = MILAN_CAPABILITIES | EntityCapabilities.AEM_CONFIGURATION_INDEX_VALID
    device = net.milan(version="1.3", entity_capabilities=capabilities)
    net.wait(3)
    acquire(device)
    net.wait(3)
    device.advertise(current_configuration_index=index)
    assert found(net, "aem-forbidden-command") == severities
