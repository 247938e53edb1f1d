"""Turns the record of a wrapped frame into the record that a capture at the mirrored port would have held."""

import re
import struct
from collections.abc import Iterable, Sequence
from itertools import chain

from . import blocks
from .fcs import Checksums
from .fragments import Fragments
from .items import CaptureInfo
from .limits import MAX_HEADERS, MAX_INTERFACES, MAX_SESSIONS
from .links import (
    AVTP_OVER_UDP,
    BAD_FCS,
    ETHERNET,
    ETHERTYPES,
    FULL_FRAME_BYTES,
    LINKS,
    MPACKET,
    OTHER,
    Link,
    stated_end,
    untag,
    with_full_preamble,
)
from .records import NOT_A_PACKET, SECOND, Interface, Interfaces, Record, warn
from .tunnels import BY_ETHERTYPE, BY_LINK_TYPE, TAG_BYTES, WRAPPING_ETHERTYPES, Layer, Packet, ethernet, may_wrap

_ETHERNET = LINKS[ETHERNET]
_LONGEST_GAP = 4096  # in a mirror's sequence numbers; a longer one is a restart, or another counter
_TRUNCATION_STEP = 16  # mirrors cut at 64, 128, 160, 192 bytes and the like
_SEARCHED_BYTES = 256
# ADP or ACMP, whatever stands before the frame or behind its addresses.
AVTP_OUI = bytes.fromhex("91e0f0")
_AVDECC_FRAME = b"(?s)" + AVTP_OUI + rb"\x01\0\0.{6}(.{0,32}?)(?:\x81\0..)?\x22\xf0[\xfa\xfc]"
_UDP_WARNING = (
    f"{AVTP_OVER_UDP} is only counted, as the rules need a device's own Ethernet frames; Wireshark decodes it"
)


def hidden_avdecc(frames: Iterable[bytes]) -> str:
    """If one of these frames plainly wraps AVDECC in an unknown way, the command that takes the wrapping off."""
    for data in frames:
        if match := re.compile(_AVDECC_FRAME).search(data, 0, _SEARCHED_BYTES):
            chop = f"-L -C {match.start()} " if match.start() else f"-L -C 12:{len(match[1])} " if match[1] else ""
            return f"`editcap {chop}-T ether FILE out.pcapng`"
    return ""


def _counted(time: int, kind: str, dropped: int, data: bytes = b"") -> Record:
    """A record that holds no frame, and is only counted as this kind."""
    return time, Interface(NOT_A_PACKET, kind, checked=True), data, 0, blocks.marks(dropped, 0)


class _Session:
    """One source of wrapped frames, which counts as an interface of the capture."""

    def __init__(self, interface: Interface) -> None:
        self.interface = interface
        self.sequence: int | None = None
        self._longest = self._cut_at = 0

    def truncated(self, frame: bytes) -> bool:
        """Few mirrors say that they truncate. It shows when their longest frames end inside their PDUs."""
        self._longest = max(self._longest, size := len(frame))
        if size < self._longest or size % _TRUNCATION_STEP:
            return False
        if (end := stated_end(frame, _ETHERNET)) is None:  # MRP has no length
            return size == self._cut_at
        self._cut_at = size if end > size else self._cut_at
        return end > size


class Unwrapper:
    def __init__(self, info: CaptureInfo, checksums: Checksums) -> None:
        self._info, self._checksums = info, checksums
        self._fragments = Fragments()
        self._sessions: dict[tuple[int, bytes, str, int], _Session] = {}
        self._sequence = 0  # the latest of any session, as some senders have one counter for all
        self.found = False  # whether any record has held a frame

    def all(self, numbers: Sequence[int], records: list[Record]) -> tuple[Sequence[int], list[Record]]:
        """These records with each wrapped frame in place of its packet, under that packet's number."""
        self._checksums.survey(records)
        groups = list(map(self._opened, records))
        opened = list(chain.from_iterable(groups))
        if len(opened) > len(records):
            numbers = [number for number, group in zip(numbers, groups, strict=True) for _ in group]
        return numbers, opened

    def _opened(self, record: Record) -> list[Record]:
        time, interface, data, wire, options = record
        missing, link = max(wire - len(data), 0), LINKS.get(interface.link_type)
        if interface.link_type == MPACKET:
            data = with_full_preamble(data)
        if link and len(data) >= link.payload:
            ethertype, _, at = untag(data, link)
            if ethertype not in WRAPPING_ETHERTYPES or not may_wrap(ethertype, data, at):
                return [record]
        elif interface.link_type not in BY_LINK_TYPE:
            return [record]
        dropped, flags = blocks.read_marks(options, interface.order) if options else (0, 0)
        sound = (data, missing) if not flags & blocks.DAMAGED else None
        if link and (link.fcs or interface.fcs or flags or interface.index in self._checksums.trailers):
            sound = self._checksums.strip(interface, link, data, missing, flags)
        return self._inner(time, interface, *sound, dropped) if sound else [_counted(time, BAD_FCS, dropped)]

    def _inner(self, time: int, outer: Interface, data: bytes, missing: int, dropped: int) -> list[Record]:
        """The frames in a record that has no FCS. If there are none: a record that says what to count it as."""
        packet = Packet(data, len(data) + missing, time, self._fragments)
        try:
            link_type = self._read(packet, outer.link_type)
        except (IndexError, struct.error):
            link_type = None
        if link_type is None:
            if packet.kind == AVTP_OVER_UDP:
                warn(self._info, _UDP_WARNING)
            return [_counted(time, packet.kind, dropped, data)]
        self.found = True
        session = self._session(outer, packet.sender, packet.place, link_type)
        frame, wire = packet.data[packet.at :], packet.end - packet.at
        if packet.sequence is not None:
            dropped += self._lost(session, packet.sequence)
        if packet.mirrored and session.truncated(frame):
            wire = max(wire, FULL_FRAME_BYTES, len(frame) + 1)
        options = blocks.marks(dropped, packet.flags) if dropped or packet.flags else b""
        if not packet.later:
            return [(time, session.interface, frame, wire, options)]
        spread = packet.later[-1][0]  # the packet left when its last frame had come
        timed = all(0 <= delay <= spread < min(SECOND, time) for delay, _, _ in packet.later)
        return [(time - spread * timed, session.interface, frame, wire, options)] + [
            (time - (spread - delay) * timed, self._session(outer, b"", place, ETHERNET).interface, each, 0, b"")
            for delay, place, each in packet.later
        ]

    def _read(self, packet: Packet, link_type: int) -> int | None:
        """Take the headers off. Return the link type of what is left, or None if that is no frame."""
        layer: Layer | None = BY_LINK_TYPE.get(link_type, ethernet)
        link_type = link_type if link_type in LINKS else ETHERNET
        for count in range(MAX_HEADERS + 1):
            if layer is None:
                return None
            if layer is not ethernet:
                layer, link_type = layer(packet), ETHERNET
            elif (layer := _wrapping(packet, LINKS[link_type])) is None:
                return link_type if count else None
        warn(self._info, f"frames inside more than {MAX_HEADERS} headers are only counted")
        return None

    def _session(self, outer: Interface, sender: bytes, place: str, link_type: int) -> _Session:
        key = outer.index, sender if place else b"", place, link_type
        if session := self._sessions.get(key):
            return session
        if place:
            if len(self._sessions) >= MAX_SESSIONS or len(self._info.interfaces) >= MAX_INTERFACES:
                warn(self._info, f"more than {MAX_SESSIONS} mirror sessions: the rest are taken for one")
                return self._session(outer, b"", "", link_type)
            if sender:
                from ipaddress import ip_address

                place += f" from {ip_address(sender)}"
            self._sessions[key] = _Session(Interfaces(self._info).add(Interface(link_type, place)))
        else:
            checked = outer.link_type in LINKS  # only a tag has come off, which the FCS covered
            self._sessions[key] = _Session(Interface(link_type, index=outer.index, checked=checked))
        return self._sessions[key]

    def _lost(self, session: _Session, sequence: int) -> int:
        """How many of the session's packets did not arrive before this one."""
        own, shared = session.sequence, self._sequence
        session.sequence = self._sequence = sequence
        if own is None:
            return 0
        lost = min((sequence - own - 1) % 2**32, (sequence - shared - 1) % 2**32)
        if (own - sequence) % 2**32 < _LONGEST_GAP:  # it was overtaken, and has been counted as lost
            session.sequence = own
        return lost if lost < _LONGEST_GAP else 0


def _wrapping(packet: Packet, link: Link) -> Layer | None:
    """The layer that follows in the frame at `packet.at`, if that wraps another."""
    frame = packet.data[packet.at :]
    ethertype, tci, at = untag(frame, link)
    if ethertype in TAG_BYTES:
        place, end = link.ethertype if tci is None else at - 2, at + TAG_BYTES[ethertype]
        packet.splice(place, end, bytes([frame[end - 2], frame[end - 1]]) + frame[place + 2 : at])
        return ethernet
    if ethertype in BY_ETHERTYPE and may_wrap(ethertype, frame, at):
        packet.at, packet.kind = packet.at + at, ETHERTYPES.get(ethertype, OTHER)
        layer = BY_ETHERTYPE[ethertype]
        return (lambda _: ethernet) if layer is ethernet else layer
    return None
