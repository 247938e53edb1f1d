"""Requirements in their less plain forms: a fault that must still be found, and a legal twin that must not."""

import pytest

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import AemStatus as S
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.enums import MvuCommand as M
from avdecc_analyze.protocol.avdecc.enums import MvuStatus
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities, MilanFeatures, RegisterFlags
from tests.models import changed, milan_model, read_model
from tests.rules.aecp.test_editions import acquire, claim, configure, edition, restart, unknown
from tests.rules.answers import IEEE_FORM, UNBOUND, count, found, stream_info
from tests.scenario import MILAN_CAPABILITIES, SILENCE, Net

INDEXED = MILAN_CAPABILITIES | EntityCapabilities.AEM_CONFIGURATION_INDEX_VALID


def read_entity(device, **fields):
    read_model(device, changed(milan_model(device), T.ENTITY, **fields)[:1])


def rules(net):
    return [each.rule for each in net.findings()]


def binder(net):
    device = net.milan(version="1.3", features=MilanFeatures.MVU_BINDING)
    net.controller.register(device)
    net.wait(1)
    return device


# Reads


@pytest.mark.parametrize("kind", ["milan", "ieee"])
@pytest.mark.parametrize("status", [S.NO_SUCH_DESCRIPTOR, S.BAD_ARGUMENTS, S.NO_RESOURCES, S.ENTITY_LOCKED])
@pytest.mark.parametrize(("index", "expected"), [(1, 1), (2, 0)], ids=["announced", "beyond the count"])
def test_a_read_of_a_descriptor_that_is_only_announced(kind, status, index, expected):
    net = Net()
    device = getattr(net, kind)()
    read_model(device, milan_model(device)[:2])
    question = aem.DescriptorRef(T.STREAM_INPUT, index)
    net.controller.ask(
        device, C.GET_STREAM_FORMAT, question, aem.StreamFormatPayload(T.STREAM_INPUT, index), status=status
    )
    assert len(net.faults()) == (1 if status == S.ENTITY_LOCKED else expected)


@pytest.mark.parametrize(("index", "severities"), [(0, ["warning"]), (1, [])])
def test_a_read_of_a_stream_that_is_only_advertised(index, severities):
    net = Net()
    answer = aem.StreamFormatPayload(T.STREAM_INPUT, index)
    question = aem.DescriptorRef(T.STREAM_INPUT, index)
    net.controller.ask(net.milan(), C.GET_STREAM_FORMAT, question, answer, status=S.NO_RESOURCES)
    assert found(net, "read-refused") == severities


@pytest.mark.parametrize("status", [S.BAD_ARGUMENTS, S.NO_RESOURCES])
@pytest.mark.parametrize(("page", "expected"), [(0, [("read-refused", "warning")]), (1, [])])
def test_the_first_page_of_the_mappings_is_refused(status, page, expected):
    net = Net()
    question, answer = aem.MapRef(T.STREAM_PORT_INPUT, 0, page), aem.AudioMap(T.STREAM_PORT_INPUT, 0, page)
    net.controller.ask(read_model(net.milan()), C.GET_AUDIO_MAP, question, answer, status=status)
    assert net.faults() == expected


@pytest.mark.parametrize(
    ("status", "rule"),
    [
        (MvuStatus.ENTITY_LOCKED, "ownership-refusal-wrong"),
        (MvuStatus.NO_SUCH_DESCRIPTOR, "read-refused"),
        (MvuStatus.BAD_ARGUMENTS, "read-refused"),
    ],
)
def test_an_mvu_read_is_refused(status, rule):
    net = Net()
    device = read_model(net.milan(version="1.3"))
    net.controller.ask(device, M.GET_STREAM_INPUT_INFO_EX, mvu.StreamInputRef(), mvu.StreamInputInfoEx(), status=status)
    assert net.faults() == [(rule, "warning")]


@pytest.mark.parametrize("status", [S.NOT_SUPPORTED, S.BAD_ARGUMENTS, S.NO_RESOURCES])
@pytest.mark.parametrize(("version", "severities"), [("1.3", ["warning"]), ("1.2", [])])
def test_an_empty_get_dynamic_info_is_refused(status, version, severities):
    net = Net()
    net.controller.ask(net.milan(version=version), C.GET_DYNAMIC_INFO, aem.DynamicInfo(), status=status)
    assert found(net, "dynamic-info-records") == severities


# Commands


def test_set_max_transit_time_is_not_supported():
    net = Net()
    time = aem.MaxTransitTime(T.STREAM_OUTPUT, 0, 1_000_000)
    net.controller.ask(read_model(net.milan(version="1.3")), C.SET_MAX_TRANSIT_TIME, time, status=S.NOT_SUPPORTED)
    assert net.faults() == [("aem-mandatory-command", "warning")]


def test_a_bind_to_an_input_that_exists_is_denied():
    net = Net()
    bind = mvu.BindStream(talker_entity_id=9)
    net.controller.ask(read_model(binder(net)), M.BIND_STREAM, bind, status=MvuStatus.NO_SUCH_DESCRIPTOR)
    assert net.faults() == [("mvu-input-status", "warning")]


@pytest.mark.parametrize(("later", "severities"), [(0.1, ["warning"]), (2, [])], ids=["at once", "perhaps by a panel"])
def test_a_priority_is_accepted_but_not_stored(later, severities):
    net = Net()
    device = net.milan(version="1.3")
    net.controller.ask(device, M.SET_MEDIA_CLOCK_REFERENCE_INFO, mvu.MediaClockReferenceInfo(0, 1, 0, 128, 200))
    net.wait(later)
    stored = mvu.MediaClockReferenceInfo(0, 3, 0, 128, 128)
    net.controller.ask(device, M.GET_MEDIA_CLOCK_REFERENCE_INFO, mvu.ClockDomainRef(), stored)
    assert found(net, "mvu-clock-reference-set") == severities


def test_one_refusal_is_one_finding():
    net = Net()
    device = binder(net)
    net.controller.ask(device, M.SET_MEDIA_CLOCK_REFERENCE_INFO, mvu.MediaClockReferenceInfo(), status=1)
    net.add_controller().ask(device, C.REGISTER_UNSOLICITED_NOTIFICATION, status=S.NO_RESOURCES)
    assert rules(net) == ["mvu-mandatory-command", "registration-refused"]


@pytest.mark.parametrize("fields", [{"probing_status": 5}, {"probing_status": 3, "acmp_status": 7}])
def test_one_wrong_status_is_one_finding(fields):
    net = Net()
    info = mvu.StreamInputInfoEx(talker_entity_id=9, **fields)
    net.controller.ask(net.milan(version="1.3"), M.GET_STREAM_INPUT_INFO_EX, mvu.StreamInputRef(), info)
    assert net.faults() == [("stream-info-probing-status", "warning")]


def test_an_owner_must_be_asked_in_any_edition_that_has_owners():
    net = Net()
    device = unknown(net)
    acquire(device)
    net.wait(2)
    held = aem.AcquireEntity(owner_id=net.controller.id)
    net.add_controller().ask(device, C.ACQUIRE_ENTITY, aem.AcquireEntity(), held, status=S.ENTITY_ACQUIRED)
    assert found(net, "acquire-owner-not-checked") == ["warning"]


def test_a_form_is_noted_once_for_all_inputs():
    net = Net()
    device = net.milan(version="1.3")
    for index in 0, 1, 0:
        stream_info(device, UNBOUND, descriptor_index=index, flags=0x81000000, **IEEE_FORM)
    assert sorted(rules(net)) == ["stream-info-form", "stream-info-not-registering"]


@pytest.mark.parametrize(("vlan", "severities"), [(0, []), (2, ["warning"])])
def test_a_connected_sink_may_repeat_its_talkers_default_vlan(vlan, severities):
    net = Net()
    listener = net.ieee()
    net.controller.get_rx_state(listener, talker_entity_id=9, connection_count=1, stream_id=9, stream_vlan_id=vlan)
    stream_info(listener, UNBOUND, flags=0x86000000, **IEEE_FORM)
    assert found(net, "stream-info-valid-flags") == severities


# Notifications


@pytest.mark.parametrize("kind", ["milan", "ieee"])
def test_identify_is_judged_where_the_edition_is_not_known(kind):
    net = Net()
    net.controller.ask(getattr(net, kind)(), C.IDENTIFY_NOTIFICATION, aem.DescriptorRef(T.CONTROL))
    assert found(net, "identify-notification-as-command") == ["warning"]


@pytest.mark.parametrize(("probes", "severities"), [(True, ["warning"]), (False, [])], ids=["new", "perhaps the same"])
def test_a_probe_shows_that_a_first_bind_changed_something(probes, severities):
    net = Net()
    device, talker, other = binder(net), net.milan(), net.add_controller()
    other.ask(device, M.BIND_STREAM, mvu.BindStream(talker_entity_id=talker.id))
    if probes:
        talker.reply(device.probe(talker, controller_entity_id=other.id), flags=2, **talker.stream)
    net.wait(3)
    assert found(net, "notification-missing") == severities


def test_the_controller_that_binds_and_then_reads_needs_no_notification():
    net = Net()
    device, ask = binder(net), net.controller.ask
    ask(device, M.GET_STREAM_INPUT_INFO_EX, mvu.StreamInputRef(), mvu.StreamInputInfoEx())
    stream_info(device, UNBOUND, **IEEE_FORM)
    ask(device, M.BIND_STREAM, mvu.BindStream(talker_entity_id=9))
    info = mvu.StreamInputInfoEx(talker_entity_id=9, probing_status=1)
    ask(device, M.GET_STREAM_INPUT_INFO_EX, mvu.StreamInputRef(), info)
    stream_info(device, UNBOUND, flags=0x85000006, **IEEE_FORM)
    net.wait(3)
    assert found(net, "notification-missing") == []


@pytest.mark.parametrize(("valid", "severities"), [(0x03, []), (0x07, ["warning"])])
def test_only_a_valid_counter_must_be_notified(valid, severities):
    net = Net()
    device = binder(net)
    for value in 5, 6:
        count(device, T.CLOCK_DOMAIN, 1, 0, value, valid=valid)
    net.wait(3)
    assert found(net, "notification-missing") == severities


@pytest.mark.parametrize(
    ("version", "numbers", "wrong"), [("1.3", (0, 1, 2), 1), ("1.3", (0, 0, 1), 0), ("1.2", (0, 1, 2), 0)]
)
def test_mvu_notifications_have_a_sequence_of_their_own(version, numbers, wrong):
    net = Net()
    device = net.milan(version=version)
    net.controller.register(device)
    by_aem = C.SET_CLOCK_SOURCE, aem.ClockSource(T.CLOCK_DOMAIN)
    by_mvu = M.SET_MEDIA_CLOCK_REFERENCE_INFO, mvu.MediaClockReferenceInfo()
    for message, number in zip((by_aem, by_mvu, by_aem), numbers, strict=True):
        device.notify(net.controller, *message, sequence_id=number)
    assert found(net, "notification-sequence") == ["warning"] * wrong


@pytest.mark.parametrize(("capabilities", "severities"), [(INDEXED, ["warning"]), (MILAN_CAPABILITIES, [])])
def test_a_time_limit_binds_any_milan_device_that_shows_ieee_2021(capabilities, severities):
    net = Net()
    device = net.milan(entity_capabilities=capabilities)
    net.controller.ask(device, C.REGISTER_UNSOLICITED_NOTIFICATION, aem.Registration(flags=RegisterFlags.TIME_LIMITED))
    for _ in range(13):
        net.wait(25, device)
        net.controller.ask(device, C.GET_CONFIGURATION, None, aem.Configuration())
    assert found(net, "registration-not-expired") == severities


# Configurations and firmware


@pytest.mark.parametrize("notified", [False, True])
def test_a_new_configuration_is_notified(notified):
    net = Net()
    device = binder(net)
    read_entity(device, configurations_count=2)
    other = aem.Configuration(configuration_index=1)
    net.add_controller().ask(device, C.SET_CONFIGURATION, other)
    if notified:
        device.notify(net.controller, C.SET_CONFIGURATION, other)
    net.wait(3)
    assert found(net, "notification-missing") == ([] if notified else ["warning"])


@pytest.mark.parametrize("asked", [False, True])
def test_the_claim_holds_again_in_the_configuration_that_it_was_made_for(asked):
    net = Net()
    device = net.milan(version="1.3")
    read_entity(device, configurations_count=2)
    net.wait(2)
    configure(device, 1)
    if asked:
        net.controller.ask(device, M.GET_MILAN_INFO, mvu.MvuQuery(), status=1)
    acquire(device)
    net.wait(2)
    assert net.faults() == []
    configure(device, 0)
    assert edition(device) == "Milan 1.3"


def test_a_milan_device_may_keep_milans_ways_in_a_configuration_that_is_not_milan():
    net = Net()
    device = net.milan(version="1.3")
    read_entity(device, configurations_count=2)
    configure(device, 1)
    net.wait(2)
    net.controller.ask(device, M.GET_MILAN_INFO, mvu.MvuQuery(), status=1)
    net.controller.connect(net.ieee(), device, connection_count=0)
    assert edition(device).startswith("IEEE") and not found(net, "talker-connection-count")


def test_the_next_enumeration_shows_that_the_configuration_was_no_longer_milan():
    net = Net()
    device = net.milan(version="1.3")
    read_entity(device, configurations_count=2)
    net.wait(3)
    acquire(device)
    net.wait(3, device)
    net.controller.ask(device, M.GET_MILAN_INFO, mvu.MvuQuery(), status=1)
    read_entity(device, configurations_count=2, current_configuration=1)
    assert net.faults() == []


@pytest.mark.parametrize("silent", [False, True], ids=["refused", "not answered"])
@pytest.mark.parametrize(("configurations", "severities"), [(2, []), (1, ["error"])])
def test_only_get_milan_info_tells_of_another_configuration(silent, configurations, severities):
    net = Net()
    device = net.milan(version="1.3")
    read_entity(device, configurations_count=configurations)
    net.wait(3)
    acquire(device)
    net.controller.ask(device, M.GET_MILAN_INFO, mvu.MvuQuery(), SILENCE if silent else None, status=1)
    net.wait(3)
    assert found(net, "aem-forbidden-command") == severities


@pytest.mark.parametrize("told_by", ["advertisement", "descriptor"])
def test_the_frame_that_tells_of_another_configuration_is_not_judged_as_milan(told_by):
    net = Net()
    device = net.milan(version="1.3", entity_capabilities=INDEXED)
    read_entity(device, configurations_count=2)
    net.wait(5.5)
    capabilities = INDEXED | EntityCapabilities.AEM_PERSISTENT_ACQUIRE_SUPPORTED
    if told_by == "advertisement":
        device.advertise(entity_capabilities=capabilities, current_configuration_index=1)
    else:
        read_entity(device, configurations_count=2, current_configuration=1, entity_capabilities=capabilities)
    assert net.faults() == []


@pytest.mark.parametrize(
    ("old", "new", "expected"), [("2.0", "2.0", "Milan 1.3"), ("2.0", "2.1", "Milan"), ("", "", "Milan")]
)
def test_the_same_firmware_has_the_same_edition(old, new, expected):
    device = Net().milan(version="1.3")
    read_entity(device, firmware_version=old)
    restart(device)
    restart(device)
    read_entity(device, firmware_version=new)
    assert edition(device) == expected


@pytest.mark.parametrize("claims_first", [False, True])
@pytest.mark.parametrize(
    ("specification", "expected"),
    [(0x01030000, set()), (None, {"model-id-reused", "setting-not-restored"})],
    ids=["updated", "the same"],
)
def test_a_new_edition_shows_an_update(claims_first, specification, expected):
    net = Net()
    device = net.milan()
    read_entity(device)
    net.controller.ask(device, C.SET_NAME, aem.Name(T.ENTITY, name="Drums"))
    restart(device)
    if claims_first:
        claim(device, specification_version=specification)
    read_entity(device, vendor_name_string=8)
    claim(device, specification_version=specification)
    assert {rule for rule, _ in net.faults()} == expected


@pytest.mark.parametrize(("index", "gap"), [(0, 12), (9, 60)], ids=["before it advertises", "after a gap"])
@pytest.mark.parametrize(("version", "severities"), [("1.3", []), ("1.2", ["error"])])
def test_new_firmware_answers_before_anything_shows_it(index, gap, version, severities):
    net = Net()
    device = net.milan()
    device.advertise()
    net.wait(gap)
    if index:
        device.advertise(available_index=index)
    count(device, T.STREAM_OUTPUT, valid=0x9B)
    net.wait(1)
    device.advertise(available_index=index and index + 1)
    device.claim_milan(version)
    assert found(net, "counters-mandatory") == severities


@pytest.mark.parametrize(("index", "severities"), [(0, []), (9, ["error"])], ids=["restart", "none"])
def test_new_firmware_states_its_edition_before_it_advertises(index, severities):
    net = Net()
    device = net.milan()
    device.advertise(available_index=8)
    net.wait(3)
    count(device, T.STREAM_OUTPUT, valid=0x9B)
    device.claim_milan("1.3")
    net.wait(1)
    device.advertise(available_index=index)
    assert found(net, "counters-mandatory") == severities


# A controller in a device


def test_a_controller_with_the_address_of_a_milan_device():
    net = Net()
    host, device = net.milan(), net.milan()
    net.controller.mac = host.mac
    net.controller.register(device)
    net.wait(40, host, device)
    check = device.command(net.controller, C.CONTROLLER_AVAILABLE)
    net.controller.respond(device, check)
    net.wait(3, host, device)
    assert net.faults() == []


def test_a_format_is_set_after_an_unbind_at_the_front_panel():
    net = Net()
    listener, talker = net.milan(), net.milan()
    net.controller.settle(listener, talker)
    net.wait(8, listener, talker)
    net.controller.ask(listener, C.SET_STREAM_FORMAT, aem.StreamFormatPayload(T.STREAM_INPUT, 0, UNBOUND.stream_format))
    assert "error" not in found(net, "set-while-running")
