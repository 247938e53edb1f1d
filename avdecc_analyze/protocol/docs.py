"""Writes the page on what is decoded: `python -m avdecc_analyze.protocol.docs > docs/decoding.md`."""

from collections.abc import Iterable, Mapping
from enum import IntEnum

from avdecc_analyze.protocol.acmp import Acmpdu
from avdecc_analyze.protocol.adp import Adpdu
from avdecc_analyze.protocol.aecp import AECP_MESSAGES, MvuPdu, ReservedPdu
from avdecc_analyze.protocol.aem_table import AEM_PAYLOADS
from avdecc_analyze.protocol.codec import CACHE_LIMIT
from avdecc_analyze.protocol.control_types import ControlValueType
from avdecc_analyze.protocol.controls import VALUE_DETAILS
from avdecc_analyze.protocol.counters import COUNTER_NAMES, EARLY_MILAN_STREAM_OUTPUT
from avdecc_analyze.protocol.descriptor_table import DESCRIPTORS, UNASSIGNED_DESCRIPTORS
from avdecc_analyze.protocol.enums import AemCommand, DescriptorType, MvuCommand
from avdecc_analyze.protocol.formats import describe
from avdecc_analyze.protocol.layout import layout_of
from avdecc_analyze.protocol.mvu import MVU_PAYLOADS
from avdecc_analyze.protocol.records import Empty, Record
from avdecc_analyze.protocol.values import eui64, name_of
from avdecc_analyze.protocol.wire import Shapes

_FORMATS = (
    0x0205022002006000,
    0x0215022010006000,
    0x0205050600400000,
    0x041060010000BB80,
    0x00A0020840000800,
    0x00C0000000000000,
    0x0082000000010203,
    0x0000000000010203,
    0x0302010000000000,
)

_PAGE = """\
# What is decoded

<!-- Generated: python -m avdecc_analyze.protocol.docs > docs/decoding.md -->

Every ADP, ACMP and AECP message of IEEE 1722.1-2013 and -2021 and of Milan 1.0 to 1.3 decodes into a typed record:
{aem_count} AEM commands, {mvu_count} Milan commands and {descriptor_count} descriptor types.
The text of IEEE 1722.1 and of Milan 1.2 and 1.3 was not at hand, so the layouts come from implementations:
[Sources and limits](#sources-and-limits) says which, and where they disagree.

In the tables, a number is the length in bytes of a record's fixed part, and `+` says that arrays or further records
follow. A record with several lengths is read in the longest that fits; the fields that a shorter one lacks are `None`
in Python and absent in JSON.

## Problems

Decoding never fails. A PDU that is not as declared gives what could be read, and says what was wrong.

| kind | meaning |
|---|---|
| `snapped` | The capture's snap length cut the PDU. Nobody is at fault, and nothing is inferred from the lost bytes. |
| `overrun` | `control_data_length` claims more than the frame held on the wire. |
| `length` | `control_data_length` is not one that ADP or ACMP has, or is less than the AECP header. |
| `short` | The payload is shorter than its layout and its counts need. |
| `long` | Bytes are left over inside `control_data_length`. They are shown as `trailing`. |
| `offset` | An offset field points beyond its descriptor or into the fixed part. |
| `reserved` | The message type or status is reserved, or `version` or `sv` is not 0. |
| `text` | A name is not UTF-8. |

After any of the first three, `short`, `long` and `offset` are not reported as well. AECP is never read beyond its
`control_data_length`, so padding is not taken for payload. A record that is cut is a `Partial` that holds the fields
that were there, never a record with made-up values. Bytes that a descriptor's offsets skip over are shown as
`extension`, and are no problem.

A `NOT_IMPLEMENTED` response has its command's layout, and so has a failed `READ_DESCRIPTOR`. Any other error has the
response's layout; if only the command's fits, that is used, with a `short` problem.

## Fields in JSON

A field has its number. Identifiers wider than 32 bits, stream formats and runs of bytes are hex strings. Where a value
stands for something, a second key says what: `"status": 3, "status_text": "ENTITY_LOCKED"`. A code or bit that has no
name is `UNKNOWN_0x1234`. Beside the raw fields stand `counters` (the valid ones by name), `signal_presence` (channels,
from 0) and, once the capture has shown a control's descriptor, `current_values` or `current`.

## PDUs

{pdus}

For a Milan entity, CONNECT_RX, DISCONNECT_RX and CONNECT_TX are shown as BIND_RX, UNBIND_RX and PROBE_TX, and the flags
CONNECTED and TALKER_FAILED as BOUND and REGISTERING_FAILED. The bodies of AV/C, HDCP APM, extended and other vendors'
messages are shown as bytes.

## AEM commands

Add 12 to a payload's length for `control_data_length`. A command that is not listed is shown as bytes.

{aem}

## Milan commands

Add 18 to a payload's length for `control_data_length`.

{mvu}

## Descriptors

Arrays are always found through the descriptor's own offset fields. GPTP_DOMAIN and VENDOR were proposed but given no
type code; they are decoded once you assign one, in Python with `Decoder({{"GPTP_DOMAIN": 0x29}})`.

{descriptors}

## Stream formats

{formats}

MMA, TSCF, SVF, RVF and vendors' formats are named and shown in hex, as are a CVF format's last five bytes.

## Control values

A command carries a control's, mixer's or matrix's values without their type. They are read, with their units, if the
capture has shown the descriptor, and are bytes otherwise.

{controls}

## Counters

In the order of `counters_block`. Positions 24 to 31 are ENTITY_SPECIFIC_8 to ENTITY_SPECIFIC_1, and any other valid
counter is `COUNTER_` and its position. Where an entity's edition is not known, a STREAM_OUTPUT with exactly the first
five counters valid is read as Milan's up to 1.2.

{counters}

## Sources and limits

Layouts were taken from la_avdecc and jdksavdecc-c, and from statusbar/avb, a Swift implementation by PADL, NXP's
GenAVB, OpenAvnu and Wireshark where those two lack them. The tests compare decoded values with Wireshark 4.0 and with
la_avdecc's view of recorded devices. No capture at hand holds video, sensor, signal chain, PTP or authentication
messages, or Milan 1.3's, so those are tested only on constructed bytes.

| subject | what is uncertain, and what is done |
|---|---|
| SET/GET_PTP_PORT_INFO, GET_PATH_LATENCY, SET/GET_SAMPLING_RATE_RANGE, authentication and nonce commands, \
PTP_PORT counters, HDCP APM | Only jdksavdecc-c and statusbar/avb were consulted, and they share an author. |
| AUTH_ADD_KEY, AUTH_GET_KEY, AUTH_GET_KEY_LIST | IEEE 2013 packs the key type and the keychain into fewer bits. They \
are shown as in IEEE 2021. |
| The system ID of Milan 1.2 | 32 bits in one source and 64 in another. Both are read. |
| CONTROL_SAMPLE_RATE | 4 bytes in one source and 16 in another. What follows the first rate is shown as bytes. |
| A draft's GET_STREAM_INFO | Its REGISTERING, REGISTERING_VALID and FC_STATUS_VALID are bits that shipped with other \
meanings. They are named only in a 48-byte payload that sets REGISTERING_VALID. The place of `fc_status` is not known: \
it is read from whichever one reserved byte is not zero. |
| Sensor formats, a video cluster's format_specific and rate ranges, an operation's values, the index list of \
INCREMENT_CONTROL | Shown in hex. |
| Names | Whatever follows the first zero byte of a 64-byte name is ignored. |

## Speed

A decoder is compiled for each record when it is first met, and the bodies of up to {cache} AECP messages are
remembered, because devices and controllers repeat them. `python -m tests.protocol.speed` measured these on the samples,
with Python 3.11 on one core of an AMD EPYC virtual machine:

| what | time |
|---|---|
| A PDU, on average | 2.5 µs |
| An AECP body not seen before | 10 µs |
"""


def _table(heading: str, rows: Iterable[Iterable[str]]) -> str:
    columns = heading.split(", ")
    lines = [" | ".join(row) for row in (columns, *rows)]
    return "\n".join([f"| {lines[0]} |", "|---" * len(columns) + "|", *(f"| {line} |" for line in lines[1:])])


def _lengths(record: type[Record]) -> str:
    shapes = layout_of(record).shapes
    return ", ".join(f"{s.size}{'+' * bool(s.parts)}{f' ({s.form.value})' * (len(shapes) > 1)}" for s in shapes)


def _record(record: type[Record]) -> str:
    return "empty" if record is Empty else f"`{record.__name__}` {_lengths(record)}"


def _commands(names: type[IntEnum], payloads: Mapping[int, Shapes]) -> str:
    rows = (
        (
            f"0x{code:02X}",
            name_of(names, code),
            _record(s.command),
            "same" if s.response is s.command else _record(s.response),
        )
        for code, s in sorted(payloads.items())
    )
    return _table("code, name, command, response", rows)


def _counters(names: Mapping[int, str]) -> str:
    return ", ".join(name for _, name in sorted(names.items()) if not name.startswith("ENTITY_SPECIFIC"))


def page() -> str:
    pdus: tuple[type[Record], ...] = (Adpdu, Acmpdu, *AECP_MESSAGES.values(), MvuPdu, ReservedPdu)
    descriptors = [
        (f"0x{code:02X}", name_of(DescriptorType, code), _record(c.record)) for code, c in DESCRIPTORS.items()
    ]
    descriptors += [("none", name, _record(record)) for name, record in UNASSIGNED_DESCRIPTORS.items()]
    value_types: dict[str, list[str]] = {}
    for code, case in sorted(VALUE_DETAILS.items()):
        name = name_of(ControlValueType, code).removeprefix("CONTROL_")
        value_types.setdefault(f"`{case.record.__name__}`", []).append(name)
    counters = [(name_of(DescriptorType, code), _counters(names)) for code, names in COUNTER_NAMES.items() if code]
    counters.append(("STREAM_OUTPUT, Milan up to 1.2", _counters(EARLY_MILAN_STREAM_OUTPUT)))
    return _PAGE.format(
        aem_count=len(AEM_PAYLOADS),
        mvu_count=len(MVU_PAYLOADS),
        descriptor_count=len(DESCRIPTORS),
        pdus=_table("record, length", ((f"`{pdu.__name__}`", _lengths(pdu)) for pdu in pdus)),
        aem=_commands(AemCommand, AEM_PAYLOADS),
        mvu=_commands(MvuCommand, MVU_PAYLOADS),
        descriptors=_table("code, name, record", descriptors),
        formats=_table("example, shown as", ((f"`{eui64(value)}`", describe(value)) for value in _FORMATS)),
        controls=_table("record, value types", ((record, ", ".join(names)) for record, names in value_types.items())),
        counters=_table("descriptor, counters", counters),
        cache=CACHE_LIMIT,
    )


if __name__ == "__main__":
    print(page(), end="")
