"""What kind of file this is, by its first bytes; and for a kind that is not read, how to convert it."""

import re
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from typing import NamedTuple

from . import blocks
from .pcap import DIALECTS

MAGIC_BYTES, HEAD_BYTES = 4, 4096
ZIP = b"PK\x03\x04", b"PK\x05\x06"
_EDITCAP = "convert it with `editcap -T ether FILE out.pcapng`"  # without -T, 4.0 refuses many formats
_UNPACK = "unpack it first"
_AS_TEXT = "copy it again as a binary file, or save it with `-w FILE` and not with `>`"


class Foreign(NamedTuple):
    """A capture, or an archive that may hold one, in a form that is not read."""

    pattern: bytes
    name: str
    advice: str = _EDITCAP


_BINARY = (
    Foreign(rb"LOGG", "a Vector BLF log"),
    Foreign(rb"GMBU|RTSS", "a Network Monitor capture"),
    Foreign(rb"snoop\0", "a snoop capture"),
    Foreign(rb"XCP\0|VL\0\0", "a NetXRay or Sniffer capture"),
    Foreign(rb"TRSNIFF data", "a DOS Sniffer capture"),
    Foreign(rb"ObserverPktBuffer", "an Observer capture"),
    Foreign(rb"\x7fver", "an OmniPeek capture"),
    Foreign(rb"cpse", "a Capsa capture"),
    Foreign(rb"\xaa\xaa\xaa\xaa", "a 5View capture"),
    Foreign(rb"\x05VNF", "a Visual Networks capture"),
    Foreign(rb"[\x01\x07]\x10\x4c\0", "a LANalyzer capture"),
    Foreign(rb"TR\0d\0", "an HP-UX nettl trace"),
    Foreign(rb"iptrace [12]", "an AIX iptrace capture"),
    Foreign(rb"\0\0\x02\0\x12\x05\0\x10", "a Tektronix K12 capture"),
    Foreign(rb"[\xab\xac]\x01\0\x1c|\x1c\0\x01[\xab\xac]", "an Ixia lcap capture"),
    Foreign(rb"..[\xb2\x2b]\xa1|\xa1[\xb2\x2b]", "a vendor's dialect of pcap"),
    Foreign(rb"TTL ", "a TTTech TTL log"),
    Foreign(rb"MDF {5}|UnFinMF ", "an ASAM MDF log", "export it as pcapng from the tool that recorded it"),
    Foreign(rb".{8,}\.\0e\0t\0l\0\0", "a Windows event trace", "convert it with `pktmon etl2pcap FILE` or etl2pcapng"),
    Foreign(rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    Foreign(rb"Rar!\x1a", "a RAR archive", _UNPACK),
    Foreign(rb".{257}ustar", "a tar archive", "unpack it with `tar -xf FILE`"),
    Foreign(rb"[\r\n]{2,8}.{4,8}(M<\+\x1a|\x1a\+<M)", "a pcapng capture whose line ends were changed", _AS_TEXT),
    Foreign(
        rb"(\xff\xfe|\xef\xbb\xbf).{0,40}(M\0?<\0?[+\xb2\xc2]|\x02\0\0\0\x04)", "a capture saved as text", _AS_TEXT
    ),
)
_TEXT = (
    Foreign(rb"\s*\+-{9}\+-{15}\+-{10}\+", "a K12 text file"),
    Foreign(
        rb"(?m).*^[ \t]*(0x)?0{4,8}:?[ \t]+([0-9A-Fa-f]{2} +){8}",
        "a hex dump",
        "convert it with `text2pcap FILE out.pcapng` (add -t to keep its times)",
    ),
    Foreign(
        rb"\s*([0-9A-Fa-f]{2} ?){14}",
        "a hex dump without offsets",
        'if each line is a frame, convert it with `text2pcap -r "^(?<data>[0-9A-Fa-f ]+)" FILE out.pcapng`',
    ),
    Foreign(rb"(?m).*^\s*0x0000: +([0-9a-f]{4} ){4}", "tcpdump's hex dump", "save the capture with `tcpdump -w FILE`"),
)
# Some formats have no magic number, but the frames in them can be seen.
_UNMARKED = Foreign(rb"(?=.*\0).*(\x22\xf0[\xfa-\xfc]|\x88\xf7[\x10-\x1c][\x02\x12])", "a capture in another format")


def is_capture(head: bytes) -> bool:
    """Whether this begins a file that is read as it is."""
    return head.startswith((blocks.MAGIC, *DIALECTS))


def foreign(head: bytes) -> Foreign | None:
    text = head.removeprefix(BOM_UTF8)
    if head.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):
        text = head.decode("utf-16", "replace").encode()
    tries = [*((each, head) for each in _BINARY), *((each, text) for each in _TEXT), (_UNMARKED, head)]
    return next((each for each, start in tries if re.match(each.pattern, start, re.DOTALL)), None)


def why_not_read(head: bytes) -> str:
    if known := foreign(head):
        return f"this is {known.name}: {known.advice}"
    return f"this is not a pcap or pcapng capture; if Wireshark opens it, {_EDITCAP}" if head else "the file is empty"
