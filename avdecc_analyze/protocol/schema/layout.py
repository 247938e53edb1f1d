"""A record's declaration, resolved into bit offsets: the one view of it that everything else derives from."""

from __future__ import annotations

import sys
from functools import cache
from inspect import get_annotations
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from msgspec import Struct

from avdecc_analyze.protocol.schema.fields import Array, Data, Form, Kind, Only, Scalar
from avdecc_analyze.protocol.schema.records import Payload, Record, Variant


class Field(Struct, frozen=True):
    """A scalar of the fixed part, `bit` bits from the start of its record."""

    name: str
    scalar: Scalar
    bit: int

    @property
    def end(self) -> int:
        """How many bytes of the record it takes to read this field."""
        return (self.bit + self.scalar.bits + 7) // 8


class Part(Struct, frozen=True):
    """A variable part. `item` is what an `Array` holds."""

    name: str
    spec: Array | Data | Variant | Payload
    item: Scalar | type[Record] | None = None


class Shape(Struct, frozen=True, eq=False):
    """One form of a record: a fixed part of `size` bytes, then `parts`.

    `guards` are offset fields. The form is ruled out if one of them points into its fixed part or beyond the
    record; an offset of 0 (an unused array) rules out only a draft.
    """

    record: type[Record]
    form: Form
    size: int
    fields: tuple[Field, ...]
    parts: tuple[Part, ...]
    guards: tuple[Field, ...]


class Layout(Struct, frozen=True, eq=False):
    """`shapes` run from shortest to longest. The longest that fits and is not ruled out applies, else the first."""

    record: type[Record]
    shapes: tuple[Shape, ...]
    members: dict[str, Scalar | Part]  # Every wire field of any form, in order.


@cache
def layout_of(record: type[Record], element: Scalar | None = None) -> Layout:
    """Resolve a declaration. `element` takes the place of its `Kind.ELEMENT` scalars."""
    hints = {name: (base, text) for base in reversed(record.__mro__) for name, text in _annotations(base).items()}
    members: dict[str, Scalar | Part] = {}
    forms: dict[str, tuple[Form, ...]] = {}
    for name in record.__struct_fields__:
        plain, marks = _resolve(hints[name][0].__module__, hints[name][1])
        for mark in marks:
            if isinstance(mark, Only):
                forms[name] = mark.forms
            elif isinstance(mark, Scalar):
                members[name] = _concrete(mark, element)
            else:
                members[name] = Part(name, mark, _item(plain, element) if isinstance(mark, Array) else None)
    shapes = [
        _shape(record, form, {name: member for name, member in members.items() if form in forms.get(name, (form,))})
        for form in record.FORMS
    ]
    return Layout(record, tuple(sorted(shapes, key=lambda shape: shape.size)), members)


_annotations = cache(get_annotations)  # records share their bases


def _shape(record: type[Record], form: Form, members: dict[str, Scalar | Part]) -> Shape:
    fields: list[Field] = []
    bit = 0
    for name, member in members.items():
        if isinstance(member, Scalar):
            fields.append(Field(name, member, bit))
            bit += member.bits
    if bit % 8:
        raise TypeError(f"{record.__name__} ({form.value}) is {bit} bits long, which is not whole bytes")
    parts = tuple(member for member in members.values() if isinstance(member, Part))
    # The first array is the one that later editions pushed back. A draft must also vouch for its own.
    offsets = [part.spec.offset for part in (parts if form is Form.DRAFT else parts[:1])]
    return Shape(record, form, bit // 8, tuple(fields), parts, tuple(f for f in fields if f.name in offsets))


@cache
def _resolve(module: str, annotation: Any) -> tuple[Any, list[Any]]:
    """As `typing.get_type_hints` would, but once for each spelling: most recur, and start-up time counts."""
    scope = vars(sys.modules[module])
    if annotation in scope:
        annotation = scope[annotation]
    elif isinstance(annotation, str):  # compiled first, as a Ctrl-C inside `eval` of a string spoils the exit status
        annotation = eval(compile(annotation, "<annotation>", "eval"), scope)
    return _unwrap(annotation)


def _unwrap(hint: Any) -> tuple[Any, list[Any]]:
    """Split an annotation into its Python type, without `| None`, and the marks at every level of it."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        plain, marks = _unwrap(arguments[0])
        return plain, [*marks, *arguments[1:]]
    if origin in (Union, UnionType) and arguments[1:] == (NoneType,):
        return _unwrap(arguments[0])
    return hint, []


def _item(array: Any, element: Scalar | None) -> Scalar | type[Record]:
    plain: type[Record]
    plain, marks = _unwrap(get_args(array)[0])
    return _concrete(marks[0], element) if marks else plain


def _concrete(scalar: Scalar, element: Scalar | None) -> Scalar:
    return element if element and scalar.kind is Kind.ELEMENT else scalar
