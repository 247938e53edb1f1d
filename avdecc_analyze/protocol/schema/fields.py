"""The vocabulary of declarations: what may stand in a field's `Annotated[...]`.

A record is a fixed part of `Scalar` fields, packed most significant bit first, and then its variable parts (`Array`,
`Data`, `Variant`, `Payload`). All of it is plain data, so that the decoder, the encoder, the presentation and the
Lua dissector can each derive from it.
"""

from __future__ import annotations

from enum import Enum, IntEnum
from typing import Annotated

from msgspec import Struct

from avdecc_analyze.protocol.avdecc.enums import DescriptorType

AUTO = -1
"""The default of a length, count, offset or type code that the encoder works out. The decoder never returns it."""


class Form(Enum):
    """Where one of a record's lengths comes from."""

    IEEE_2013 = "IEEE 2013"
    IEEE_2021 = "IEEE 2021"
    IEEE_2021_COR1 = "IEEE 2021 Cor 1"
    MILAN = "Milan"
    MILAN_1_2 = "Milan 1.2"
    MILAN_1_2_WIDE = "Milan 1.2, 64-bit ID"
    MILAN_1_3 = "Milan 1.3"
    DRAFT = "draft"
    TALKER_ADVERTISE = "Talker Advertise"
    TALKER_FAILED = "Talker Failed"


class Kind(Enum):
    """How a scalar is read and shown. It is an int in Python unless it says otherwise."""

    UINT = "uint"
    INT = "int"
    FLOAT = "float"  # float
    HEX = "hex"
    ENUM = "enum"
    FLAGS = "flags"
    EUI64 = "eui64"  # With `names`, the values that the standard itself assigns.
    ENTITY_ID = "entity_id"
    MAC = "mac"  # bytes
    IP = "ip"  # bytes: IPv6, which may map an IPv4 address
    TEXT = "text"  # str: UTF-8, ended by a zero byte unless it fills the field
    STREAM_FORMAT = "stream_format"
    SAMPLING_RATE = "sampling_rate"
    STRING_REF = "string_ref"
    VERSION = "version"  # Four bytes, shown with dots.
    UNITS = "units"  # A signed power of ten, then a code of `control_types.UNITS`.
    PAIR = "pair"  # Two halves, such as width and height; `unit` is what stands between them.
    ELEMENT = "element"  # Stands for the number type that a control's value type gives.


class Scalar(Struct, frozen=True):
    bits: int
    kind: Kind = Kind.UINT
    names: type[IntEnum] | None = None
    unit: str = ""


class Only:
    """The field is present in these forms of its record, and None in the others."""

    def __init__(self, *forms: Form) -> None:
        self.forms = forms


class Array(Struct, frozen=True):
    """A tuple of scalars or records.

    `count` is a number, or names a field of this record or of the descriptor around it; with None the items run to
    the end. `offset` names a field that says where they start, from the start of the record; with None they follow
    what came before.
    """

    count: str | int | None = None
    offset: str | None = None


class Data(Struct, frozen=True):
    """Bytes, or with `text` a string and the zero bytes after it. `count` and `offset` are as in `Array`."""

    count: str | int | None = None
    offset: str | None = None
    text: bool = False


def enum(bits: int, names: type[IntEnum]) -> Scalar:
    return Scalar(bits, Kind.ENUM, names)


def bitset(bits: int, names: type[IntEnum]) -> Scalar:
    return Scalar(bits, Kind.FLAGS, names)


U1 = Annotated[int, Scalar(1)]
U8 = Annotated[int, Scalar(8)]
U16 = Annotated[int, Scalar(16)]
U32 = Annotated[int, Scalar(32)]
U64 = Annotated[int, Scalar(64)]
I8 = Annotated[int, Scalar(8, Kind.INT)]
I16 = Annotated[int, Scalar(16, Kind.INT)]
I32 = Annotated[int, Scalar(32, Kind.INT)]
I64 = Annotated[int, Scalar(64, Kind.INT)]
Float = Annotated[float, Scalar(32, Kind.FLOAT)]
Hex8 = Annotated[int, Scalar(8, Kind.HEX)]
Hex16 = Annotated[int, Scalar(16, Kind.HEX)]
Hex32 = Annotated[int, Scalar(32, Kind.HEX)]
Hex48 = Annotated[int, Scalar(48, Kind.HEX)]
Hex64 = Annotated[int, Scalar(64, Kind.HEX)]
Nanoseconds = Annotated[int, Scalar(32, unit="ns")]
ControlDataLength = Annotated[int, Scalar(11)]
Eui64 = Annotated[int, Scalar(64, Kind.EUI64)]
EntityId = Annotated[int, Scalar(64, Kind.ENTITY_ID)]
Mac = Annotated[bytes, Scalar(48, Kind.MAC)]
IpAddress = Annotated[bytes, Scalar(128, Kind.IP)]
Text = Annotated[str, Scalar(64 * 8, Kind.TEXT)]
Format = Annotated[int, Scalar(64, Kind.STREAM_FORMAT)]
Rate = Annotated[int, Scalar(32, Kind.SAMPLING_RATE)]
StringRef = Annotated[int, Scalar(16, Kind.STRING_REF)]
Version = Annotated[int, Scalar(32, Kind.VERSION)]
AspectRatio = Annotated[int, Scalar(16, Kind.PAIR, unit=":")]
FrameSize = Annotated[int, Scalar(32, Kind.PAIR, unit="x")]
TypeCode = Annotated[int, enum(16, DescriptorType)]

NO_MAC = bytes(6)
NO_STRING = 0xFFFF
IN_2021 = Only(Form.IEEE_2021)
BOTH_EDITIONS = (Form.IEEE_2013, Form.IEEE_2021)
