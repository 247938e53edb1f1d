"""What is fuzzed. Each target takes any bytes, and raises only for a fault of ours."""

import io
import json
import zlib
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock
from xml.etree import ElementTree

from click.testing import CliRunner

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import CaptureError, Frame, annotate, chains, merge, open_capture
from avdecc_analyze.cli.connections import connections
from avdecc_analyze.cli.explain import explain
from avdecc_analyze.cli.network import network
from avdecc_analyze.cli.streams import streams
from avdecc_analyze.network import OUR_FAULT
from avdecc_analyze.protocol.avdecc.codec import Decoder
from avdecc_analyze.protocol.display import present
from avdecc_analyze.protocol.display.frames import dissect
from avdecc_analyze.report import html
from avdecc_analyze.report.data.entities import describe_entity
from avdecc_analyze.report.data.messages import Messages, as_json, to_line
from avdecc_analyze.report.data.names import DistinctNames, Survey
from avdecc_analyze.report.data.result import summarise
from avdecc_analyze.report.files import baseline, evidence
from avdecc_analyze.report.files import csv as csv_report
from avdecc_analyze.report.files import json as json_report
from avdecc_analyze.report.files import junit as junit_report
from avdecc_analyze.report.terminal import check as terminal
from avdecc_analyze.report.terminal.entity_tree import tree
from avdecc_analyze.report.terminal.text import Page
from tests.capture.build import MS, T0, pcap
from tests.cli.program import faulty

_DECODER, _PAGE = Decoder(), Page(60, encoding="ascii")
_ETHERTYPES = 0x22EA, 0x88F5, 0x88F7, 0x22F0
COMPARED = faulty("One").pcap()  # with each baseline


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
        OUTPUTS[zlib.crc32(data) % len(OUTPUTS)](data)


def baselines(data):
    """A report is either refused in one line, or can be shown in every output."""
    with TemporaryDirectory() as folder:
        (path := Path(folder, "report.json")).write_bytes(data)
        try:
            earlier = baseline.read(path)
        except ValueError:
            return
    result = _result(COMPARED, baseline=earlier)
    for show in _report, _tables, _page:
        show(result)


def _result(data, **options):
    """As in a live capture, so that the installation is reviewed on the way too."""
    analysis = Analysis(_source(data), Options(observers=[html.Recorder, Survey], **options), lambda case: None).run()
    result = summarise(analysis)
    _not_swallowed(result.capture.warnings)
    return result


def _not_swallowed(warnings):
    """The machines and the rules go on after an exception, and say so."""
    for warning in warnings:
        assert OUR_FAULT not in warning, warning


def _run(command, data, *arguments):
    """The standard output of a command on this capture. It may refuse, but in one line."""
    with TemporaryDirectory() as folder:
        (path := Path(folder, "in.pcap")).write_bytes(data)
        arguments = [each.format(folder) for each in arguments]
        done = CliRunner().invoke(command, [str(path), *arguments], catch_exceptions=False)
    _not_swallowed(done.stderr.splitlines())
    assert done.output.replace("\n", "").isprintable(), done.output
    assert not done.exit_code or command is explain, done.output
    return done.stdout


def _written(module, result):
    module.write([result], output := io.BytesIO())
    return output.getvalue()


def _plain(lines):
    for line in lines:
        assert line.isascii() and line.lstrip("\n").isprintable(), line


def _report(result):
    _plain(terminal.render([result], _PAGE))
    _plain(terminal.render([result], _PAGE, verbose=True))


def _tables(result):
    _written(csv_report, result)
    json.loads(_written(json_report, result))
    ElementTree.fromstring(_written(junit_report, result))


def _page(result):
    _written(html, result)


def _entities(result):
    survey = result.analysis.observers[-1]
    survey.complete()
    for entity in survey.everyone():
        state = describe_entity(entity, survey, "capture")
        json_report.encode(state)
        _plain([*_PAGE.tree(tree(state, False)), *_PAGE.tree(tree(state, True))])


def _messages(data):
    messages = Messages(_source(data), Options(), DistinctNames)
    for frame, pdu in messages:
        json_report.encode(as_json(frame, pdu, messages.context))
        _plain([to_line(frame, dissect(frame, messages.context), 0, _PAGE)])


def _check(data):
    result = _result(data)
    for show in _report, _tables, _entities:
        show(result)


def _html(data):
    _page(_result(data))


def _view(command, *arguments):
    """As text or as JSON, again by turns."""

    def show(data):
        if zlib.adler32(data) % 3:
            _run(command, data, *arguments)
        else:
            json.loads(_run(command, data, "--json"))

    return show


def _explain(data):
    frames = [each.frame for each in _result(data).findings] or [1]
    with mock.patch.object(evidence, "_EFFORT", 0):  # the search for the smallest file would take all the time
        _run(explain, data, str(frames[len(data) % len(frames)]), "--write", "{}/out.pcapng")


_VIEWS = _view(network), _view(network, "-v"), _view(streams, "--wav", "{}"), _view(connections)
OUTPUTS = _check, _html, _messages, _explain, *_VIEWS
TARGETS = {target.__name__: target for target in (files, wrappings, pdus, baselines, machines)} | {"networks": machines}
