"""In real tshark, the dissector reads what the Python decoder reads: values, meanings, problems and the Info column."""

import random
import re
from ipaddress import ip_address
from itertools import count

import pytest
from hypothesis import given, settings

from avdecc_analyze.protocol.aem.commands import Counters, StreamFormatPayload, StreamInfo
from avdecc_analyze.protocol.aem.counters import COUNTER_NAMES
from avdecc_analyze.protocol.aem.formats import FORMAT_LAYOUTS
from avdecc_analyze.protocol.avdecc.aecp import AemPdu
from avdecc_analyze.protocol.avdecc.codec import Decoder, encode
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.display import present
from avdecc_analyze.wireshark.tables import tables
from tests.protocol.traffic import ASSIGNED, avdecc_frames, every_layout
from tests.support import CORPUS, SAMPLES, needs_corpus
from tests.wireshark.tshark import pcap

DECODER = Decoder(ASSIGNED)
CODES = [f"-oavdecc.{name.lower()}_type:{code:#x}" for name, code in ASSIGNED.items()]
TYPES = tables()["filter_types"] | {"extension": "bytes", "trailing": "bytes"}
DERIVED = ("counters.", "signal_presence", "fc_status")
LABEL_LENGTH = 200  # Wireshark cuts labels a little later.


def legible(text):
    """Lua has no Unicode tables, so it escapes fewer rare characters than Python; Wireshark escapes some itself."""
    text = re.sub(r"\\(u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})", "\ufffd", text)
    return "".join(character if character.isprintable() else "\ufffd" for character in text)


def comparable(name, value):
    """A value from either side in one form."""
    kind = TYPES.get(name, "uint32")
    if "int" in kind:
        return int(str(value), 0)
    if kind == "double":
        return f"{float(value):.12g}".replace("-nan", "nan")
    if kind == "ipv6":
        address = ip_address(value)
        return str(getattr(address, "ipv4_mapped", None) or address)
    if kind == "string":  # XML has its own ways with control characters. The label shows them exactly.
        return re.sub(r"\\x[0-9a-f]{1,2}|\\[abfnrtv]|[\0-\x20\x7f\ufffe\uffff\ufffd\\]", "", value)[:LABEL_LENGTH]
    return value.replace(":", "")


def expected_leaves(nodes, parent=""):
    for node in nodes:
        name = (
            parent if node.label.isdigit() else f"counters.{node.label.lower()}" if parent == "counters" else node.label
        )
        if node.kind == "value" and not (node.value == "" and TYPES[name] == "bytes"):
            yield name, comparable(name, node.value), node.text
        if name != "counters_block":
            yield from expected_leaves(node.children, name)


def shown_leaves(element):
    for field in element:
        name = field.get("name").removeprefix("avdecc.")
        container = TYPES.get(name) == "bytes" and (
            len(field) or not re.search(r": [0-9a-f]{2}", field.get("showname"))
        )
        if (name in TYPES or name.startswith(DERIVED)) and not container:
            value = field.get("value") if TYPES.get(name) == "bytes" else field.get("show")
            yield name, comparable(name, value), field.get("showname").partition(": ")[2]
        if not field.get("showname", "").startswith("current: "):  # That takes an earlier frame's descriptor.
            yield from shown_leaves(field)


def merged(leaves, labels):
    """Bytes are left over in one piece in Python, and in one for each place in Wireshark."""
    result = []
    for name, value, label in leaves:
        if name in ("extension", "trailing") and result and result[-1][0] == name:
            value = result.pop()[1] + value
        own = labels and TYPES.get(name, "bytes") not in ("bytes", "ether", "ipv6")
        result.append((name, value, legible(label)[:60] if own else None))
    return result


def blocks(fields):
    if isinstance(fields, dict):
        yield from fields.get("counters_block", ())
    for inner in fields.values() if isinstance(fields, dict) else fields if isinstance(fields, list) else ():
        yield from blocks(inner)


def assert_same_tree(tree, pdu, labels):
    shown = list(shown_leaves(tree))
    assert [value for name, value, _ in shown if name == "counters_block"] == list(blocks(present.to_fields(pdu)))
    shown = [leaf for leaf in shown if leaf[0] != "counters_block"]
    assert merged(shown, labels) == merged(expected_leaves(present.tree(pdu)), labels)
    experts = {
        field.get("name").removeprefix("avdecc.expert.") for field in tree.iter() if ".expert." in field.get("name")
    }
    own = {kind for kind in experts if not kind.startswith("_ws.")} - {"failure", "retry", "unknown"}
    assert own == {problem.kind.value for problem in pdu.problems}


def strangers(pdus):
    """Each under an entity ID of its own, so that the dissector learns nothing from one frame for the next."""
    for number, (data, missing) in zip(count(0xABC << 40), pdus):
        yield (data[:4] + number.to_bytes(8) + data[12:])[: len(data)], missing


def with_length(data, size):
    return data[:2] + (data[2] >> 3 << 11 | size - 12).to_bytes(2) + data[4:size]


def cut(data, size, how):
    """By the snap length, on the wire, or with a control_data_length to match."""
    if how == 2 and size >= 12:
        return with_length(data, size), 0
    return data[:size], len(data) - size if how == 0 else 0


def damaged(data, rng):
    for how in range(3):
        yield cut(data, rng.randrange(12, len(data)), how)
    yield with_length(data + rng.randbytes(6), len(data) + 6), 0
    for status in (1, 7):  # Refusals that echo the command, and that do not.
        yield data[:1] + bytes([data[1] | 1, data[2] & 7 | status << 3]) + data[3:], 0
    start = rng.randrange(1, len(data))
    yield data[:start] + rng.randbytes(4) + data[start + 4 :], 0
    yield data[:30] + bytes(rng.choice((0, 0, 0, 1, 2, 140, 255)) for _ in data[30:]), 0


def rarities(rng):
    """What random values would seldom hit: each kind of stream format, named counters, and a draft's stream info."""
    values = [0x0205022002006000, 0x0215022010006000, 0x0205050600400000, 0x041060010000BB80, 0x00A0020840000800]
    values += [value << 48 | rng.getrandbits(64) & ~(mask << 48) for mask, value, _ in FORMAT_LAYOUTS for _ in range(8)]
    values += [0x0200 << 48 | nsr << 48 | (nsr % 6) << 40 | 24 << 32 | 0x2006000 for nsr in range(12)]
    payloads = [(AemCommand.GET_STREAM_FORMAT, StreamFormatPayload(stream_format=value)) for value in values]
    for code in COUNTER_NAMES:
        for valid in (0, 0x1F, 0xC000FF, 0xFFFFFFFF):
            block = tuple(rng.getrandbits(32) for _ in range(32))
            payloads.append((AemCommand.GET_COUNTERS, Counters(code, counters_valid=valid, counters_block=block)))
    for spare in ((0, 0), (0x45, 0), (0, 0x27), (1, 1)):
        info = StreamInfo(flags=0x01C00000, reserved=spare[0], reserved_2=spare[1])
        payloads.append((AemCommand.GET_STREAM_INFO, info))
    return [encode(AemPdu(message_type=1, command_type=code, payload=payload)) for code, payload in payloads]


@pytest.fixture(scope="module")
def examples():
    """A few faultless PDUs of every form of every layout, the longest last."""

    def draw(strategy):
        found = []
        settings(max_examples=3, database=None)(given(strategy)(lambda pdu: found.append(encode(pdu))))()
        return sorted(found, key=lambda data: (len(data), -data.count(0)))

    return [draw(strategy) for strategy in every_layout().values()]


def test_every_layout_whole_and_damaged_has_the_same_tree(tshark, examples):
    rng = random.Random(1722)
    whole = [data for some in examples for data in some[-2:]] + rarities(rng)
    pdus = [(data + bytes(3), 0) for data in whole] + [bad for some in examples for bad in damaged(some[-1], rng)]
    pdus = list(strangers(pdus))
    capture = tshark.put("layouts.pcap", pcap(pdus))
    decoded = [DECODER.decode(*pdu) for pdu in pdus]
    for (_, tree), pdu in zip(tshark.trees(capture, CODES), decoded, strict=True):
        assert_same_tree(tree, pdu, labels=True)
    assert_same_info(tshark, capture, decoded)


def assert_same_info(tshark, capture, decoded):
    for line, pdu in zip(tshark.info(capture, CODES), decoded, strict=True):
        line = re.sub(r" \[retry of frame \d+]$", "", line)
        assert legible(line).strip() == legible(present.summary(pdu))


def test_every_layout_cut_at_every_byte_has_the_same_line(tshark, examples):
    """The Info column is written last, so it also shows that no Lua error came before."""
    longest = {
        data[:2] + data[22:24] + data[28:30] * (data[23] == 4) + len(data).to_bytes(2): data for *_, data in examples
    }
    pdus = list(strangers(cut(data, size, size % 3) for data in longest.values() for size in range(2, len(data))))
    capture = tshark.put("cuts.pcap", pcap(pdus))
    assert_same_info(tshark, capture, [DECODER.decode(*pdu) for pdu in pdus])


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("*.pcap*")), ids=lambda path: path.name)
def test_a_sample_has_the_same_values(tshark, sample):
    frames = {frame.number: frame for frame in avdecc_frames(sample)}
    trees = dict(tshark.trees(tshark.put(sample.name, sample.read_bytes())))
    assert list(trees) == list(frames)
    for number, tree in trees.items():
        assert_same_tree(tree, DECODER.decode(frames[number].payload, frames[number].missing), labels=False)


@needs_corpus
def test_the_corpus_has_no_lua_error(tshark):
    frames = (frame for path in sorted(CORPUS.glob("*/*.pcap*")) for frame in avdecc_frames(path))
    # Most of the PDUs differ from another only in their controller and sequence ID.
    distinct = {frame.payload[:12] + frame.payload[22:]: (frame.payload, frame.missing) for frame in frames}
    capture = tshark.put("corpus.pcap", pcap(distinct.values()))
    assert len(distinct) > 500
    assert tshark.fields(capture, "frame.number", where="_ws.lua.error || !avdecc.pdu_name") == []
