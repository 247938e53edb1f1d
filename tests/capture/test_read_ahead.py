"""A thread reads large files ahead."""

import threading

import pytest

from avdecc_analyze.capture import files, open_capture
from tests.capture.build import MS, T0, aecp, ethernet, pcapng, read

CONTENT = pcapng((T0 + n * MS, ethernet(aecp(n))) for n in range(300))


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "FIRST_READ_BYTES", 1000)
    monkeypatch.setattr(files, "READ_BYTES", 1000)
    (tmp_path / "large").write_bytes(CONTENT)
    return tmp_path / "large"


def test_the_items_are_the_same(path):
    assert list(open_capture(path)) == read(CONTENT)[0]


def test_the_items_are_the_same_where_no_thread_can_start(path, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert list(open_capture(path)) == read(CONTENT)[0]


def test_no_thread_is_left_when_reading_stops_early(path):
    before = set(threading.enumerate())
    events = open_capture(path).events()
    for _ in range(6):
        next(events)
    events.close()
    assert set(threading.enumerate()) <= before


def test_an_error_in_the_thread_stops_reading_with_a_warning(path, monkeypatch):
    def failing(file):
        yield from (file.read(1000) for _ in range(3))
        raise OSError(5, "Input/output error")

    monkeypatch.setattr(files, "_plain", failing)
    source = open_capture(path)
    assert len(list(source)) > 10
    assert source.info.warnings[0].endswith("Input/output error")
