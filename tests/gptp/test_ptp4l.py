"""Two real ptp4l on a veth pair. With free_running they never adjust the machine's clock."""

import shutil
import time

import pytest

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import open_capture
from avdecc_analyze.report.data import network as summaries
from tests.live.conftest import namespace  # noqa: F401
from tests.support import require

GPTP = """[global]
gmCapable 1
logAnnounceInterval 0
logSyncInterval -3
syncReceiptTimeout 3
min_neighbor_prop_delay -20000000
assume_two_step 1
path_trace_enabled 1
follow_up_info 1
transportSpecific 0x1
ptp_dst_mac 01:80:C2:00:00:0E
network_transport L2
delay_mechanism P2P
time_stamping software
tx_timestamp_timeout 1000
"""


@pytest.mark.parametrize(
    ("limit", "state", "grandmaster", "warnings"),
    [(10**8, "synchronized", "0x020000fffe000b01", []), (1, "not asCapable", None, ["link-not-as-capable"])],
    ids=["healthy", "over-the-limit"],
)
def test_ptp4l(namespace, tmp_path, limit, state, grandmaster, warnings):  # noqa: F811
    require(shutil.which("ptp4l") and shutil.which("dumpcap"), "linuxptp and dumpcap")
    namespace.ip("link set a1 address 02:00:00:00:0b:01")
    path = tmp_path / "ptp4l.pcapng"
    capture = namespace.start("dumpcap", "-q", "-i", "a0", "-f", "ether proto 0x88f7", "-a", "duration:18", "-w", path)
    deadline = time.monotonic() + 20
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    for interface, priority in (("a0", 248), ("a1", 246)):
        own = f"priority1 {priority}\nneighborPropDelayThresh {limit}\nuds_address {tmp_path / interface}\n"
        (configuration := tmp_path / f"{interface}.cfg").write_text(GPTP + own)
        namespace.start("ptp4l", "--free_running", "1", "-q", "-f", configuration, "-i", interface)
    assert capture.wait(timeout=40) == 0
    analysis = Analysis(open_capture(path)).run()
    (link,) = summaries.links(analysis)
    assert (link.state, link.grandmaster, len(link.ports)) == (state, grandmaster, 2)
    rules = [each.finding.rule for each in analysis.cases() if each.finding.severity != "info"]
    assert [rule for rule in rules if rule != "pdelay-response-late"] == warnings  # a busy machine does answer late
    assert not analysis.warnings()
