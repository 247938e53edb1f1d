"""Where the tests find their inputs, and what they do when a tool is missing."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "samples"
CORPUS = ROOT.parent / "shared" / "captures"

needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="the capture corpus is not beside this checkout")


def require(available, what):
    """Skip for want of a system tool, except in CI, which installs them all."""
    if not available:
        (pytest.fail if os.environ.get("AVDECC_REQUIRE_TOOLS") else pytest.skip)(f"needs {what}")
