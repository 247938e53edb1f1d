"""Wireshark's own dissector, through pyshark, reads the same values wherever both decode a field."""

from collections import Counter, defaultdict

import dpkt
from hypothesis import given, settings

from avdecc_analyze.protocol.avdecc import flags
from avdecc_analyze.protocol.avdecc.codec import decode, encode
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.protocol.display import present
from tests.protocol.traffic import avdecc_frames, every_layout
from tests.support import CORPUS, SAMPLES

# Wireshark's names for our fields, where they differ.
OURS = {
    "controller_guid": "controller_entity_id",
    "target_guid": "target_entity_id",
    "talker_guid": "talker_entity_id",
    "listener_guid": "listener_entity_id",
    "owner_guid": "owner_id",
    "locked_guid": "locked_id",
    "status_field": "status",
    "dest_mac": "stream_dest_mac",
    "vlan_id": "stream_vlan_id",
    "u_flag": "u",
    "configuration": "configuration_index",
    "stream_format64": "stream_format",
    "clock_source_id64": "clock_source_identifier",
    "clock_domain_id": "clock_domain_index",
    "avb_interface_id": "avb_interface_index",
    "jack_id": "jack_index",
    "clock_source_location_id": "clock_source_location_index",
    "target_descriptor_id": "target_descriptor_index",
    "current_sample_rate": "current_sampling_rate",
    "sample_rates_offset": "sampling_rates_offset",
    "sample_rates_count": "sampling_rates_count",
    "base_audio_map": "base_map",
    "num_audio_maps": "number_of_maps",
    "num_demultiplexer": "number_of_demultiplexers",
    "am824_label": "format",
    "as_path_count": "count",
    "get_as_info_clock_id": "path_sequence",
    "key_eui": "key_id",
    "backedup_talker_guid": "backedup_talker_entity_id",
    "backedup_talker_unique": "backedup_talker_unique_id",
    "msrp_mapping_traffic_class": "traffic_class",
    "msrp_mapping_priority": "priority",
    "msrp_vlan_id": "vlan_id",
    **{f"backup_talker_guid_{n}": f"backup_talker_entity_id_{n}" for n in range(3)},
    **{f"backup_talker_unique_{n}": f"backup_talker_unique_id_{n}" for n in range(3)},
    **{f"avb_info_{name}": name for name in ("gptp_grandmaster_id", "propagation_delay", "gptp_domain_number")},
    **{f"matrix_{name}": name for name in ("region_width", "region_height", "rep", "direction", "value_count")},
    **{f"num_{name}": f"number_of_{name}" for name in ("signal_selectors", "mixers", "matrices", "splitters")},
    **{f"num_{name}": f"number_of_{name}" for name in ("combiners", "multiplexers", "transcoders")},
    "matrix_item_offset": "item_offset",
    "stream_packets_rx": "frames_rx",
}
# Its faults and its other uses of a name, with the commands or descriptors in which they show.
WRONG = {
    "buffer_length": ("STREAM_INPUT", "STREAM_OUTPUT"),  # It reads 2 of the 4 bytes.
    "stream_packets_rx": ("GET_COUNTERS",),  # It reads the next counter.
    "length": ("MEMORY_OBJECT",),  # It reads maximum_length.
    "fmt": "*",  # Its mask is one bit too far right.
    "stream_format": "*",  # Only a heading there: stream_format64 has the value.
    "color_space": ("GET_VIDEO_FORMAT", "SET_VIDEO_FORMAT"),  # It reads 1 of the 2 bytes.
    "keychain_id": "*",  # Likewise.
    "key_type": "*",  # It has the packing of IEEE 2013.
    "key_length": "*",
    "signal_type": ("MATRIX_SIGNAL",),  # It swaps the count and the offset.
    "signal_index": ("MATRIX_SIGNAL",),
}
FLAG_NAMES = {name for enum in vars(flags).values() for name in getattr(enum, "__members__", ())}


def flatten(nodes, found):
    for node in nodes:
        if node.kind == "list" and node.children and node.children[0].kind == "value":
            found[node.label] += [child.value for child in node.children]
            for child in node.children:
                flatten(child.children, found)
        else:
            if node.kind == "value":
                found[node.label.lower()].append(node.value)
                if node.label.endswith(("flags", "capabilities")):
                    found["flags set"] += [(node.label, flag) for flag in node.meaning.split(" | ")]
            flatten(node.children, found)
    return found


def plain(value):
    """Numbers as numbers, whether they come as decimals, hex or bytes with colons."""
    if not isinstance(value, str):
        return value
    try:
        return int(value.replace(":", ""), 16) if ":" in value else int(value, 0)
    except ValueError:
        return {"True": 1, "False": 0}.get(value, value)


def dissect(pyshark, pdus, path):
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file)
        for data in pdus:
            writer.writepkt(bytes(12) + b"\x22\xf0" + data, 0)
    with pyshark.FileCapture(str(path), keep_packets=False) as capture:
        packets = [{field.name: field.all_fields for field in p.ieee17221._all_fields.values()} for p in capture]
    return zip(pdus, packets, strict=True)


def compare(pyshark, pdus, path):
    """How often each field agreed. Any disagreement fails."""
    agreed, differences = Counter(), {}
    for data, packet in dissect(pyshark, pdus, path):
        pdu = decode(data)
        ours = flatten(present.tree(pdu), defaultdict(list))
        for value_type in ours.get("control_value_type", [])[:1]:  # It leaves the two flags in.
            ours["control_value_type"] = [ours["read_only"][0] << 15 | ours["value_unknown"][0] << 14 | value_type]
        ours["units"] = ours["unit"]  # Not a selector's: it steps through those in the wrong width.
        subject = present.name(pdu)
        if subject.endswith("_DESCRIPTOR") and ours.get("descriptor_type"):
            subject = DescriptorType(ours["descriptor_type"][0]).name if ours["descriptor_type"][0] < 41 else subject
        for key, fields in packet.items():
            name = key.removeprefix("ieee17221.")
            mine = [plain(value) for value in ours.get(OURS.get(name, name), [])]
            word, _, flag = name.upper().partition(".")
            flag = flag.replace("_SOURCE", "_SINK") if word == "LISTENER_CAPABILITIES" else flag
            flag += "_SUPPORTED" if word == "ENTITY_CAPABILITIES" and flag.startswith("CLASS_") else ""
            if flag in FLAG_NAMES and (words := [(a, b) for a, b in ours["flags set"] if a.upper().endswith(word)]):
                mine = [int(any(flag == found for _, found in words))]
            if not mine or subject in WRONG.get(name, ()) or WRONG.get(name) == "*":
                continue
            theirs = [plain(field.show) for field in fields]
            if isinstance(mine[0], str) and not (mine[0].isascii() and mine[0].isprintable()):
                continue  # It reads names as ASCII.
            if theirs[: len(mine)] == mine[: len(theirs)]:
                agreed[name] += 1
            else:
                differences[name, subject] = mine[:3], theirs[:3]
    assert not differences, "\n".join(f"{key}: {values}" for key, values in sorted(differences.items()))
    return agreed


def test_recorded_traffic(pyshark, tmp_path):
    paths = [*SAMPLES.glob("*.pcapng"), *CORPUS.glob("*/*.pcap*")]
    pdus = (frame.payload for path in sorted(paths) for frame in avdecc_frames(path))
    # One of each, apart from counters of time and sequence.
    distinct = {data[:4] + data[22:36] + data[40:48] + data[50:]: data for data in pdus}
    agreed = compare(pyshark, list(distinct.values()), tmp_path / "recorded.pcap")
    assert len(agreed) >= 130


def test_every_layout(pyshark, tmp_path):
    pdus = []
    for strategy in every_layout().values():
        drawn = []

        @settings(max_examples=4)
        @given(strategy)
        def draw(pdu):
            drawn.append(encode(pdu))  # noqa: B023

        draw()
        pdus += drawn[-2:]
    agreed = compare(pyshark, pdus, tmp_path / "layouts.pcap")
    assert len(agreed) >= 150
