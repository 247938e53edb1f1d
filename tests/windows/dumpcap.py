"""Stands in for Windows' dumpcap, which needs Npcap: it lists interfaces, and tells of its drops only if it is asked to
stop. Given a command line that begins with `program`, this runs avdecc-analyze with the stand-in."""

import signal
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.capture.build import aecp, block, ethernet, packet, pcapng

sys.path.pop(0)
LISTING = "1. \\Device\\NPF_{11} (WLAN)\r\n2. \\Device\\NPF_{22} (Bühne (AVB) 2)\r\n"
DROPPED = 7
BREAK = Path("break")  # Wine 8 cannot deliver Ctrl-Break, so this file takes its place


def capture(output):
    output.write(pcapng([]))
    for number in range(600):
        output.write(packet(time.time_ns(), ethernet(aecp(number))))
        output.flush()
        time.sleep(0.1)
        if BREAK.exists():
            now = (time.time_ns() // 1000).to_bytes(8, "little")
            output.write(block(5, bytes(4) + now[4:] + now[:4], [(5, DROPPED.to_bytes(8, "little"))]))
            return


def program(arguments):
    from avdecc_analyze.capture.live import dumpcap
    from avdecc_analyze.cli import main

    class Popen(subprocess.Popen):
        def __init__(self, command, **options):
            super().__init__([sys.executable, *command], **options)
            self.alone = options.get("creationflags", 0) & subprocess.CREATE_NEW_PROCESS_GROUP

        def send_signal(self, number):
            if Path("no console").exists():
                raise OSError("the handle is invalid")
            assert number == signal.CTRL_BREAK_EVENT and self.alone
            BREAK.touch()

    subprocess.Popen, dumpcap.locate = Popen, lambda: __file__
    main(arguments)


if __name__ == "__main__":
    if sys.argv[1] == "program":
        program(sys.argv[2:])
    elif sys.argv[1] == "-D":
        sys.stdout.buffer.write(LISTING.encode())
    else:
        capture(sys.stdout.buffer)
