"""What is fuzzed. Each target takes any bytes, and raises only for a fault of ours."""

import io
import json
import zlib
from contextlib import suppress
from unittest import mock
from xml.etree import ElementTree

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import CaptureError, Frame, annotate, chains, merge, open_capture
from avdecc_analyze.protocol.avdecc.codec import Decoder
from avdecc_analyze.protocol.display import present
from avdecc_analyze.protocol.display.frames import dissect
from avdecc_analyze.report import html
from avdecc_analyze.report.data.entities import describe_entity
from avdecc_analyze.report.data.installation import Overview
from avdecc_analyze.report.data.messages import Messages, as_json, to_line
from avdecc_analyze.report.data.names import DistinctNames, Survey
from avdecc_analyze.report.data.result import summarise
from avdecc_analyze.report.files import csv as csv_report
from avdecc_analyze.report.files import json as json_report
from avdecc_analyze.report.files import junit as junit_report
from avdecc_analyze.report.terminal import check as terminal
from avdecc_analyze.report.terminal import connections as connections_text
from avdecc_analyze.report.terminal.entity_tree import tree
from avdecc_analyze.report.terminal.network import network_lines
from avdecc_analyze.report.terminal.text import Page
from tests.capture.build import MS, T0, pcap

_DECODER, _PAGE = Decoder(), Page(60, encoding="ascii")
_ETHERTYPES = 0x22EA, 0x88F5, 0x88F7, 0x22F0


def _source(data):
    return open_capture(io.BytesIO(data))


def files(data):
    """The readers of archives, containers, links and streams, and the writer. numpy must find the loop's records."""
    with suppress(CaptureError):
        with mock.patch.object(chains, "pays", lambda piece, at: len(piece) - at >= 64):
            with_numpy = list(_source(data))
        assert with_numpy == list(_source(data))
        list(merge([_source(data), _source(data)]))
        annotate(io.BytesIO(data), io.BytesIO(), {1: ["first"], 3: ["third"]})


def wrappings(data):
    """Tunnels, tags, fragments and checksums. A link type and a snap length, then each packet behind its length."""
    packets, at = [], 3
    while at < len(data):
        size = int.from_bytes(data[at : at + 2]) % 2048
        packets.append((T0 + len(packets) * MS, data[at + 2 : at + 2 + size]))
        at += 2 + size
    content = pcap(packets, int.from_bytes(data[:2]) % 300, snap=int.from_bytes(data[2:3]) or None)
    with suppress(CaptureError):
        for item in (source := _source(content)):
            assert not isinstance(item, Frame) or (
                0 < item.number <= len(packets) and item.payload and item.missing >= 0
            )
        assert source.info.kinds.total() >= source.info.frames


def pdus(data):
    """Every decoder, and every way of showing a PDU. The first byte says how many the snap length cut."""
    missing, payload = max(0, data[0] - 200) if data else 0, data[1:]
    for ethertype in _ETHERTYPES:
        if shown := dissect(Frame(1, 0, bytes(6), None, ethertype, payload, missing)):
            shown.name(), shown.details(), shown.tree(), shown.fields()
    if payload.startswith((b"\xfa", b"\xfb", b"\xfc")):
        pdu = _DECODER.decode(payload, missing)
        present.summary(pdu)
        present.tree(pdu)
        json.loads(json_report.encode(present.to_fields(pdu)))


def machines(data):
    """The machines and rules, and one of the outputs: they take turns, since together they would take all the time."""
    with suppress(CaptureError):
        analysis = Analysis(_source(data), Options(observers=[html.Recorder, Survey]), lambda case: None).run()
        for warning in analysis.warnings():
            assert "fault in avdecc-analyze" not in warning, warning
        OUTPUTS[zlib.crc32(data) % len(OUTPUTS)](summarise(analysis), data)


def _written(module, result):
    module.write([result], output := io.BytesIO())
    return output.getvalue()


def _plain(lines):
    for line in lines:
        assert line.isascii() and line.lstrip("\n").isprintable(), line


def _report(result, _):
    _plain(terminal.render([result], _PAGE))
    _plain(terminal.render([result], _PAGE, verbose=True))
    _plain(connections_text.histories(result.connections, result.streams, result.names, _PAGE, False))
    overview = Overview(result.analysis, result.analysis.cases(), result.connections, result.names)
    _plain(network_lines(overview, result.findings, _PAGE, False))


def _tables(result, _):
    _written(csv_report, result)
    json.loads(_written(json_report, result))
    ElementTree.fromstring(_written(junit_report, result))


def _page(result, _):
    _written(html, result)


def _entities(result, _):
    survey = result.analysis.observers[-1]
    survey.complete()
    for entity in survey.everyone():
        state = describe_entity(entity, survey, "capture")
        json_report.encode(state)
        _plain([*_PAGE.tree(tree(state, False)), *_PAGE.tree(tree(state, True))])


def _messages(_, data):
    messages = Messages(_source(data), Options(), DistinctNames)
    for frame, pdu in messages:
        json_report.encode(as_json(frame, pdu, messages.context))
        _plain([to_line(frame, dissect(frame, messages.context), 0, _PAGE)])


OUTPUTS = _report, _tables, _page, _entities, _messages
TARGETS = {target.__name__: target for target in (files, wrappings, pdus, machines)}
