"""The values of controls, mixers and matrices: as their descriptor details them, and as commands carry them."""

from __future__ import annotations

from typing import Annotated

from avdecc_analyze.protocol.aem.control_types import UNITS, ControlType, ControlValueType
from avdecc_analyze.protocol.schema.fields import (
    AUTO,
    NO_STRING,
    U8,
    U16,
    U32,
    Array,
    Data,
    Eui64,
    Float,
    Kind,
    Rate,
    Scalar,
    StringRef,
)
from avdecc_analyze.protocol.schema.reader import Reader
from avdecc_analyze.protocol.schema.records import Case, Opaque, Partial, Record, Variant

Number = Annotated[float, Scalar(0, Kind.ELEMENT)]
"""An int, unless the control's value type is FLOAT or DOUBLE."""
Units = Annotated[int, Scalar(16, Kind.UNITS)]
ControlTypeId = Annotated[int, Scalar(64, Kind.EUI64, ControlType)]


class Values(Record):
    NOUN = "value_details"


class Limits(Values):
    minimum: Number = 0
    maximum: Number = 0
    step: Number = 0
    default: Number = 0


class LinearValue(Limits):
    current: Number = 0
    unit: Units = 0
    string: StringRef = NO_STRING


class LinearValues(Values):
    values: Annotated[tuple[LinearValue, ...], Array("number_of_values")] = ()


class SelectorValue(Values):
    current: Number = 0
    default: Number = 0
    options: Annotated[tuple[Number, ...], Array("number_of_values")] = ()
    units: Annotated[tuple[Units, ...], Array(1)] = (0,)  # One item: it is an array because it follows one.


class ArrayValues(Limits):
    unit: Units = 0
    string: StringRef = NO_STRING
    current_values: Annotated[tuple[Number, ...], Array("number_of_values")] = ()


class Utf8Value(Values):
    text: Annotated[str, Data(text=True)] = ""


class BodePoint(Values):
    frequency: Float = 0.0
    magnitude: Float = 0.0
    phase: Float = 0.0


class BodePlot(Values):
    frequency_minimum: Float = 0.0
    frequency_maximum: Float = 0.0
    frequency_step: Float = 0.0
    frequency_default: Float = 0.0
    magnitude_minimum: Float = 0.0
    magnitude_maximum: Float = 0.0
    magnitude_step: Float = 0.0
    magnitude_default: Float = 0.0
    phase_minimum: Float = 0.0
    phase_maximum: Float = 0.0
    phase_step: Float = 0.0
    phase_default: Float = 0.0
    points: Annotated[tuple[BodePoint, ...], Array("number_of_values")] = ()


class SmpteTime(Values):
    hours: U16 = 0
    minutes: U8 = 0
    seconds: U8 = 0
    frames: U8 = 0
    subframes: U16 = 0
    frames_per_second: U8 = 0
    drop_frame: U8 = 0
    pull: U8 = 0


class SampleRateValue(Values):
    """One source gives this 4 bytes and another 16, so what follows the rate is kept as bytes."""

    sample_rate: Rate = 0
    data: Annotated[bytes, Data()] = b""


class GptpTime(Values):
    gptp_seconds: Annotated[int, Scalar(48)] = 0
    gptp_nanoseconds: U32 = 0


class VendorValue(Values):
    vendor_eui64: Eui64 = 0
    blob_size: U32 = AUTO
    binary_blob: Annotated[bytes, Data("blob_size")] = b""


class CurrentNumbers(Values):
    current_values: Annotated[tuple[Number, ...], Array()] = ()


class CurrentPoints(Values):
    points: Annotated[tuple[BodePoint, ...], Array()] = ()


_NUMBERS = {
    **{f"INT{bits}": Scalar(bits, Kind.INT) for bits in (8, 16, 32, 64)},
    **{f"UINT{bits}": Scalar(bits) for bits in (8, 16, 32, 64)},
    "FLOAT": Scalar(32, Kind.FLOAT),
    "DOUBLE": Scalar(64, Kind.FLOAT),
}
_FAMILIES: dict[str, type[Record]] = {"LINEAR": LinearValues, "SELECTOR": SelectorValue, "ARRAY": ArrayValues}

VALUE_DETAILS: dict[int, Case] = {
    **{
        ControlValueType[f"CONTROL_{family}_{number}"]: Case(record, element)
        for family, record in _FAMILIES.items()
        for number, element in _NUMBERS.items()
    },
    ControlValueType.CONTROL_SELECTOR_STRING: Case(SelectorValue, Scalar(16, Kind.STRING_REF)),
    ControlValueType.CONTROL_UTF8: Case(Utf8Value),
    ControlValueType.CONTROL_BODE_PLOT: Case(BodePlot),
    ControlValueType.CONTROL_SMPTE_TIME: Case(SmpteTime),
    ControlValueType.CONTROL_SAMPLE_RATE: Case(SampleRateValue),
    ControlValueType.CONTROL_GPTP_TIME: Case(GptpTime),
    ControlValueType.CONTROL_VENDOR: Case(VendorValue),
}
"""What a descriptor's value_details hold, by control_value_type."""

CURRENT_VALUES: dict[int, Case] = {
    **{code: Case(CurrentNumbers, case.element) if case.element else case for code, case in VALUE_DETAILS.items()},
    ControlValueType.CONTROL_BODE_PLOT: Case(CurrentPoints),
}
"""What the `values` of a control, mixer or matrix command hold, by the control_value_type of its descriptor."""

ValueDetails = Annotated[Record | Partial, Variant(VALUE_DETAILS, Opaque, "control_value_type", "values_offset")]


def read_values(control_value_type: int, values: bytes) -> Record | None:
    """The `values` of a command as a record of CURRENT_VALUES; None if they are not values of that type."""
    case = CURRENT_VALUES.get(control_value_type)
    if case is None:
        return None
    record, stop = Reader(values).record(case.record, 0, len(values), case.element)
    return record if isinstance(record, Record) and stop == len(values) else None


def current_numbers(record: Record | Partial | None) -> tuple[float, ...]:
    """The current values in value details or in what `read_values` returned; none if they are not numbers."""
    if isinstance(record, LinearValues):
        return tuple(value.current for value in record.values)
    if isinstance(record, SelectorValue):
        return (record.current,)
    return record.current_values if isinstance(record, ArrayValues | CurrentNumbers) else ()


def units_of(details: Record | Partial) -> tuple[int, ...]:
    """The units field of each value that value details describe. One alone applies to all the values."""
    if isinstance(details, LinearValues):
        return tuple(value.unit for value in details.values)
    if isinstance(details, SelectorValue):
        return details.units
    return (details.unit,) if isinstance(details, ArrayValues) else ()


def split_units(units: int) -> tuple[int, str]:
    """A units field's power of ten and symbol."""
    code = units & 0xFF
    return int.from_bytes(units.to_bytes(2)[:1], signed=True), UNITS.get(code, f"unit 0x{code:02x}")


def quantity(value: float, units: int = 0) -> str:
    """A control's value in its units: -600 tenths of a decibel are "-60 dB"."""
    power, symbol = split_units(units)
    number = str(value) if isinstance(value, int) and not power else f"{value * 10.0**power:.7g}"
    return f"{number} {symbol}".rstrip()
