"""Real tshark, with a home of its own, so that it loads the dissector under test and nothing of the user's."""

import io
import os
import re
import shutil
import struct
import subprocess
from pathlib import Path
from xml.etree import ElementTree

from avdecc_analyze.capture import annotate
from avdecc_analyze.wireshark.generate import generate
from tests.capture.build import MULTICAST, T0, TALKER

NOBODY = 65534
CHATTER = ("Running as user", "Hello in child", "load: filename")


class Tshark:
    def __init__(self, home):
        self.home, self.identity = Path(home), {}
        self.home.chmod(0o755)
        self.script = self.put("avdecc.lua", generate().encode())
        self.version = tuple(map(int, re.search(r"(\d+)\.(\d+)", self.bare("-v")).groups()))
        if self.version > (4, 0) and hasattr(os, "geteuid") and os.geteuid() == 0:
            # Later versions load no scripts as root.
            self.identity = {"user": NOBODY, "group": NOBODY, "extra_groups": []}

    def bare(self, *arguments, home=None, program="tshark", stdin=""):
        """Standard output, without the dissector."""
        home = str(home or self.home)
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "WIRESHARK_"))}
        done = subprocess.run(
            [shutil.which(program), *map(str, arguments)],
            env=inherited | {"HOME": home, "APPDATA": home, "LC_ALL": "C.UTF-8"},
            cwd=self.home,
            **self.identity,
            input=stdin.encode(),
            capture_output=True,
            check=False,
            timeout=600,
        )
        # A script that fails to load leaves the exit status at 0.
        complaints = [line for line in done.stderr.decode().splitlines() if not line.startswith(CHATTER)]
        assert (done.returncode, complaints) == (0, []), "\n".join(complaints)
        return done.stdout.decode(errors="replace")

    def run(self, *arguments):
        return self.bare("-X", f"lua_script:{self.script}", *arguments)

    def lua(self, source, *arguments):
        """With a script after the dissector, for which `module` gives the dissector's modules."""
        script = self.put("probe.lua", f'local module = package.loaded["avdecc-analyze"]\n{source}'.encode())
        return self.run("-X", f"lua_script:{script}", "-q", *arguments)

    def installed(self, *arguments, **options):
        """With the dissector in the plugin folder, for what takes no -X."""
        plugins = self.home / "installed/.local/lib/wireshark/plugins"
        plugins.mkdir(parents=True, exist_ok=True)
        shutil.copy(self.script, plugins)
        return self.bare(*arguments, home=self.home / "installed", **options)

    def put(self, name, content):
        """A file that tshark can read, whichever user it runs as."""
        path = self.home / name
        path.write_bytes(content)
        path.chmod(0o644)
        return path

    def fields(self, capture, *names, where=None, options=()):
        """A row for each frame; the dissector's own names need no prefix."""
        columns = [f"-e{name}" if name.startswith(("frame.", "_ws.")) else f"-eavdecc.{name}" for name in names]
        text = self.run("-nr", capture, *options, *(["-Y", where] if where else []), "-Tfields", *columns)
        return [tuple(line.split("\t")) for line in text.split("\n")[:-1]]

    def numbers(self, capture, where, options=()):
        """The frames that a filter shows. The tree is not printed, so the dissector builds only what it must."""
        lines = self.run("-nr", capture, *options, "-Y", where, "-o", 'gui.column.format:"No.","%m"')
        return [int(line) for line in lines.split()]

    def info(self, capture, options=()):
        """The Info column."""
        return self.run("-nr", capture, *options, "-o", 'gui.column.format:"Info","%i"').split("\n")[:-1]

    def trees(self, capture, options=()):
        """Each frame's number, and the PDML of its AVDECC tree."""
        text = self.run("-nr", capture, *options, "-Tpdml", "-J", "frame avdecc", "-Y", "avdecc")
        assert "Lua Error" not in text
        for packet in text.split("<packet>")[1:]:
            tree = packet[packet.index('<proto name="avdecc"') :]
            # XML cannot carry these two, which UTF-8 can.
            tree = re.sub("[\ufffe\uffff]", "\ufffd", tree[: tree.index("</proto>")])
            yield (
                int(re.search(r'"frame.number".*? show="(\d+)"', packet)[1]),
                ElementTree.fromstring(tree + "</proto>"),
            )


def pcap(pdus, seconds=None):
    """A capture of PDUs, each bytes or (bytes, how many more the capture cut off), a second apart unless told."""
    records = [struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1)]
    for index, pdu in enumerate(pdus):
        data, missing = pdu if isinstance(pdu, tuple) else (pdu, 0)
        frame = MULTICAST + TALKER + b"\x22\xf0" + data
        time = T0 + round((seconds[index] if seconds else index) * 1e9)
        records.append(struct.pack("<4I", *divmod(time, 10**9), len(frame), len(frame) + missing) + frame)
    return b"".join(records)


def commented(tshark, capture, comments):
    """The capture's bytes as a file, with comments by frame number."""
    output = io.BytesIO()
    annotate(io.BytesIO(capture), output, comments)
    return tshark.put("commented.pcapng", output.getvalue())
