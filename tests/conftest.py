import asyncio
import shutil
import signal
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests.support import require

# Seeded, and never timed: the same cases run on every machine.
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, and the commands that the tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def pyshark():
    """pyshark, to be left to set up its own event loop: on any other, tshark's exit status gets lost now and then."""
    require(shutil.which("tshark"), "tshark")
    if sys.version_info >= (3, 14):
        pytest.skip("pyshark 0.6 cannot set up its event loop on this Python")
    asyncio.set_event_loop(loop := asyncio.new_event_loop())
    yield pytest.importorskip("pyshark")
    loop.close()  # or its SIGCHLD handler would hear every later test's processes
