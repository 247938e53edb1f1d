import pytest
from msgspec.structs import replace

from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import AemStatus, MvuStatus
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.enums import MvuCommand as M
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.protocol.schema.records import Empty, Opaque
from tests.models import changed, milan_model, read_model
from tests.rules.answers import found
from tests.rules.cases import case
from tests.scenario import MILAN_CAPABILITIES, Net

QUESTION = aem.DynamicInfoRecord(command_type=C.GET_CONFIGURATION, payload=Empty())
ANSWER = aem.DynamicInfoRecord(command_type=C.GET_CONFIGURATION, payload=aem.Configuration())
FORBIDDEN = aem.DynamicInfoRecord(command_type=C.GET_AS_PATH, payload=Opaque(bytes(4)))


def milan_info(net, **fields):
    device = net.device(entity_capabilities=MILAN_CAPABILITIES)
    net.controller.ask(device, M.GET_MILAN_INFO, mvu.MvuQuery(), mvu.MilanInfo(**{"protocol_version": 1, **fields}))
    return device


def dynamic_info(net, questions, answers, **response):
    device = net.milan()
    net.controller.ask(device, C.GET_DYNAMIC_INFO, aem.DynamicInfo(questions), aem.DynamicInfo(answers), **response)
    return device


@case("milan-info-version")
def test_protocol_version(net, fault):
    return milan_info(net, protocol_version=0 if fault else 1)


@case("milan-info-version")
def test_specification_version(net, fault):
    return milan_info(net, specification_version=0x00000103 if fault else 0x01020000)


@case("milan-info-features")
def test_mvu_binding_needs_1_3(net, fault):
    return net.milan(version="1.2" if fault else "1.3", features=MilanFeatures.MVU_BINDING)


@case("milan-info-reserved")
def test_reserved(net, fault):
    return milan_info(net, reserved=int(fault))


@case("milan-info-command-reserved")
def test_reserved_in_the_command(net, fault):
    net.controller.ask(net.milan(), M.GET_MILAN_INFO, mvu.MvuQuery(int(fault)), mvu.MilanInfo(protocol_version=1))
    return net.controller


@case("milan-info-changed")
def test_features_stay(net, fault):
    device = net.milan()
    device.claim_milan(features=int(fault))
    return device


@case("mvu-mandatory-command")
def test_clock_reference_info_is_optional_before_1_3(net, fault):
    device = net.milan(version="1.3" if fault else "1.2")
    net.controller.ask(device, M.GET_MEDIA_CLOCK_REFERENCE_INFO, mvu.ClockDomainRef(), status=1)
    return device


@case("mvu-mandatory-command", "warning")
def test_binding_is_required_where_it_is_advertised(net, fault):
    device = net.milan(version="1.3", features=MilanFeatures.MVU_BINDING * fault)
    net.controller.ask(device, M.UNBIND_STREAM, mvu.StreamInputRef(), status=1)
    return device


def test_refusing_milan_info_is_a_fault_only_of_a_milan_entity():
    net = Net()
    net.controller.ask(net.device(entity_capabilities=MILAN_CAPABILITIES), M.GET_MILAN_INFO, mvu.MvuQuery(), status=1)
    assert found(net, "mvu-mandatory-command") == []
    assert found(net, "mvu-mandatory-command", profiles={None: MILAN}) == ["error"]


@case("mvu-status-code")
def test_milan_info_has_only_two_statuses(net, fault):
    device = net.milan(version="1.3")
    answer = mvu.MilanInfo(protocol_version=1, specification_version=0x01030000)
    net.controller.ask(device, M.GET_MILAN_INFO, mvu.MvuQuery(), answer, status=MvuStatus.BAD_ARGUMENTS * fault)
    return device


@case("mvu-status-code", "info")
def test_the_codes_of_1_3(net, fault):
    device, status = net.milan(version="1.2" if fault else "1.3"), MvuStatus.NO_SUCH_DESCRIPTOR
    answer = mvu.MediaClockReferenceInfo(9)
    net.controller.ask(device, M.GET_MEDIA_CLOCK_REFERENCE_INFO, mvu.ClockDomainRef(9), answer, status=status)
    return device


@case("mvu-edition-layout")
def test_the_system_name_came_with_1_3(net, fault):
    device, answer = net.milan(version="1.3" if fault else "1.2"), mvu.SystemUniqueId(short_system_unique_id=1)
    net.controller.ask(device, M.GET_SYSTEM_UNIQUE_ID, mvu.MvuQuery(), answer)
    return device


@case("mvu-default-priority")
def test_the_default_priority_is_read_only(net, fault):
    device = net.milan()
    for priority in (128, 128 + fault):
        answer = mvu.MediaClockReferenceInfo(default_mcr_prio=priority)
        net.controller.ask(device, M.GET_MEDIA_CLOCK_REFERENCE_INFO, mvu.ClockDomainRef(), answer)
    return device


@case("dynamic-info-command")
def test_a_forbidden_question(net, fault):
    dynamic_info(net, (FORBIDDEN if fault else QUESTION,), (), status=AemStatus.BAD_ARGUMENTS)
    return net.controller


@case("dynamic-info-records")
def test_an_empty_command(net, fault):
    return dynamic_info(net, (), (ANSWER,) * fault)


def test_an_answer_of_the_wrong_length_is_one_fault():
    net = Net()
    net.controller.ask(net.milan(), C.GET_DYNAMIC_INFO, aem.DynamicInfo(), Opaque(bytes(11)))
    assert net.faults() == [("payload-short", "error")]


@case("dynamic-info-records")
def test_a_record_too_many(net, fault):
    return dynamic_info(net, (QUESTION,), (ANSWER,) * (1 + fault))


@case("dynamic-info-records")
def test_records_are_left_out_only_if_they_do_not_fit(net, fault):
    return dynamic_info(net, (QUESTION,) * 60, (ANSWER,) * (2 if fault else 42))


@case("dynamic-info-records")
def test_a_forbidden_question_fails_the_whole(net, fault):
    return dynamic_info(net, (QUESTION, *(FORBIDDEN,) * fault), (ANSWER,))


@case("milan-info-features")
def test_the_value_of_the_version_decides_the_features(net, fault):
    version = 0x01020000 if fault else 0x01030000
    return milan_info(net, specification_version=version, features_flags=MilanFeatures.MVU_BINDING)


@pytest.mark.parametrize(("configurations", "severities"), [(1, ["warning"]), (2, [])])
@pytest.mark.parametrize("rule", ["mvu-mandatory-command", "milan-info-changed", "command-unanswered"])
def test_another_configuration_may_have_been_selected_unseen(rule, configurations, severities):
    net = Net()
    device = net.milan()
    read_model(device, changed(milan_model(device), T.ENTITY, configurations_count=configurations)[:1])
    if rule == "milan-info-changed":
        device.claim_milan(features=MilanFeatures.TALKER_DYNAMIC_MAPPINGS_WHILE_RUNNING)
    elif rule == "mvu-mandatory-command":
        net.controller.ask(device, M.GET_MILAN_INFO, mvu.MvuQuery(), status=1)
    else:
        net.controller.command(device, M.GET_MILAN_INFO, mvu.MvuQuery())
    net.wait(1)
    assert found(net, rule) == severities


@pytest.mark.parametrize(
    ("command", "payload", "severities"),
    [
        (M.SET_MEDIA_CLOCK_REFERENCE_INFO, mvu.MediaClockReferenceInfo(), ["error"]),
        (M.GET_MEDIA_CLOCK_REFERENCE_INFO, mvu.ClockDomainRef(1), ["warning"]),
        (M.GET_STREAM_INPUT_INFO_EX, mvu.StreamInputRef(), ["error"]),
        (M.GET_STREAM_INPUT_INFO_EX, mvu.StreamInputRef(descriptor_index=1), ["warning"]),
        (M.GET_STREAM_INPUT_INFO_EX, mvu.StreamInputRef(descriptor_index=2), []),
        (M.GET_SYSTEM_UNIQUE_ID, mvu.MvuQuery(), []),
        (M.BIND_STREAM, mvu.BindStream(), []),
    ],
)
def test_what_milan_1_3_must_implement(command, payload, severities):
    net = Net()
    net.controller.ask(net.milan(version="1.3"), command, payload, status=1)
    assert found(net, "mvu-mandatory-command") == severities


def clock_reference(flags, priority, name):
    return mvu.MediaClockReferenceInfo(0, flags, 0, 128, priority, 0, name)


def get_clock_reference(device, priority, name):
    answer = clock_reference(3, priority, name)
    device.net.controller.ask(device, M.GET_MEDIA_CLOCK_REFERENCE_INFO, mvu.ClockDomainRef(), answer)
    return device


@case("mvu-clock-reference-set")
def test_a_new_priority_clears_the_name(net, fault):
    device = get_clock_reference(net.milan(version="1.3"), 128, "Stage")
    answer = clock_reference(3, 200, "" if fault else "Stage")
    net.controller.ask(device, M.SET_MEDIA_CLOCK_REFERENCE_INFO, clock_reference(1, 200, ""), answer)
    return device


@case("mvu-clock-reference-set")
def test_only_the_next_read_shows_the_cleared_name(net, fault):
    device = get_clock_reference(net.milan(version="1.3"), 128, "Stage")
    net.controller.ask(device, M.SET_MEDIA_CLOCK_REFERENCE_INFO, clock_reference(1, 200, ""))
    return get_clock_reference(device, 200, "" if fault else "Named at the front panel")


@case("mvu-clock-reference-set")
def test_the_priority_is_not_taken(net, fault):
    device, answer = net.milan(version="1.3"), clock_reference(1, 128 if fault else 200, "")
    net.controller.ask(device, M.SET_MEDIA_CLOCK_REFERENCE_INFO, clock_reference(1, 200, ""), answer)
    return device


def test_an_earlier_command_may_have_set_the_name():
    net = Net()
    device = get_clock_reference(net.milan(version="1.3"), 128, "Stage")
    net.controller.command(device, M.SET_MEDIA_CLOCK_REFERENCE_INFO, clock_reference(2, 0, ""))
    net.controller.ask(
        device, M.SET_MEDIA_CLOCK_REFERENCE_INFO, clock_reference(1, 200, ""), clock_reference(3, 200, "")
    )
    assert found(net, "mvu-clock-reference-set") == []


@case("dynamic-info-in-progress")
def test_dynamic_info_does_not_wait(net, fault):
    device = net.milan()
    command = net.controller.command(device, C.GET_DYNAMIC_INFO, aem.DynamicInfo((QUESTION,)))
    if fault:
        device.respond(net.controller, command, aem.DynamicInfo((ANSWER,)), status=AemStatus.IN_PROGRESS)
    device.respond(net.controller, command, aem.DynamicInfo((ANSWER,)))
    return device


@case("dynamic-info-in-progress")
def test_nor_does_a_record(net, fault):
    answer = replace(ANSWER, status=AemStatus.IN_PROGRESS * fault)
    return dynamic_info(net, (QUESTION,), (answer,))


@pytest.mark.parametrize(
    "data", [Empty(), aem.MemoryObjectRef(), aem.MemoryObjectLength()], ids=["none", "command", "whole"]
)
def test_a_record_may_be_refused_alone_and_the_others_count(data):
    net = Net()
    question = aem.DynamicInfoRecord(command_type=C.GET_MEMORY_OBJECT_LENGTH, payload=aem.MemoryObjectRef())
    name = aem.DynamicInfoRecord(command_type=C.GET_NAME, payload=aem.NameRef())
    answers = (
        replace(question, status=AemStatus.NOT_SUPPORTED, payload=data),
        replace(name, payload=aem.Name(name="Box")),
    )
    device = dynamic_info(net, (question, name), answers)
    assert (net.faults(), net.analyse().network.directory.get(device.id).name) == ([], "Box")
