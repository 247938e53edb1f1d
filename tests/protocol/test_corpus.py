"""Real traffic, and la_avdecc's reading of it."""

import json
from collections import Counter

import pytest

from avdecc_analyze.protocol.aem.commands import ReadDescriptorResponse
from avdecc_analyze.protocol.avdecc.codec import decode, encode
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.protocol.display import present
from avdecc_analyze.protocol.display.values import eui64, mac
from avdecc_analyze.protocol.schema.records import field_of
from tests.protocol.traffic import avdecc_frames
from tests.support import CORPUS, SAMPLES, needs_corpus

OPENAVNU = {
    ("READ_DESCRIPTOR", "overrun"),
    *((name, "long") for name in ("GET_AUDIO_MAP", "GET_AVB_INFO", "GET_AS_PATH", "GET_MAX_TRANSIT_TIME")),
}
PIPEWIRE = {
    ("GET_DYNAMIC_INFO", "short"),  # It answers an empty command with bytes that are not records.
    *((name, "long") for name in ("SET_STREAM_FORMAT", "SET_SAMPLING_RATE", "SET_CLOCK_SOURCE")),
}
EMPTY_COMMANDS = {("READ_DESCRIPTOR", "short"), ("AUTH_GET_KEYCHAIN_LIST", "short")}
FAULTS = {
    "02:00:00:00:0a:01": PIPEWIRE,
    "02:00:00:00:0a:02": PIPEWIRE,
    "02:00:00:00:0b:01": OPENAVNU,
    "02:00:00:00:0b:02": OPENAVNU,
    "4a:0b:b2:d9:6a:d3": {("ENTITY_AVAILABLE", "length"), ("AEM_RESPONSE", "length")},
    "c0:47:0e:16:7b:89": {("ENTITY_AVAILABLE", "overrun")},
    "c0:47:e0:ff:e1:67": {("ENTITY_AVAILABLE", "reserved"), *EMPTY_COMMANDS},
    "48:0b:b2:d9:6a:d3": EMPTY_COMMANDS,  # It echoes those.
}
RME = "48:0b:b2:d9:6a:d2"  # It leaves old bytes after the end of a name, which a round trip loses.


@pytest.mark.parametrize(
    "path", [*sorted(SAMPLES.glob("*.pcapng")), *sorted(CORPUS.glob("*/*.pcap*"))], ids=lambda p: p.name
)
def test_nothing_is_left_over_unless_the_sender_is_at_fault(path):
    for frame in avdecc_frames(path):
        pdu, sender = decode(frame.payload, frame.missing), mac(frame.source)
        faults = {(present.name(pdu), problem.kind.value) for problem in pdu.problems}
        assert faults <= FAULTS.get(sender, set()), (frame.number, sender)
        if not faults and not (sender == RME and present.name(pdu) == "GET_NAME"):
            assert encode(pdu) == frame.payload[: 12 + pdu.control_data_length], frame.number


# la_avdecc's names for our fields, where they differ.
RENAMED = {
    "backedup_talker_unique": ["backedup_talker_unique_id"],
    "control_counts": ["number_of_controls"],
    "flags": ["port_flags", "interface_flags"],
    "locale_id": ["locale_identifier"],
    "_base_string_descriptor (informative)": ["base_strings"],
    "stream_format": ["current_format"],
}
# What it learns from other commands than READ_DESCRIPTOR.
LEARNT = {
    *("as_path", "avb_interface_info", "counters", "gptp_domain_number", "gptp_grandmaster_id", "dynamic_mappings"),
    *("media_clock_reference_info", "default_media_clock_priority", "connected_talker", "connection_state"),
    *("stream_dynamic_info", "stream_running", "presentation_time_offset"),
}


def viewed_descriptors(node, kind=None):
    """(type, index, values) of each descriptor in la_avdecc's tree."""
    if kind:
        values = {**(node.get("dynamic") or {}), **node.get("static", {})}
        yield DescriptorType[kind], node.get("_index (informative)", 0), values
    for key, children in node.items():
        if key.endswith(("_descriptor", "_descriptors")) and children:
            for child in children if isinstance(children, list) else [children]:
                yield from viewed_descriptors(child, key.rpartition("_")[0].upper())


def as_viewed(fields, name, like):
    """One of our JSON fields, written as la_avdecc writes it."""
    value, text = fields[name], fields.get(f"{name}_text", "")
    if name.endswith("flags"):
        return text.split(" | ") if value else None
    if name in ("localized_description", "vendor_name_string", "model_name_string"):
        return None if value == 0xFFFF else {"offset": value >> 3, "index": value & 7}
    if name == "mappings":
        return [{key.removeprefix("mapping_"): item for key, item in mapping.items()} for mapping in value]
    if name == "descriptor_counts":
        return sorted([count["descriptor_type_text"], count["count"]] for count in value)
    if name == "control_value_type":
        return {"read_only": bool(fields["read_only"]), "unknown": bool(fields["value_unknown"]), "value_type": text}
    if name.endswith(("sampling_rate", "sampling_rates")):
        return [f"0x{rate:08x}" for rate in value] if isinstance(value, list) else f"0x{value:08x}"
    if name.startswith("log_"):
        return value & 0xFF
    return text if isinstance(like, str) and isinstance(value, int) else value


def comparable(value):
    """Sets are lists in any order there, and hex is in capitals."""
    if isinstance(value, list):
        return sorted({json.dumps(comparable(item), sort_keys=True) for item in value})
    return value.lower() if isinstance(value, str) and (value.startswith("0x") or value.count(":") == 5) else value


@needs_corpus
@pytest.mark.parametrize(("scenario", "at_least"), [("milan-enumerate", 550), ("openavnu-connect", 100)])
def test_descriptors_equal_the_controllers_view(scenario, at_least):
    ours = {}
    for frame in avdecc_frames(CORPUS / "recorded" / f"{scenario}.bridge.pcapng"):
        pdu = decode(frame.payload)
        if isinstance(field_of(pdu, "payload"), ReadDescriptorResponse):
            fields = present.to_fields(pdu)["payload"]["descriptor"]
            ours[eui64(pdu.target_entity_id), fields["descriptor_type"], fields["descriptor_index"]] = fields
    compared = Counter()
    for entity in json.loads((CORPUS / "recorded" / f"{scenario}.controller-view.json").read_text())["entities"]:
        entity_id = entity["adp_information"]["common"]["entity_id"].lower()
        for kind, index, view in viewed_descriptors(entity.get("entity_model") or {}):
            fields = ours[entity_id, kind, index]
            for key in view.keys() - LEARNT:
                theirs = view[key]
                if key == "strings":
                    mine = [fields[f"string_{number}"] for number in range(7)]
                    assert mine == theirs
                elif key == "values":
                    limits = ("minimum", "maximum", "step", "default")
                    pairs = zip(fields["value_details"]["values"], theirs["values"], strict=True)
                    assert all(a[limit] == b[limit] for a, b in pairs for limit in limits)
                else:
                    name = next(name for name in RENAMED.get(key, [key]) if name in fields)
                    assert comparable(as_viewed(fields, name, theirs)) == comparable(theirs), (kind, index, key)
                compared[kind] += 1
    assert compared.total() >= at_least
