import shutil
import tempfile

import pytest

from tests.support import require
from tests.wireshark.tshark import Tshark


@pytest.fixture(scope="session")
def tshark():
    require(shutil.which("tshark"), "tshark (on Debian and Ubuntu: apt install tshark)")
    # Not under pytest's own folder, which only its owner may enter.
    with tempfile.TemporaryDirectory(prefix="avdecc-tshark-") as home:
        yield Tshark(home)
