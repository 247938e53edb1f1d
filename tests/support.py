"""Where the tests find their inputs, and what they do when a tool is missing."""

import os
import shutil
import sys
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


def working_pyshark():
    """pyshark, to be left to set up its own event loop: on any other, tshark's exit status gets lost now and then."""
    require(shutil.which("tshark"), "tshark")
    if sys.version_info >= (3, 14):
        pytest.skip("pyshark 0.6 cannot set up its event loop on this Python")
    return pytest.importorskip("pyshark")
