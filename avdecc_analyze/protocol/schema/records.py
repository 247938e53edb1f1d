"""What every record is made from, and the records that stand in for one that could not be read."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum
from typing import Annotated, Any, ClassVar, final

from msgspec import Struct, field

from avdecc_analyze.protocol.schema.fields import U1, Data, Form, Kind, Scalar


class ProblemKind(Enum):
    SNAPPED = "snapped"  # The capture cut the PDU: nobody's fault.
    OVERRUN = "overrun"  # control_data_length claims more than the frame held on the wire.
    LENGTH = "length"  # control_data_length is not one that ADP or ACMP has, or is less than the AECP header.
    SHORT = "short"  # The payload is shorter than its layout and its counts need.
    LONG = "long"  # Bytes are left over inside control_data_length.
    OFFSET = "offset"  # An offset points outside the descriptor or into its fixed part.
    RESERVED = "reserved"  # A reserved message type or status, or a version or sv other than 0.
    TEXT = "text"  # A string is not UTF-8.


class Problem(Struct, frozen=True, gc=False):
    """Something that kept a PDU from being read as declared.

    `expected` and `observed` are byte counts; for RESERVED, `observed` is the value. `field` names the one field at
    fault, where there is one.
    """

    kind: ProblemKind
    text: str
    expected: int | None = None
    observed: int | None = None
    field: str | None = None


class Record(Struct, gc=False):
    """Fields in wire order. Never change one: the decoder hands the same payload to every PDU that repeats it."""

    FORMS: ClassVar[tuple[Form, ...]] = (Form.IEEE_2013,)
    NOUN: ClassVar[str] = "the payload"  # What a problem's text calls it.


class Empty(Record):
    """The payload of a command that has none."""


class Opaque(Record):
    """Bytes whose layout is not known."""

    data: Annotated[bytes, Data()] = b""


@final
class Partial(Struct, gc=False):
    """A record that is not all there: the fields that were, and in `trailing` the bytes that made no whole field.

    Only a Partial that stands for a whole PDU has `problems`.
    """

    layout: type[Record] = Record
    fields: dict[str, Any] = field(default_factory=dict)
    trailing: bytes = b""
    problems: tuple[Problem, ...] = ()


class ControlPdu(Record):
    """The first four bytes of ADP, ACMP and AECP, less the five bits that each uses in its own way.

    `trailing` holds the bytes inside control_data_length that the layout does not explain.
    """

    NOUN = "the PDU"

    problems: tuple[Problem, ...] = ()
    trailing: bytes = b""
    subtype: Annotated[int, Scalar(8, Kind.HEX)] = 0
    sv: U1 = 0
    version: Annotated[int, Scalar(3)] = 0
    message_type: Annotated[int, Scalar(4)] = 0


def layout_class(record: Record | Partial) -> type[Record]:
    """The class that a record has, or would have had if it were whole."""
    return record.layout if type(record) is Partial else type(record)


def field_of(record: Record | Partial, name: str) -> Any:
    """A field of a record, whole or not; None if it has no such field or the field was cut off."""
    return record.fields.get(name) if type(record) is Partial else getattr(record, name, None)


class Case(Struct, frozen=True):
    """A record, and the type that its `Kind.ELEMENT` fields take."""

    record: type[Record]
    element: Scalar | None = None


class Variant(Struct, frozen=True, eq=False):
    """A record chosen from `cases` by the field `by`, or with None by its own first 16 bits."""

    cases: Mapping[int, Case]
    default: type[Record]
    by: str | None = None
    offset: str | None = None


class Shapes(Struct, frozen=True):
    """A command's payloads. With `echoes`, every error response has the command's layout, as NOT_IMPLEMENTED has."""

    command: type[Record]
    response: type[Record]
    echoes: bool = False


class Payload(Struct, frozen=True, eq=False):
    """A record chosen by the fields `command_type` and `status` and by the PDU's direction; `Opaque` if unlisted.

    `count` names the field that gives its length in bytes; with None it runs to the end.
    """

    shapes: Mapping[int, Shapes]
    count: str | None = None
    offset: None = None
