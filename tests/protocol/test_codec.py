"""Bytes written out by hand: lengths, forms, error responses and problems."""

import pytest

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem import descriptors
from avdecc_analyze.protocol.aem.command_table import AEM_PAYLOADS
from avdecc_analyze.protocol.aem.descriptor_table import DESCRIPTORS
from avdecc_analyze.protocol.avdecc import codec, mvu
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import AemPdu, MvuPdu, ReservedPdu, VendorUniquePdu
from avdecc_analyze.protocol.avdecc.codec import Decoder, decode, encode
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus, DescriptorType
from avdecc_analyze.protocol.schema.layout import layout_of
from avdecc_analyze.protocol.schema.records import Empty, Opaque, Partial
from tests.protocol.wire import aecp, aem_pdu, described, kinds, mvu_pdu, zeros

AAF = "0205022002006000"


def test_every_command_and_descriptor_type_has_a_layout():
    assert set(AEM_PAYLOADS) == set(AemCommand) == set(range(0x69)) - {0x5A}
    assert set(DESCRIPTORS) == set(range(41))


DESCRIPTOR_SIZES = """
ENTITY 312, CONFIGURATION 74, AUDIO_UNIT 144, VIDEO_UNIT 136, SENSOR_UNIT 136, STREAM_INPUT 132 134 136 138,
JACK_INPUT 78, AVB_INTERFACE 98 102 106, CLOCK_SOURCE 86, MEMORY_OBJECT 100 108, LOCALE 72, STRINGS 452,
STREAM_PORT_INPUT 20, EXTERNAL_PORT_INPUT 24, INTERNAL_PORT_INPUT 24, AUDIO_CLUSTER 87 90, VIDEO_CLUSTER 121 133,
SENSOR_CLUSTER 104, AUDIO_MAP 8, VIDEO_MAP 8, SENSOR_MAP 8, CONTROL 104, SIGNAL_SELECTOR 96, MIXER 88, MATRIX 102,
MATRIX_SIGNAL 8, SIGNAL_SPLITTER 92, SIGNAL_COMBINER 88, SIGNAL_DEMULTIPLEXER 92, SIGNAL_MULTIPLEXER 88,
SIGNAL_TRANSCODER 92 100, CLOCK_DOMAIN 76, CONTROL_BLOCK 76 82, TIMING 76, PTP_INSTANCE 90, PTP_PORT 86"""


@pytest.mark.parametrize("row", DESCRIPTOR_SIZES.split(","), ids=str.strip)
def test_descriptors_are_as_long_as_other_implementations_have_them(row):
    name, *sizes = row.split()
    assert [shape.size for shape in layout_of(DESCRIPTORS[DescriptorType[name]].record).shapes] == list(map(int, sizes))


@pytest.mark.parametrize(
    ("command", "response", "lengths"),
    [
        *((0, False, [20]), (0, True, [32, 36]), (1, False, [24, 28, 92]), (2, False, [20]), (2, True, [24, 28, 92])),
        *((3, False, [92]), (4, False, [20]), (4, True, [92]), (5, False, [36]), (5, True, [36]), (6, True, [24])),
        *((7, False, [24]), (7, True, [36])),
    ],
)
def test_milan_commands_are_faultless_at_their_lengths_only(command, response, lengths):
    fine = [n for n in range(18, 100) if not decode(mvu_pdu(command, zeros(n - 18), response)).problems]
    assert fine == lengths


def test_stream_input_info_ex():
    payload = decode(mvu_pdu(7, "0000 0005 0002 0011223344556677 0003 47 00")).payload
    assert payload == mvu.StreamInputInfoEx(0, 5, 2, 0x0011223344556677, 3, probing_status=2, acmp_status=7)


def test_the_three_forms_of_stream_info():
    start = f"0005 0001 84000000 {AAF} 0102030405060708 001e8480 91e0f0000001 08 00 1112131415161718 0002"
    ieee, milan, ip = (
        decode(aem_pdu(0x0F, start + tail)).payload
        for tail in ("0000", "0000 00000001 62 000000", "0001 4344 4345" + zeros(15) + "01" + zeros(15) + "02")
    )
    assert (ieee.msrp_accumulated_latency, ieee.msrp_failure_code, ieee.stream_vlan_id) == (2_000_000, 8, 2)
    assert (ieee.flags_ex, ieee.ip_flags) == (None, None)
    assert (milan.flags_ex, milan.probing_status, milan.acmp_status, milan.ip_flags) == (1, 3, 2, None)
    assert (ip.flags_ex, ip.ip_flags, ip.source_port, ip.destination_ip_address[-1]) == (None, 1, 17220, 2)


def stream(offset, middle="", count=1, after=""):
    return described(f"0005 0000 {zeros(78)} {offset:04x} {count:04x} {zeros(46)} {middle} {AAF} {after}")


@pytest.mark.parametrize(
    ("data", "timing", "redundant", "extension"),
    [
        (stream(132), None, None, b""),
        (stream(134, "0007"), 7, None, b""),
        (stream(136, "0090 0001", after="0009"), None, (9,), b""),
        (stream(136, "0000 0000"), None, (), b""),
        (stream(138, "0092 0001 0007", after="0009"), 7, (9,), b""),
        (stream(140, "0094 0000 0007 abcd"), 7, (), b"\xab\xcd"),
    ],
)
def test_formats_offset_chooses_the_stream_descriptors_form(data, timing, redundant, extension):
    pdu = decode(data)
    found = pdu.payload.descriptor
    assert pdu.problems == ()
    assert found.formats == (int(AAF, 16),)
    assert (found.timing, found.redundant_streams, found.extension) == (timing, redundant, extension)
    assert encode(pdu) == data


@pytest.mark.parametrize(
    ("data", "kind", "expected", "observed"),
    [(stream(100), "offset", 132, 100), (stream(200), "offset", 140, 200), (stream(132, count=3), "short", 156, 140)],
)
def test_an_array_that_is_not_there_makes_its_descriptor_partial(data, kind, expected, observed):
    pdu = decode(data)
    assert [(p.kind.value, p.expected, p.observed) for p in pdu.problems] == [(kind, expected, observed)]
    assert isinstance(pdu.payload, aem.ReadDescriptorResponse)
    assert pdu.payload.descriptor.layout is descriptors.StreamDescriptor


def test_the_proposed_interface_is_told_from_a_padded_one():
    proposed = decode(described(f"0009 0000 {zeros(94)} 0001 0002 006a 0002 0003 0004"))
    assert (proposed.problems, proposed.payload.descriptor.gptp_domains) == ((), (3, 4))
    padded = decode(described(f"0009 0000 {zeros(110)}"))
    assert (kinds(padded), padded.payload.descriptor.gptp_domains, len(padded.trailing)) == (["long"], None, 12)


def test_a_proposed_descriptor_is_decoded_once_it_has_a_code():
    data = described(f"0030 0001 {zeros(66)} 0011223344556677 0052 0002 beef")
    assert isinstance(decode(data).payload.descriptor, descriptors.UnknownDescriptor)
    vendor = Decoder({"VENDOR": 0x30}).decode(data).payload.descriptor
    assert (vendor.vendor_id, vendor.vendor_data) == (0x0011223344556677, b"\xbe\xef")


@pytest.mark.parametrize(
    ("codes", "text"),
    [
        ({"JACK": 0x30}, "only GPTP_DOMAIN and VENDOR"),
        ({"VENDOR": 5}, "is STREAM_INPUT already"),
        ({"VENDOR": 0xFFFF}, "from 0 to 0xfffe"),
        ({"VENDOR": 0x30, "GPTP_DOMAIN": 0x30}, "twice"),
    ],
)
def test_a_code_that_cannot_be_used_is_refused(codes, text):
    with pytest.raises(ValueError, match=text):
        Decoder(codes)


@pytest.mark.parametrize(
    ("command", "status", "payload", "record", "problems"),
    [
        (0x29, AemStatus.NOT_IMPLEMENTED, "0005 0000", aem.DescriptorRef, []),
        (0x29, AemStatus.NOT_IMPLEMENTED, zeros(136), aem.DescriptorRef, ["long"]),
        (0x29, AemStatus.NO_SUCH_DESCRIPTOR, zeros(136), aem.Counters, []),
        (0x29, AemStatus.NO_SUCH_DESCRIPTOR, "0005 0000", aem.DescriptorRef, ["short"]),
        (0x29, AemStatus.NO_SUCH_DESCRIPTOR, zeros(6), Partial, ["short"]),
        (0x29, AemStatus.SUCCESS, "0005 0000", Partial, ["short"]),
        (0x04, AemStatus.NO_SUCH_DESCRIPTOR, "0000 0000 0005 0009", aem.ReadDescriptorCommand, []),
        (0x4B, AemStatus.BAD_ARGUMENTS, "0004 0000 00 00 0009 0005 0000", aem.DynamicInfo, []),
        (0x4B, AemStatus.NOT_IMPLEMENTED, "0004 0000 00 00 0009 0005 0000", aem.DynamicInfo, []),
        (0x5A, AemStatus.SUCCESS, "0102", Opaque, []),
        (0x03, 13, "", Empty, ["reserved"]),
    ],
)
def test_the_shapes_of_responses(command, status, payload, record, problems):
    pdu = decode(aem_pdu(command, payload, status=status))
    assert (type(pdu.payload), kinds(pdu)) == (record, problems)


def test_dynamic_info_has_a_status_and_payload_for_each_record():
    data = aem_pdu(
        0x4B, f"000c 0000 00 00 0009 0005 0001 {AAF}  0004 0000 01 00 0029 0006 0002  0001 0000 00 00 004b ff"
    )
    first, second, third = decode(data).payload.records
    assert first.payload == aem.StreamFormatPayload(5, 1, int(AAF, 16))
    assert (second.status, second.payload) == (AemStatus.NOT_IMPLEMENTED, aem.DescriptorRef(6, 2))
    assert third.payload == Opaque(b"\xff")  # It does not nest.


def test_u_and_cr_are_not_part_of_the_command_type():
    pdu = decode(aem_pdu(0xC006, "0000 0001"))
    assert (pdu.u, pdu.cr, pdu.command_type, pdu.payload.configuration_index) == (1, 1, 6, 1)


def test_padding_is_not_payload():
    pdu = decode(aem_pdu(0x07, "0000") + b"\x00\x05" + bytes(20))
    assert (kinds(pdu), pdu.payload) == (["short"], Partial(aem.Configuration, {"reserved": 0}))


def test_cutting_only_padding_is_no_problem():
    assert decode(aem_pdu(0x07, "0000 0001"), missing=18).problems == ()


def test_a_snapped_payload_is_not_taken_for_a_shorter_form():
    pdu = decode(aem_pdu(0x0F, zeros(56))[:-8], missing=8)
    assert (kinds(pdu), pdu.payload.layout) == (["snapped"], aem.StreamInfo)


def test_an_overrun_is_one_problem():
    pdu = decode(aem_pdu(0x07, "0000 0001" + zeros(12))[:-10])
    assert [(p.kind.value, p.expected, p.observed) for p in pdu.problems] == [("overrun", 28, 18)]
    assert (pdu.payload.configuration_index, pdu.trailing) == (1, bytes(2))


@pytest.mark.parametrize(
    ("start", "size", "record", "problems"),
    [
        ("fa005038", 68, Adpdu, []),
        ("fa005000", 68, Adpdu, ["length"]),
        ("fa005044", 68, Adpdu, ["length"]),
        ("fa005038", 64, Partial, ["overrun"]),
        ("fa035038", 68, Adpdu, ["reserved"]),
        ("fad05038", 68, Adpdu, ["reserved", "reserved"]),
        ("fc06002c", 56, Acmpdu, []),
        ("fc060054", 96, Acmpdu, []),
        ("fc060054", 56, Acmpdu, ["overrun"]),
        ("fc060028", 56, Acmpdu, ["length"]),
        ("fc07782c", 56, Acmpdu, ["reserved"]),
        ("fb00000a", 46, Partial, ["length"]),
        ("fb0a000a", 46, ReservedPdu, ["reserved"]),
        ("fb07f810", 46, VendorUniquePdu, []),
        ("fb00", 2, Partial, ["short"]),
        ("fe000000", 28, Partial, ["reserved"]),
    ],
)
def test_headers(start, size, record, problems):
    decode(bytes.fromhex("fa005038" + zeros(64)))  # What the decoder remembers must not excuse the next.
    pdu = decode(bytes.fromhex(start).ljust(size, b"\0"))
    assert (type(pdu), kinds(pdu)) == (record, problems)


def test_the_2021_acmpdu():
    pdu = decode(bytes.fromhex(f"fc000054 {zeros(48)} 0002 0003 0004 0000 4344 4345 {'11' * 16} {'22' * 16}"))
    assert (pdu.stream_vlan_id, pdu.connected_listeners_entries, pdu.ip_flags) == (2, 3, 4)
    assert (pdu.source_port, pdu.destination_port, pdu.destination_ip_address) == (17220, 17221, b"\x22" * 16)


def test_address_access_has_all_its_tlvs():
    pdu = decode(aecp(2, "0002 1002 0000000000001000 beef 2000 0000000000002000"))
    assert [(t.mode, t.address, t.memory_data) for t in pdu.tlvs] == [(1, 0x1000, b"\xbe\xef"), (2, 0x2000, b"")]


def test_the_other_aecp_messages():
    assert decode(aecp(4, "0003 01ff30")).avc_command_response == b"\x01\xff\x30"
    hdcp = decode(aecp(8, "0002 01 00 0010 abcd"))
    assert (hdcp.hdcp_apm_flags, hdcp.hdcp_apm_fragment_offset, hdcp.data) == (1, 16, b"\xab\xcd")
    vendor = decode(aecp(6, "001122334455 abcd"))
    assert (vendor.protocol_id, vendor.data) == (0x001122334455, b"\xab\xcd")
    assert decode(aecp(14, "abcd")).data == b"\xab\xcd"


def test_a_name_that_is_not_utf8_is_still_read():
    pdu = decode(aem_pdu(0x11, f"{zeros(8)} 41ff42 {zeros(61)}"))
    assert (pdu.payload.name, kinds(pdu), pdu.problems[0].field) == ("A\ufffdB", ["text"], "name")


def test_a_remembered_body_gets_its_own_addresses(monkeypatch):
    monkeypatch.setattr(codec, "CACHE_LIMIT", 2)
    decoder = Decoder()
    for number in range(9):
        payload = aem.Configuration(configuration_index=number // 2)
        sent = AemPdu(target_entity_id=number, controller_entity_id=number + 1, sequence_id=number + 2, payload=payload)
        pdu = decoder.decode(encode(sent))
        assert (pdu.target_entity_id, pdu.controller_entity_id, pdu.sequence_id) == (number, number + 1, number + 2)
        assert pdu.payload == payload
        assert len(decoder._bodies) <= 2


def test_the_encoder_fills_in_what_is_implied_and_keeps_what_is_given():
    assert encode(MvuPdu(message_type=7, payload=mvu.MilanInfo()))[:4].hex() == "fb070020"
    assert encode(Adpdu(control_data_length=3))[:4].hex() == "fa000003"
    assert (
        encode(descriptors.AudioMapDescriptor(mappings=(descriptors.AudioMapping(),)))[:8].hex() == "0017000000080001"
    )
    assert encode(descriptors.AudioMapDescriptor(mappings_offset=2, number_of_mappings=9)).hex() == "0017000000020009"


@pytest.mark.parametrize(
    ("record", "text"),
    [
        (Adpdu(valid_time=32), "valid_time = 32 does not fit in 5 bits"),
        (aem.Name(name="x" * 65), "does not fit"),
        (AemPdu(payload=aem.DescriptorRef()), "give command_type"),
        (aem.StreamInfo(flags_ex=0, ip_flags=0), "no form"),
        (Partial(Adpdu), "cannot be encoded"),
    ],
)
def test_the_encoder_refuses_what_it_cannot_write(record, text):
    with pytest.raises(ValueError, match=text):
        encode(record)
