"""Turns the fixed part of a shape into one `struct` call and one constructor call, when it is first needed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from struct import Struct
from typing import Any

from avdecc_analyze.protocol.schema.fields import Kind, Scalar
from avdecc_analyze.protocol.schema.layout import Field, Shape
from avdecc_analyze.protocol.schema.records import Problem, ProblemKind

ReadFixed = Callable[[bytes, int, list[Problem]], Any]

_UNSIGNED = {8: "B", 16: "H", 32: "I", 64: "Q"}
_BYTE_STRINGS = (Kind.MAC, Kind.IP, Kind.TEXT)


def struct_code(scalar: Scalar) -> str | None:
    """The `struct` code that reads a scalar by itself, if there is one."""
    if scalar.kind in _BYTE_STRINGS:
        return f"{scalar.bits // 8}s"
    if scalar.kind is Kind.FLOAT:
        return "f" if scalar.bits == 32 else "d"
    code = _UNSIGNED.get(scalar.bits)
    return code.lower() if code and scalar.kind is Kind.INT else code


def read_text(raw: bytes, name: str, problems: list[Problem]) -> str:
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode()
    except UnicodeDecodeError as error:
        problems.append(Problem(ProblemKind.TEXT, f"{name} is not UTF-8 at byte {error.start}", field=name))
        return raw.decode(errors="replace")


@cache
def compile_shape(shape: Shape) -> ReadFixed:
    """A function of (data, start, problems) that builds the record. Its variable parts are left to the caller."""
    codes: list[str] = []
    steps: list[str] = []
    values: dict[str, str] = {}
    for word in _words(shape.fields):
        local, first = f"w{len(codes)}", word[0]
        code = struct_code(first.scalar) if len(word) == 1 else None
        if code:
            is_text = first.scalar.kind is Kind.TEXT
            values[first.name] = f"read_text({local}, {first.name!r}, problems)" if is_text else local
        else:
            below = sum(field.scalar.bits for field in word)
            code = _UNSIGNED.get(below)
            if code is None:
                code = f"{below // 8}s"
                steps.append(f"{local} = int.from_bytes({local})")
            for field in word:
                below -= field.scalar.bits
                values[field.name] = f"{local} >> {below} & {(1 << field.scalar.bits) - 1}"
        codes.append(code)
    record, names = shape.record, shape.record.__struct_fields__
    unpack = Struct(">" + "".join(codes)).unpack_from
    if values == {name: f"w{index}" for index, name in enumerate(names[: len(codes)])}:  # nothing to compile
        return lambda data, start, _: record(*unpack(data, start))
    if codes:
        steps.insert(0, "".join(f"w{index}, " for index in range(len(codes))) + "= unpack(data, start)")
    blank = record()
    steps.append(f"return record({', '.join(values.get(name, f'default_{name}') for name in names)})")
    scope: dict[str, Any] = {f"default_{name}": getattr(blank, name) for name in names}
    scope.update(record=record, unpack=unpack, read_text=read_text)
    # The source is made of declared field names and numbers only: nothing in it comes from a capture.
    source = "\n    ".join(["def read(data, start, problems):", *steps])
    exec(compile(source, f"<{record.__name__}>", "exec"), scope)
    read: ReadFixed = scope["read"]
    return read


def _words(fields: tuple[Field, ...]) -> Iterator[list[Field]]:
    """Group the fields that share bytes."""
    word: list[Field] = []
    for field in fields:
        word.append(field)
        if (field.bit + field.scalar.bits) % 8 == 0:
            yield word
            word = []
