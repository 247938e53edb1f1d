"""Correct responses, for scenarios to spoil."""

from msgspec.structs import replace

from avdecc_analyze.protocol.aem.commands import Counters, DescriptorRef, StreamInfo
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from tests.models import aaf

_EXTENSION = {"flags_ex": 0, "probing_status": 0, "acmp_status": 0}
PARAMETERS = {"stream_id": 0x0200000000020000, "stream_dest_mac": bytes.fromhex("91e0f0000002"), "stream_vlan_id": 2}
UNBOUND = StreamInfo(T.STREAM_INPUT, flags=0x80000000, stream_format=aaf(), **_EXTENSION)
PROBING = replace(UNBOUND, flags=0x84000006, probing_status=2)
SETTLED = replace(UNBOUND, flags=0xD6000006, probing_status=3, **PARAMETERS)
RESERVED = replace(SETTLED, flags=0xF6000006, flags_ex=1, msrp_accumulated_latency=500_000)
FAILED = replace(RESERVED, flags=0xFE000046, msrp_failure_code=1, msrp_failure_bridge_id=9)
IDLE_OUTPUT = replace(
    UNBOUND, descriptor_type=T.STREAM_OUTPUT, flags=0xF2000000, msrp_accumulated_latency=2_000_000, **PARAMETERS
)
IEEE_FORM = dict.fromkeys(_EXTENSION)
_VALID = {T.AVB_INTERFACE: 0x23, T.CLOCK_DOMAIN: 0x03, T.STREAM_INPUT: 0xF3F, T.STREAM_OUTPUT: 0x1F}


def stream_info(device, info, **fields):
    """GET_STREAM_INFO. Return the device."""
    info = replace(info, **fields)
    question = DescriptorRef(info.descriptor_type, info.descriptor_index)
    device.net.controller.ask(device, AemCommand.GET_STREAM_INFO, question, info)
    return device


def count(device, type_, *values, valid=None):
    """GET_COUNTERS, answered with the first counters of the block. Return the device."""
    answer = Counters(type_, 0, valid or _VALID[type_], (*values, *[0] * (32 - len(values))))
    device.net.controller.ask(device, AemCommand.GET_COUNTERS, DescriptorRef(type_), answer)
    return device


def found(net, rule, **options):
    """The severities of one rule's findings."""
    return [each.severity for each in net.findings(**options) if each.rule == rule]
