"""Names, lines, JSON and trees."""

import pytest

from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.codec import Decoder, decode
from avdecc_analyze.protocol.display import present
from tests.protocol.wire import TARGET, aem_pdu, described, zeros


class Known(present.Context):
    def __init__(self, milan=True, early=None, control=None):
        self.milan, self.early, self.control = milan, early, control

    def entity_name(self, entity_id):
        return "Stage \x1b[2J" if entity_id == TARGET else None

    def is_milan(self, entity_id):
        return self.milan and entity_id == TARGET

    def is_early_milan(self, entity_id):
        return self.early

    def descriptor(self, entity_id, descriptor_type, descriptor_index):
        return self.control

    def localized_string(self, entity_id, offset, index):
        return {(0, 1): "Low", (1, 2): "High"}.get((offset, index))


def payload(data, context=None):
    return present.to_fields(decode(data), context or Known())["payload"]


def test_a_summary_names_the_entity_and_is_safe_to_print():
    line = present.summary(decode(aem_pdu(0x8009, "0005 0001 0205022002006000")), Known())
    assert line == (
        'GET_STREAM_FORMAT unsolicited SUCCESS, "Stage \\x1b[2J" -> 0x020000000c010001, seq 7, STREAM_INPUT 1, '
        "AAF 48 kHz, 8 ch, 32 bit"
    )


@pytest.mark.parametrize(
    ("pdu", "name"),
    [
        (Acmpdu(message_type=6, listener_entity_id=TARGET), "BIND_RX_COMMAND"),
        (Acmpdu(message_type=6, talker_entity_id=TARGET), "CONNECT_RX_COMMAND"),
        (Acmpdu(message_type=1, talker_entity_id=TARGET), "PROBE_TX_RESPONSE"),
        (Acmpdu(message_type=2, talker_entity_id=TARGET), "DISCONNECT_TX_COMMAND"),
        (Acmpdu(message_type=15), "UNKNOWN_0x000f"),
        (decode(aem_pdu(0x1234, "")), "UNKNOWN_0x1234"),
        (decode(b"\xfb\x01\x00"), "AEM_RESPONSE"),
        (decode(b"\xfa"), "ADP"),
    ],
)
def test_names(pdu, name):
    assert present.name(pdu, Known()) == name


def stream_info(flags, reserved="0000", tail=""):
    return aem_pdu(0x0F, f"0005 0000 {flags} {zeros(38)} {reserved} {tail}")


def test_milan_renames_flags():
    assert payload(stream_info("04000040"))["flags_text"] == "REGISTERING_FAILED | BOUND"
    assert payload(stream_info("04000040"), Known(milan=False))["flags_text"] == "TALKER_FAILED | CONNECTED"


def test_the_drafts_flags_are_named_only_where_they_cannot_be_what_shipped():
    draft = payload(stream_info("01c00000", "4700"))
    assert draft["flags_text"] == "REGISTERING | REGISTERING_VALID | FC_STATUS_VALID"
    assert (draft["fc_status_text"], draft["acmp_status_text"]) == ("QUERYING", "LISTENER_TALKER_TIMEOUT")
    assert payload(stream_info("01000000"))["flags_text"] == "NOT_REGISTERING_SRP"
    assert payload(stream_info("00800000", tail=zeros(36)))["flags_text"] == "IP_DST_ADDR_VALID"
    assert "fc_status" not in payload(stream_info("01c00000", "4701"))


def test_counters_follow_the_edition_or_else_their_valid_bits():
    data = aem_pdu(0x29, f"0006 0000 0000001f {zeros(16)} 00000009 {zeros(108)}")
    assert payload(data)["counters"]["FRAMES_TX"] == 9
    assert payload(data, Known(early=False))["counters"]["TIMESTAMP_UNCERTAIN"] == 9


def test_signal_presence_is_shown_as_channels():
    data = aem_pdu(0x29, f"0006 0000 0080009b {zeros(92)} e4000000 {zeros(32)}")
    assert payload(data)["signal_presence"] == [0, 1, 2, 5]
    assert present.summary(decode(data)).endswith("signal on channels 0-2, 5")


@pytest.mark.parametrize(
    ("value_type", "count", "details", "values", "text"),
    [
        (0x02, 2, "fda8 0000 0005 0000 ffce ffb0 ffff  0000 0064 0001 0000 0032 0002 ffff", "fda8 0007", "-60 dB, 7 %"),
        (0x08, 1, f"{zeros(20)} 0310 ffff", "3fc00000", "1500 Hz"),
        (0x0F, 2, "0000bb80 0000bb80 0000bb80 00017700 0010", "00017700", "96000 Hz"),
        (0x14, 2, "0001 0001 0001 000a 0000", "000a", '"High"'),
        (0x15, 3, "80 00 01 00 00b3 ffff f6 ec e2", "ff fe fd", "-1 dBFS, -2 dBFS, -3 dBFS"),
        (0x1F, 1, "c3a9 00 0000", "c3a8 00", '"è"'),
        (0x20, 1, zeros(60), "447a0000 c0400000 00000000", "1 entry"),
        (0x21, 1, zeros(10), "0001 02 03 04 0005 19 00 00", "hours 1, minutes 2, seconds 3, frames 4, subframes 5"),
        (0x22, 1, "0000bb80", "00017700", "96 kHz"),
        (0x23, 1, zeros(10), "000000000001 00000002", "gptp_seconds 1, gptp_nanoseconds 2"),
        (0x3FFE, 1, zeros(12), "0011223344556677 00000001 ab", "binary_blob ab"),
        (0x02, 1, zeros(14), "010203", "values 010203"),
    ],
)
def test_control_values_are_read_as_their_descriptor_says(value_type, count, details, values, text):
    read = decode(
        described(f"001a 0000 {zeros(76)} {value_type:04x} {zeros(12)} 0068 {count:04x} {zeros(6)} {details}")
    )
    assert read.problems == ()
    command = decode(aem_pdu(0x18, f"001a 0000 {values}", response=False))
    assert text in present.summary(command, Known(control=read.payload.descriptor))
    assert present.summary(command).endswith(f"values {values.replace(' ', '')}")


def test_a_descriptors_values_have_their_units():
    data = described(f"001a 0000 {zeros(76)} 8002 {zeros(12)} 0068 0001 {zeros(6)} fda8 0000 0005 0000 ffce ffb0 0001")
    descriptor = payload(data)["descriptor"]
    (value,) = descriptor["value_details"]["values"]
    assert (descriptor["read_only"], descriptor["control_value_type_text"]) == (1, "CONTROL_LINEAR_INT16")
    assert (value["minimum"], value["minimum_text"], value["step_text"]) == (-600, "-60 dB", "0.5 dB")
    assert value["string_text"] == '"Low"'


def test_identifiers_are_hex_strings_and_left_over_bytes_are_shown():
    fields = present.to_fields(decode(aem_pdu(0x13, "0011223344556677 beef")))
    assert (fields["target_entity_id"], fields["sequence_id"]) == ("0x020000fffe000a01", 7)
    assert (fields["payload"], fields["trailing"]) == ({"association_id": "0x0011223344556677"}, "beef")


def test_a_tree_shows_what_there_is_of_a_cut_record():
    *_, node = present.tree(decode(aem_pdu(0x09, "0005 0001 0205")))
    assert node.text == "incomplete"
    assert [(child.label, child.text) for child in node.children] == [
        ("descriptor_type", "STREAM_INPUT (5)"),
        ("descriptor_index", "1"),
        ("trailing", "0205"),
    ]


def test_a_descriptor_that_was_given_a_code_has_its_name():
    pdu = Decoder({"GPTP_DOMAIN": 0x29}).decode(described(f"0029 0002 {zeros(80)}"))
    assert present.summary(pdu).endswith("GPTP_DOMAIN 2")
