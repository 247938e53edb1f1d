import pytest
from msgspec.structs import replace

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import AemStatus, MvuCommand
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags as F
from tests.models import aaf, find, milan_model
from tests.rules.answers import FAILED, IDLE_OUTPUT, IEEE_FORM, PROBING, RESERVED, SETTLED, UNBOUND, found, stream_info
from tests.rules.cases import case
from tests.scenario import Net

FORM_2021 = {**IEEE_FORM, "ip_flags": 0}
INPUTS = {"unbound": UNBOUND, "probing": PROBING, "settled": SETTLED, "reserved": RESERVED, "failed": FAILED}
VALID = "STREAM_ID_VALID", "STREAM_DEST_MAC_VALID", "STREAM_VLAN_ID_VALID", "MSRP_ACC_LAT_VALID", "MSRP_FAILURE_VALID"


def rules_broken(info, version="1.2", **fields):
    net = Net()
    stream_info(net.milan(version=version), info, **fields)
    return [rule for rule, _ in net.faults()]


def set_offset(device, offset, answer=None, **response):
    command = aem.StreamInfo(T.STREAM_OUTPUT, flags=F.MSRP_ACC_LAT_VALID, msrp_accumulated_latency=offset)
    answer = replace(command, **{"stream_format": aaf(), **(answer or {})})
    device.net.controller.ask(device, C.SET_STREAM_INFO, command, answer, **response)
    return device


@pytest.mark.parametrize("info", [*INPUTS.values(), IDLE_OUTPUT], ids=[*INPUTS, "output"])
def test_each_correct_state_is_clean(info):
    assert rules_broken(info) == []
    waiting = info in (PROBING, SETTLED)
    assert rules_broken(info, "1.3", **FORM_2021, flags=info.flags | F.NOT_REGISTERING_SRP * waiting) == []


@pytest.mark.parametrize("info", INPUTS.values(), ids=INPUTS)
@pytest.mark.parametrize("flag", ["FAST_CONNECT", *VALID])
def test_one_wrong_input_flag_is_one_finding(info, flag):
    latency = {"msrp_accumulated_latency": 1} if flag == "MSRP_ACC_LAT_VALID" else {}
    assert rules_broken(info, flags=info.flags ^ F[flag], **latency) == ["stream-info-input-flags"]


@pytest.mark.parametrize(
    "flag", ["FAST_CONNECT", "SAVED_STATE", "STREAMING_WAIT", "CONNECTED", "TALKER_FAILED", "MSRP_ACC_LAT_VALID"]
)
def test_one_wrong_output_flag_is_one_finding(flag):
    assert rules_broken(IDLE_OUTPUT, flags=IDLE_OUTPUT.flags ^ F[flag]) == ["stream-info-output-flags"]


@pytest.mark.parametrize(
    ("info", "fields"),
    [
        (UNBOUND, {"probing_status": 1}),
        (PROBING, {"probing_status": 0}),
        (PROBING, {"probing_status": 4}),
        (PROBING, {"probing_status": 1, "acmp_status": 7}),
        (PROBING, {"flags_ex": 1}),
        (IDLE_OUTPUT, {"probing_status": 3}),
    ],
)
def test_a_wrong_probing_status_is_one_finding(info, fields):
    assert rules_broken(info, **fields) == ["stream-info-probing-status"]


@case("stream-info-form")
def test_the_extension_is_required_up_to_1_2(net, fault):
    stream_info(net.ieee(), UNBOUND, **IEEE_FORM)
    return stream_info(net.milan(), UNBOUND, **(IEEE_FORM if fault else {}))


@case("stream-info-form", "warning")
def test_the_extension_is_gone_in_1_3(net, fault):
    return stream_info(net.milan(version="1.3"), UNBOUND, **({} if fault else FORM_2021))


@case("stream-info-format")
def test_the_format_is_always_valid(net, fault):
    return stream_info(net.milan(), UNBOUND, flags=0 if fault else UNBOUND.flags)


@case("stream-info-format", "warning")
def test_a_valid_format_is_not_zero(net, fault):
    return stream_info(net.ieee(), UNBOUND, stream_format=0 if fault else aaf(), **IEEE_FORM)


@case("stream-info-input-flags")
def test_an_unbound_input_has_no_stream(net, fault):
    return stream_info(net.milan(), UNBOUND, flags=0xF2000000 if fault else UNBOUND.flags)


@case("stream-info-input-flags", "warning")
def test_the_table_of_1_3_has_one_source(net, fault):
    return stream_info(net.milan(version="1.3"), UNBOUND, flags=0xF2000000 if fault else UNBOUND.flags, **IEEE_FORM)


@case("stream-info-output-flags")
def test_a_streaming_output_has_valid_parameters(net, fault):
    return stream_info(net.milan(), IDLE_OUTPUT, flags=0xA0000000, flags_ex=int(fault))


@case("stream-info-stale-fields")
def test_stale_bytes(net, fault):
    return stream_info(net.milan(), UNBOUND, stream_vlan_id=int(fault))


@case("stream-info-recommended-flags")
def test_saved_state(net, fault):
    return stream_info(net.milan(), SETTLED, flags=SETTLED.flags & ~(F.SAVED_STATE * fault))


@case("stream-info-reserved-bits")
def test_bit_0x80_in_1_3(net, fault):
    return stream_info(net.milan(version="1.3"), UNBOUND, flags=UNBOUND.flags | 0x80 * fault, **FORM_2021)


@case("stream-info-reserved-bits")
def test_a_reserved_bit(net, fault):
    return stream_info(net.milan(), UNBOUND, flags=UNBOUND.flags | 0x180 * fault)


@case("stream-info-reserved-bits", "info")
def test_bit_0x80(net, fault):
    return stream_info(net.milan(), UNBOUND, flags=UNBOUND.flags | 0x80 * fault)


@case("stream-info-probing-status")
def test_acmp_status_only_while_probing(net, fault):
    return stream_info(net.milan(), SETTLED if fault else PROBING, acmp_status=7)


@case("stream-info-probing-status", "warning")
def test_acmp_status_by_mvu(net, fault):
    device, answer = net.milan(version="1.3"), mvu.StreamInputInfoEx(acmp_status=7 * fault)
    net.controller.ask(device, MvuCommand.GET_STREAM_INPUT_INFO_EX, mvu.StreamInputRef(), answer)
    return device


@case("presentation-time-set")
def test_an_offset_out_of_range(net, fault):
    return set_offset(net.milan(), 0x7FFFFFFF + fault)


@case("presentation-time-set")
def test_an_offset_in_range_is_not_refused(net, fault):
    return set_offset(net.milan(), 0x80000000 - fault, status=AemStatus.BAD_ARGUMENTS)


@case("presentation-time-set")
def test_the_offset_is_echoed(net, fault):
    return set_offset(net.milan(), 0, {"flags": 0} if fault else {})


@case("presentation-time-range")
def test_a_reported_offset(net, fault):
    return stream_info(net.milan(), IDLE_OUTPUT, msrp_accumulated_latency=0x7FFFFFFF + fault)


@case("stream-info-valid-flags")
def test_a_valid_vlan_is_not_zero(net, fault):
    return stream_info(net.ieee(), SETTLED, stream_vlan_id=0 if fault else 2, **IEEE_FORM)


@case("stream-info-command-fields")
def test_connected_is_for_responses(net, fault):
    net.controller.ask(net.ieee(), C.SET_STREAM_INFO, aem.StreamInfo(T.STREAM_OUTPUT, flags=F.CONNECTED * fault))
    return net.controller


def test_a_later_claim_of_milan_counts():
    net = Net()
    stream_info(net.device(entity_capabilities=0xC588), UNBOUND, flags=0xF2000000).claim_milan()
    assert found(net, "stream-info-input-flags") == ["error"]


@case("stream-info-form", "info")
def test_the_short_form_in_1_3_is_noted_once(net, fault):
    device = net.milan(version="1.3")
    for _ in range(2):
        stream_info(device, UNBOUND, **(IEEE_FORM if fault else FORM_2021))
    return device


@case("stream-info-zero-latency")
def test_certified_latency_is_noted_once(net, fault):
    device = net.milan()
    for info in UNBOUND, PROBING, SETTLED:
        stream_info(device, info, flags=info.flags | F.MSRP_ACC_LAT_VALID * fault)
    assert found(net, "stream-info-input-flags") == []
    return stream_info(device, RESERVED, msrp_accumulated_latency=0)


def test_certified_latency_does_not_excuse_a_stale_failure():
    flags = UNBOUND.flags | F.MSRP_ACC_LAT_VALID | F.MSRP_FAILURE_VALID
    assert rules_broken(UNBOUND, flags=flags, msrp_failure_code=8) == ["stream-info-input-flags"]


@case("stream-info-not-registering")
def test_idle_streams_of_a_1_3_device(net, fault):
    device = stream_info(net.milan(version="1.3"), UNBOUND, flags=0x81000000 if fault else 0x80000000, **FORM_2021)
    idle = {"descriptor_type": T.STREAM_OUTPUT, "stream_id": 1, "flags": 0xC1000000 if fault else 0xE0000000}
    stream_info(device, UNBOUND, **idle, **FORM_2021)
    assert net.faults() == []
    return device


@pytest.mark.parametrize(
    ("info", "flags", "right"),
    [
        (PROBING, 0x84000006, False),
        (SETTLED, 0xD6000006, False),
        (SETTLED, 0xF7000006, True),  # with the latency of 0 that certified devices give
        (RESERVED, 0xF7000006, False),
        (FAILED, 0xFF000046, False),
        (IDLE_OUTPUT, 0xF6000000, True),
        (IDLE_OUTPUT, 0xF3000000, True),
        (IDLE_OUTPUT, 0xF2000040, True),
        (IDLE_OUTPUT, 0xFB000000, True),
        (IDLE_OUTPUT, 0xA0000000, True),
        (IDLE_OUTPUT, 0xF7000000, False),
        (IDLE_OUTPUT, 0xF3000040, False),
        (IDLE_OUTPUT, 0xF6000040, False),
        (IDLE_OUTPUT, 0xFA000000, False),
        (IDLE_OUTPUT, 0xF6000008, False),
        (IDLE_OUTPUT, 0xA4000000, False),
        (IDLE_OUTPUT, 0xD3000000, False),
        (IDLE_OUTPUT, 0x80000000, False),
    ],
)
def test_the_flag_tables_of_1_3(info, flags, right):
    rule = "stream-info-input-flags" if info.descriptor_type == T.STREAM_INPUT else "stream-info-output-flags"
    assert rules_broken(info, "1.3", flags=flags, **FORM_2021) == ([] if right else [rule])


@case("stream-info-output-flags", "warning")
def test_a_1_3_output_is_in_one_state(net, fault):
    return stream_info(net.milan(version="1.3"), IDLE_OUTPUT, flags=0xF6000000 | fault << 24, **FORM_2021)


@pytest.mark.parametrize(("version", "severities"), [("1.2", ["error"]), ("1.3", [])])
def test_a_later_claim_chooses_the_table(version, severities):
    net = Net()
    stream_info(net.device(entity_capabilities=0xC588), IDLE_OUTPUT, flags=0xF6000000, **FORM_2021).claim_milan(version)
    assert found(net, "stream-info-output-flags") == severities


def transit_time(device, command, value, **response):
    time = aem.MaxTransitTime(T.STREAM_OUTPUT, 0, value)
    question = time if command == C.SET_MAX_TRANSIT_TIME else aem.DescriptorRef(T.STREAM_OUTPUT)
    device.net.controller.ask(device, command, question, time, **response)
    return device


@case("transit-time-range")
def test_a_transit_time_beyond_the_range_is_one_finding(net, fault):
    device = transit_time(net.milan(version="1.3"), C.SET_MAX_TRANSIT_TIME, 2**33, status=AemStatus.BAD_ARGUMENTS)
    transit_time(device, C.SET_MAX_TRANSIT_TIME, 0x7FFFFFFF + fault)
    return transit_time(device, C.GET_MAX_TRANSIT_TIME, 0x7FFFFFFF + fault)


@case("transit-time-range")
def test_a_reported_transit_time(net, fault):
    return transit_time(net.milan(version="1.3"), C.GET_MAX_TRANSIT_TIME, 0x7FFFFFFF + fault)


@case("setting-disagrees")
def test_the_latency_of_a_1_3_output_is_not_its_offset(net, fault):
    device = transit_time(net.milan(version="1.3"), C.SET_MAX_TRANSIT_TIME, 1_000_000)
    stream_info(device, IDLE_OUTPUT, msrp_accumulated_latency=125_000, **FORM_2021)
    net.controller.read(device, find(milan_model(device), T.ENTITY))
    return transit_time(device, C.GET_MAX_TRANSIT_TIME, 2_000_000 if fault else 1_000_000)
