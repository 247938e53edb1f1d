"""What every source of frames yields. Times are nanoseconds since the epoch; a MAC address is six bytes."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from msgspec import Struct, field

AVTP, MSRP, MVRP, GPTP = 0x22F0, 0x22EA, 0x88F5, 0x88F7


class CaptureError(Exception):
    """The input cannot be read at all. The text is one line that names the cause."""


class Frame(Struct, gc=False):
    """One control frame (AVDECC, MAAP, MSRP, MVRP or gPTP) with its link layer taken off."""

    number: int  # as Wireshark counts
    time: int  # as recorded, so it may step back
    source: bytes
    destination: bytes | None  # Linux cooked headers do not keep it
    ethertype: int
    payload: bytes  # all that follows the EtherType: padding included, a recognised FCS not
    missing: int = 0  # bytes that the snap length cut off
    tci: int | None = None  # of the innermost VLAN tag
    interface: int = 0
    copy_of: int = 0  # the number of the frame that the capture recorded again here


class Rows(NamedTuple):
    """Stream frames as the rows of a table: `stream_runs.ROW`, then the start of the AVTPDU, filled up with zeros."""

    width: int
    data: bytearray


class StreamRun(Struct, gc=False):
    """Consecutive frames of one AVTP stream that share addresses, tag and format."""

    first: Frame  # its payload holds at least the stream header
    stream_id: int
    last_number: int
    last_time: int
    frames: int  # with the copies that the capture made
    rows: list[Rows]


class Tick(Struct, gc=False):
    """Every frame up to this time has been delivered."""

    time: int


class Blackout(Struct, gc=False):
    """Frames between these times may be missing: the capture dropped some, or its link was down."""

    start: int
    end: int
    dropped: int = 0  # 0 for a link that was down


Item = Frame | StreamRun | Tick | Blackout


class CaptureInfo(Struct):
    """What a source has read so far."""

    name: str  # the path as given, or the interface
    container: str = ""  # "pcapng", "pcap, gzip", "live"
    link_types: list[str] = field(default_factory=list)
    interfaces: list[str] = field(default_factory=list)  # names, by Frame.interface
    frames: int = 0
    kinds: Counter[str] = field(default_factory=Counter)  # frames by protocol: "AVDECC", "gPTP", "IPv4"
    copies: int = 0
    snapped: int = 0  # control frames cut by the snap length
    dropped: int = 0
    first_time: int | None = None  # of frame 1, whatever it holds; set before the first item is yielded
    last_time: int | None = None  # the latest of any frame
    bytes_read: int = 0  # of the file as stored, for a progress bar
    bytes_total: int | None = None
    warnings: list[str] = field(default_factory=list)  # one line each: where a damaged file stopped, a link that fell
    keeps_samples: bool = False  # set before reading: a StreamRun's rows hold whole frames, not only their headers


class Source(Protocol):
    """A file, a pipe, a merge of several or a NIC. Iterate once; the last item is a Tick at the capture's end."""

    info: CaptureInfo

    def __iter__(self) -> Iterator[Item]: ...
