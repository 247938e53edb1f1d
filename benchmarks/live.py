"""Does `live` keep up? Replays traffic over a veth pair, in a network namespace made for the purpose.

    python benchmarks/live.py [--streams] [--rate 10000] [--seconds 30] [--backend dumpcap]

Needs Linux, iproute2 and tcpreplay. Exits 1 if a frame was lost.
"""

import argparse
import json
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dpkt
import inputs

CONTROL_RATE, STREAMS_RATE = 10_000, 192_000
LOOPED = 32 * 256  # frames of each stream: about a second, after which sequence_num goes on without a gap
# The sample's entity IDs and addresses. Each begins 02 00 00, and a copy of the network gets its own two bytes there.
IDENTITY = re.compile(b"\x02\x00\x00(?=\xff\xfe\x00\x0a[\x01\x02]|\x00[\x0a\x0c][\x01\x02])")


def write_traffic(path: Path, count: int) -> None:
    """One copy after another of a real network, in which two controllers enumerate two Milan devices."""
    with inputs.ENUMERATION.open("rb") as file:
        frames = [data for _, data in dpkt.pcapng.Reader(file) if data[12:14] == b"\x22\xf0" and data[14] < 0xFD]
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=65535)
        for number in range(count):
            copy, index = divmod(number, len(frames))
            prefix = b"\x02" + copy.to_bytes(2)
            writer.writepkt(prefix.join(IDENTITY.split(frames[index])), number)


def measure(folder: Path, rate: int, seconds: int, backend: str, streams: bool) -> bool:
    for command in ("add name near type veth peer name far", "set near up", "set far up"):
        subprocess.run(["ip", "link", *command.split()], check=True)
    traffic, outputs = folder / "traffic", ["--csv", folder / "rows.csv", "--json", folder / "report.json"]
    if streams:
        frames = list(inputs.audio(LOOPED))
        inputs.write(traffic, frames)
        loops = math.ceil(rate * seconds / len(frames))
        sent, outputs = loops * len(frames), [*outputs, "--streams"]
    else:
        loops, sent, outputs = 1, rate * seconds, [*outputs, "--write", folder / "saved.pcapng"]
        write_traffic(traffic, sent)
    command = [sys.executable, "-m", "avdecc_analyze", "live", "-i", "near", "--backend", backend, *outputs]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as live:
        print(live.stderr.readline(), end="")
        start = time.monotonic()
        replay = ["tcpreplay", "--quiet", "--timer=nano", f"--pps={rate}", f"--loop={loops}", "--intf1=far", traffic]
        subprocess.run(replay, check=True, stdout=subprocess.DEVNULL)
        stop = time.monotonic()
        live.send_signal(signal.SIGINT)
        _, _, usage = os.wait4(live.pid, 0)
        end = time.monotonic()
    report = json.loads((folder / "report.json").read_text())
    (capture,) = report["captures"]
    print(f"sent {sent:,} frames in {stop - start:.1f} s ({sent / (stop - start):,.0f} a second)")
    print(f"analysed {capture['frames']:,}, dropped {capture['dropped']:,}")
    print(f"{len(report['entities']):,} entities, {len(report['findings']):,} findings")
    print(f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, {usage.ru_maxrss >> 10} MiB at most")
    print(f"the report was written {end - stop:.1f} s after the last frame")
    return capture["frames"] == sent and not capture["dropped"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--streams", action="store_true", help="send 24 audio streams, not control frames")
    parser.add_argument("--rate", type=int, help=f"frames a second: {CONTROL_RATE}, or {STREAMS_RATE} with --streams")
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--backend", default="af-packet")
    parser.add_argument("--in-namespace", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if not arguments.in_namespace:
        unshare = ["unshare", "--net", *["--map-root-user"] * (os.geteuid() != 0)]
        return subprocess.run([*unshare, sys.executable, *sys.argv, "--in-namespace"], check=False).returncode
    with tempfile.TemporaryDirectory() as folder:
        rate = arguments.rate or (STREAMS_RATE if arguments.streams else CONTROL_RATE)
        return int(not measure(Path(folder), rate, arguments.seconds, arguments.backend, arguments.streams))


if __name__ == "__main__":
    sys.exit(main())
