"""All that is said of each sample is pinned. Read the difference before `pytest --snapshot-update` accepts it."""

import json

import pytest
from syrupy.extensions.single_file import SingleFileSnapshotExtension, WriteMode

from tests.cli.program import run
from tests.support import SAMPLES

each_sample = pytest.mark.parametrize("sample", sorted(path.stem for path in SAMPLES.glob("*.pcapng")))


class TextFile(SingleFileSnapshotExtension):
    file_extension = "txt"
    _write_mode = WriteMode.TEXT


@pytest.fixture
def pinned(snapshot):
    return snapshot.use_extension(TextFile)


def lines(report):
    """A line for each finding, entity and connection. Which rules were not exercised follows from the rest."""
    for entity in report["entities"]:
        entity["coverage"] = {
            outcome: " ".join(sorted(entity["coverage"][outcome])) for outcome in ("failed", "passed")
        }
    for section, rows in report.items():
        if isinstance(rows, list):
            yield f"{section}:"
            yield from (json.dumps({key: value for key, value in row.items() if key != "capture"}) for row in rows)


@each_sample
def test_json(sample, pinned):
    report = json.loads(run(f"{sample}.pcapng", "--json", "-", cwd=SAMPLES).out)
    assert "\n".join(lines(report)) == pinned


@each_sample
@pytest.mark.parametrize("command", ["check", "entities", "connections"])
def test_terminal(command, sample, pinned):
    assert run(command, f"{sample}.pcapng", cwd=SAMPLES).out == pinned


@pytest.mark.parametrize("command", ["check", "network", "connections"])
def test_the_venue(command, pinned):
    assert run(command, "venue.pcapng.gz", cwd=SAMPLES).out == pinned
