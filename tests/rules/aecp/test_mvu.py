from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import AemStatus, MvuStatus
from avdecc_analyze.protocol.avdecc.enums import MvuCommand as M
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.protocol.schema.records import Empty, Opaque
from tests.rules.answers import found
from tests.rules.cases import case
from tests.scenario import MILAN_CAPABILITIES, Net

QUESTION = aem.DynamicInfoRecord(command_type=C.GET_CONFIGURATION, payload=Empty())
ANSWER = aem.DynamicInfoRecord(command_type=C.GET_CONFIGURATION, payload=aem.Configuration())
BARRED = aem.DynamicInfoRecord(command_type=C.GET_AS_PATH, payload=Opaque(bytes(4)))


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
    return milan_info(net, specification_version=0x01020000 if fault else 0x01030000)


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


@case("mvu-mandatory-command", "warning")
def test_clock_reference_info_is_optional_before_1_3(net, fault):
    device = net.milan(version="1.3" if fault else "1.2")
    net.controller.ask(device, M.GET_MEDIA_CLOCK_REFERENCE_INFO, mvu.ClockDomainRef(), status=1)
    return device


@case("mvu-mandatory-command", "warning")
def test_binding_is_due_where_it_is_advertised(net, fault):
    device = net.milan(version="1.3", features=MilanFeatures.MVU_BINDING * fault)
    net.controller.ask(device, M.UNBIND_STREAM, mvu.StreamInputRef(), status=1)
    return device


def test_refusing_milan_info_is_a_fault_only_of_a_milan_entity():
    net = Net()
    net.controller.ask(net.device(entity_capabilities=MILAN_CAPABILITIES), M.GET_MILAN_INFO, mvu.MvuQuery(), status=1)
    assert found(net, "mvu-mandatory-command") == []
    assert found(net, "mvu-mandatory-command", profiles={None: MILAN}) == ["error"]


@case("mvu-status-code")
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
def test_a_barred_question(net, fault):
    dynamic_info(net, (BARRED if fault else QUESTION,), (), status=AemStatus.BAD_ARGUMENTS)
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
def test_records_are_left_out_only_for_want_of_room(net, fault):
    return dynamic_info(net, (QUESTION,) * 60, (ANSWER,) * (2 if fault else 42))


@case("dynamic-info-records")
def test_a_barred_question_fails_the_whole(net, fault):
    return dynamic_info(net, (QUESTION, *(BARRED,) * fault), (ANSWER,))
