"""The streams command."""

import sys
from collections import defaultdict
from pathlib import Path

import click

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import Source
from avdecc_analyze.cli import console
from avdecc_analyze.cli.options import entity_options, note_unknown_entities, one_source
from avdecc_analyze.machines.avtp.samples import Levels
from avdecc_analyze.machines.avtp.streams import Stream
from avdecc_analyze.report.data import streams as data
from avdecc_analyze.report.data.connections import connections
from avdecc_analyze.report.files import json as json_report
from avdecc_analyze.report.files.wav import WavWriter
from avdecc_analyze.report.terminal.streams import stream_pages
from avdecc_analyze.report.terminal.text import Page
from avdecc_analyze.rules.finding import Finding


@click.command(short_help="Show each stream's format, timing and levels; write its audio.")
@one_source
@entity_options
@click.option("--json", "in_json", is_flag=True, help="Write JSON.")
@click.option(
    "--wav",
    "directory",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write each audio stream to a WAV file in this directory, with silence for lost frames.",
)
def streams(source: Source, options: Options, in_json: bool, directory: Path | None) -> None:
    """Show each stream: its lost frames, timestamps, media clock and margin, and the level of each channel.

    '-' is standard input. --entity matches a stream's talker or a listener that is connected to it.
    """
    source.info.keeps_samples = True
    analysis = Analysis(source, options)
    network = analysis.network

    def is_wanted(stream: Stream) -> bool:
        listeners = (each.listener for each in network.connections.of_stream(stream.stream_id))
        return data.is_from(analysis, stream) or any(map(options.wants, listeners))

    levels = Levels(network.bus)
    writer = WavWriter(network.bus, directory, is_wanted) if directory else None
    if directory:
        directory.mkdir(parents=True, exist_ok=True)
    with console.reading(source):
        analysis.run()
    cases, found = analysis.cases(), defaultdict[tuple[str | None, bytes], list[Finding]](list)
    for case in cases:
        found[case.finding.subject, case.frame.source].append(case.finding)
    shown = []
    for stream in data.chosen(analysis, connections(analysis, cases)):
        summary = data.summary(analysis, stream)
        summary.channels = data.channel_summaries(levels.channels.get(stream, ()))
        summary.wav_files = [str(each) for each in writer.paths.get(stream, ())] if writer else []
        shown.append((summary, found[f"stream {summary.stream_id}", stream.source]))
    if in_json:
        findings = [each for _, own in shown for each in own]
        json_report.write_lists({"streams": [each for each, _ in shown], "findings": findings}, sys.stdout.buffer)
    else:
        console.show(stream_pages(shown, Page.of(sys.stdout)))
    notes = [*analysis.warnings(), *(writer.warnings() if writer else ())]
    if not len(network.streams):
        notes.append("it holds no stream frames; capture on the link of a talker or a listener, with no filter")
    elif shown and writer and not writer.paths:
        notes.append("no WAV file was written: the capture holds no audio stream with all its frames and samples")
    console.warn(source.info.name, notes)
    note_unknown_entities(options, [*shown, *analysis.entities()])
