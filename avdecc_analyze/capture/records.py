"""What a container holds, before any frame is looked into."""

from collections.abc import Iterable, Sequence
from time import gmtime, strftime
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias, TypeVar

from msgspec import Struct

from .items import Blackout, CaptureInfo, Tick
from .limits import MAX_FRAME_BYTES, MAX_INTERFACES, MAX_TIME, MAX_WARNINGS
from .links import ETHERNET, READABLE_NAMES, link_name

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

T = TypeVar("T")
Ints: TypeAlias = "NDArray[np.int64]"
Bytes: TypeAlias = "NDArray[np.uint8]"  # a row for each record
Option = tuple[int, bytes]  # of a pcapng block

SECOND = 10**9
NO_TIME = -1
HEAD_BYTES = 68  # of a frame: the longest link header, two VLAN tags and what a row holds of an AVTPDU
# The link type of records that Wireshark numbers though they hold no frame. The interface's name says what they are.
NOT_A_PACKET = -1


class Damaged(Exception):
    """Nothing after this point can be read. The text names the cause."""


class Interface(Struct, eq=False):
    link_type: int = ETHERNET
    name: str = ""
    snap_length: int = MAX_FRAME_BYTES
    fcs: bool = False  # declared by the container
    order: str = "<"  # the byte order of its records' options
    options: list[Option] = []  # little-endian, without those that describe its clock
    index: int = 0  # Frame.interface
    checked: bool = False  # its frames' FCS, if they had one, has been checked and removed


# Time, interface, captured bytes, length on the wire, pcapng options. A plain tuple, as there is one for each frame.
Record = tuple[int, Interface, bytes, int, bytes]


class Columns(NamedTuple):
    """A chunk's records as arrays."""

    data: bytes
    start: Ints
    length: Ints
    time: Ints
    link_type: Ints
    heads: Bytes  # HEAD_BYTES from each start, even if the frame is shorter


class Chunk(Protocol):
    """Consecutive records, which can be had one by one or all at once."""

    def __len__(self) -> int: ...

    def records(self, rows: Iterable[int] | None = None) -> list[Record]: ...

    def columns(self) -> Columns | None:
        """None if some record needs attention of its own."""


class Block(NamedTuple):
    """A pcapng block that is no packet, kept so that the file can be written again."""

    kind: int
    data: bytes
    order: str


Event = Chunk | Block | Blackout | Tick


def chosen(values: Sequence[T], rows: Iterable[int] | None) -> Sequence[T]:
    """The values in these rows; by default all."""
    if isinstance(rows, range):
        return values[rows.start : rows.stop : rows.step]
    return values if rows is None else [values[row] for row in rows]


class LooseChunk:
    """Records that do not come from one stretch of a file."""

    def __init__(self, records: list[Record]) -> None:
        self._records = records

    def __len__(self) -> int:
        return len(self._records)

    def records(self, rows: Iterable[int] | None = None) -> list[Record]:
        return list(chosen(self._records, rows))

    def columns(self) -> Columns | None:
        import numpy as np

        from .arrays import bytes_at

        times, interfaces, frames, _, options = zip(*self._records, strict=True)
        if any(options) or min(times) < 0 or max(times) >= MAX_TIME:
            return None
        length = np.array(list(map(len, frames)), np.int64)
        links = np.array([interface.link_type for interface in interfaces], np.int64)
        data, start = b"".join(frames), length.cumsum() - length
        return Columns(data, start, length, np.array(times, np.int64), links, bytes_at(data, start, HEAD_BYTES))


class Interfaces:
    """Numbers a capture's interfaces. One that returns in a later section or file keeps its number."""

    def __init__(self, info: CaptureInfo) -> None:
        self._info = info
        self._retired: dict[tuple[int, str], list[int]] = {}

    def add(self, interface: Interface) -> Interface:
        info = self._info
        if free := self._retired.get((interface.link_type, interface.name)):
            interface.index = free.pop()
            return interface
        if len(info.interfaces) >= MAX_INTERFACES:
            raise Damaged(f"it has more than {MAX_INTERFACES} interfaces")
        interface.index = len(info.interfaces)
        info.interfaces.append(interface.name or f"interface {interface.index}")
        if (link := link_name(interface.link_type)) not in info.link_types:
            info.link_types.append(link)
        return interface

    def retire(self, interfaces: Sequence[Interface]) -> None:
        for interface in reversed(interfaces):
            free = self._retired.setdefault((interface.link_type, interface.name), [])
            if interface.index not in free:
                free.append(interface.index)


def is_readable(info: CaptureInfo) -> bool:
    """Whether any interface so far has a link layer that we know, or one that may wrap it."""
    return not READABLE_NAMES.isdisjoint(info.link_types)


def unsupported(info: CaptureInfo, command: str) -> str:
    """Why a capture is refused whose interfaces show no Ethernet. The command would bring out AVDECC that they hide."""
    advice = f"its AVDECC can be read after {command}" if command else "capture on an Ethernet interface"
    return f"{info.link_types[0]} is not supported: {advice}"


def warn(info: CaptureInfo, text: str) -> None:
    if text in info.warnings or len(info.warnings) > MAX_WARNINGS:
        return
    info.warnings.append(text if len(info.warnings) < MAX_WARNINGS else "further warnings are left out")


def time_of_day(time: int) -> str:
    return strftime("%H:%M:%S UTC", gmtime(time // SECOND))


REPEATS_WORTH_A_LOOK = 8
_REPEATS_AT_ONCE = 1024


def repeats(data: bytes, at: int, size: int, words: Iterable[int]) -> int:
    """How many whole records from `at` on agree with the first in the 32-bit words at these offsets, its size's too."""
    count = min((len(data) - at) // size, _REPEATS_AT_ONCE)
    for word in words:
        for start in range(at + word, at + word + 4):
            column = data[start : at + count * size : size]
            if column != column[:1] * count:
                count -= len(column.lstrip(column[:1]))
    return count
