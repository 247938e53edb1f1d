"""AVDECC frames from captures, and made-up ones of every declared layout."""

from hypothesis import strategies as st

from avdecc_analyze.capture import Frame, open_capture
from avdecc_analyze.capture.items import AVTP
from avdecc_analyze.protocol.aem.command_table import AEM_PAYLOADS
from avdecc_analyze.protocol.aem.commands import ReadDescriptorResponse
from avdecc_analyze.protocol.aem.control_types import ControlValueType
from avdecc_analyze.protocol.aem.controls import VALUE_DETAILS
from avdecc_analyze.protocol.aem.descriptor_table import DESCRIPTORS, UNASSIGNED_DESCRIPTORS
from avdecc_analyze.protocol.aem.descriptors import ControlDescriptor
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import AECP_MESSAGES, AemPdu, MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType, MvuCommand, Subtype
from avdecc_analyze.protocol.avdecc.mvu import MVU_PAYLOADS
from avdecc_analyze.protocol.schema.fields import Data, Kind, Scalar
from avdecc_analyze.protocol.schema.layout import layout_of
from avdecc_analyze.protocol.schema.records import ControlPdu, Payload, Variant

ASSIGNED = {"GPTP_DOMAIN": 0x100, "VENDOR": 0x101}
# A PDU with any other values here has a problem, or another layout.
KEPT = ("subtype", "sv", "version", "message_type", "status", "control_data_length")


def avdecc_frames(path):
    frames = (item for item in open_capture(path) if isinstance(item, Frame) and item.ethertype == AVTP)
    return [frame for frame in frames if frame.payload and frame.payload[0] in list(Subtype)]


def scalars(scalar):
    if scalar.kind is Kind.TEXT:
        return texts()
    if scalar.kind in (Kind.MAC, Kind.IP):
        return st.binary(min_size=scalar.bits // 8, max_size=scalar.bits // 8)
    if scalar.kind is Kind.FLOAT:
        return st.floats(width=scalar.bits, allow_nan=False)
    lowest = -(1 << scalar.bits - 1) if scalar.kind is Kind.INT else 0
    return st.integers(lowest, lowest + (1 << scalar.bits) - 1)


def texts():
    return st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=16)


@st.composite
def records(draw, cls, element=None, response=False, shape=None, count=None, **given):
    """A faultless record in any of its forms, with its counts and offsets left to the encoder."""
    shape = shape or draw(st.sampled_from(layout_of(cls, element).shapes))
    derived = {name for part in shape.parts for name in (part.spec.offset, getattr(part.spec, "count", None))}
    values = {}
    for field in shape.fields:
        header = field.name in KEPT and (issubclass(cls, ControlPdu) or field.name == "status")
        if field.name not in derived and not header and field.name != "number_of_values":
            values[field.name] = draw(scalars(field.scalar))
    values.update(given)
    for part in shape.parts:
        if part.name not in given:
            values[part.name] = draw_part(draw, part, values, shape, element, response, count)
            if isinstance(part.spec, Variant | Payload):
                values.update(values.pop(part.name))
    return cls(**values)


def draw_part(draw, part, values, shape, element, response, count):
    spec = part.spec
    if isinstance(spec, Payload):
        code = draw(st.sampled_from(sorted(spec.shapes)))
        cls = spec.shapes[code].response if response else spec.shapes[code].command
        return {"command_type": code, part.name: draw(records(cls, response=response))}
    if isinstance(spec, Variant):
        if not spec.by:
            code = draw(st.sampled_from(sorted(spec.cases)))
            return {part.name: draw(records(spec.cases[code].record, descriptor_type=code))}
        code = values[spec.by] if values[spec.by] in spec.cases else draw(st.sampled_from(sorted(spec.cases)))
        counted = any(field.name == "number_of_values" for field in shape.fields)
        case = spec.cases[code]
        return {spec.by: code, part.name: draw(records(case.record, case.element, count=None if counted else 1))}
    if isinstance(spec, Data):
        return draw(texts() if spec.text else st.binary(max_size=12))
    items = scalars(part.item) if isinstance(part.item, Scalar) else records(part.item, element, response)
    size = spec.count if isinstance(spec.count, int) else count
    return tuple(draw(st.lists(items, min_size=size or 0, max_size=size or 3)))


def read_response(descriptor):
    return AemPdu(message_type=1, payload=ReadDescriptorResponse(descriptor=descriptor))


def every_layout():
    """A strategy for PDUs, by name, for each form of every PDU, payload, descriptor and control value type."""
    found = {}

    def add(name, cls, wrap, **arguments):
        for shape in layout_of(cls).shapes:
            found[f"{name}-{shape.size}"] = records(cls, shape=shape, **arguments).map(wrap)

    for cls in (Adpdu, Acmpdu, *AECP_MESSAGES.values()):
        add(cls.__name__, cls, lambda pdu: pdu, **({"protocol_id": 1} if hasattr(cls, "protocol_id") else {}))
    for pdu, names, table, first in ((AemPdu, AemCommand, AEM_PAYLOADS, 0), (MvuPdu, MvuCommand, MVU_PAYLOADS, 6)):
        for code, shapes in table.items():
            for response, cls in enumerate((shapes.command, shapes.response)):

                def wrap(payload, pdu=pdu, code=code, message_type=first + response):
                    return pdu(message_type=message_type, command_type=code, payload=payload)

                add(f"{names(code).name}-{'response' if response else 'command'}", cls, wrap, response=response)
    for code, case in DESCRIPTORS.items():
        add(DescriptorType(code).name, case.record, read_response, descriptor_type=code)
    for name, code in ASSIGNED.items():
        add(name, UNASSIGNED_DESCRIPTORS[name], read_response, descriptor_type=code)
    for code in VALUE_DETAILS:
        given = {"descriptor_type": DescriptorType.CONTROL, "control_value_type": code}
        add(ControlValueType(code).name, ControlDescriptor, read_response, **given)
    return found
