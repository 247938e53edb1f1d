"""docs/limits.md leaves no limit out."""

from docs.generate import limit_docs

OF_THE_STANDARD = {"rules.aem.presentation_time._MAX_OFFSET"}


def test_every_limit_has_a_row():
    assert limit_docs.unlisted() <= OF_THE_STANDARD, f"add a row to {limit_docs.TEMPLATE.name}"


def test_a_new_limit_is_noticed(monkeypatch, tmp_path):
    (tmp_path / "new.py").write_text("MAX_ONE, MAX_TWO = 1, 2\nMAX_THREE: int = 3\n")
    (tmp_path / "script.lua").write_text("local MAX_FOUR = 4\n")
    monkeypatch.setattr(limit_docs, "PACKAGE", tmp_path)
    assert limit_docs.unlisted() == {"new.MAX_ONE", "new.MAX_TWO", "new.MAX_THREE", "script.MAX_FOUR"}


def test_the_values_come_from_the_constants(monkeypatch):
    monkeypatch.setattr("avdecc_analyze.capture.limits.MAX_INTERFACES", 12_345)
    monkeypatch.setattr("avdecc_analyze.capture.limits.MAX_FRAME_BYTES", 3 << 20)
    page = limit_docs.page()
    assert "| interfaces | 12,345 |" in page
    assert "| size of a frame | 3 MiB |" in page
    assert "{" not in page
