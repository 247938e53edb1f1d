import pytest
from msgspec.structs import replace

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import AemStatus, MvuCommand
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags as F
from tests.models import aaf
from tests.rules.answers import FAILED, IDLE_OUTPUT, IEEE_FORM, PROBING, RESERVED, SETTLED, UNBOUND, found, stream_info
from tests.rules.cases import case
from tests.scenario import Net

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
    assert rules_broken(info, "1.3", **IEEE_FORM) == []


@pytest.mark.parametrize("info", INPUTS.values(), ids=INPUTS)
@pytest.mark.parametrize("flag", ["FAST_CONNECT", *VALID])
def test_one_wrong_input_flag_is_one_finding(info, flag):
    assert rules_broken(info, flags=info.flags ^ F[flag]) == ["stream-info-input-flags"]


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
def test_the_extension_is_due_up_to_1_2(net, fault):
    stream_info(net.ieee(), UNBOUND, **IEEE_FORM)
    return stream_info(net.milan(), UNBOUND, **(IEEE_FORM if fault else {}))


@case("stream-info-form", "warning")
def test_the_extension_is_gone_in_1_3(net, fault):
    return stream_info(net.milan(version="1.3"), UNBOUND, **({} if fault else IEEE_FORM))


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
def test_the_table_of_1_3_is_not_known(net, fault):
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
