"""This machine's network interfaces, and the state of their links."""

import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from difflib import get_close_matches
from typing import NamedTuple

from ..items import CaptureError
from . import dumpcap

LINUX = sys.platform == "linux"
UP, DOWN, NO_CARRIER, GONE = "up", "down", "no carrier", "gone"

_SIOCGIFFLAGS, _SIOCGIFHWADDR = 0x8913, 0x8927
_IFF_UP, _IFF_RUNNING = 0x1, 0x40
_HARDWARE = {1: "Ethernet", 772: "loopback"}
_RTMGRP_LINK, _RTM_NEWLINK, _RTM_DELLINK = 1, 16, 17
_LINK_MESSAGE = struct.Struct("IH10xB3xiI4x")  # nlmsg_len, nlmsg_type, ifi_family, ifi_index, ifi_flags


class Nic(NamedTuple):
    name: str
    description: str = ""
    mac: str = ""
    state: str = ""  # empty where the platform does not say
    number: str = ""  # in dumpcap's list, where that is the list

    @property
    def friendly_name(self) -> str:
        """Windows keeps the name that people know, such as "Ethernet 2", in the description."""
        return self.description if self.description and self.name.startswith("\\Device\\") else self.name


def _state(flags: int) -> str:
    return UP if flags & _IFF_RUNNING else NO_CARRIER if flags & _IFF_UP else DOWN


def _ask(name: str, request: int) -> bytes:
    if sys.platform != "linux":
        raise OSError("only Linux can be asked")
    import fcntl

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as handle:
        return fcntl.ioctl(handle, request, struct.pack("16s24x", name.encode()))[16:]


def _current_state(name: str) -> str:
    try:
        return _state(struct.unpack_from("H", _ask(name, _SIOCGIFFLAGS))[0])
    except OSError:
        return GONE


def list_nics() -> list[Nic]:
    """The interfaces that could carry AVB."""
    if not LINUX:
        return [Nic(name, description, number=number) for number, name, description in dumpcap.listing()]
    nics = []
    for _, name in socket.if_nameindex():
        with suppress(OSError):  # it has gone since it was listed
            hardware, mac = struct.unpack_from("H6s", _ask(name, _SIOCGIFHWADDR))
            if hardware in _HARDWARE:
                nics.append(Nic(name, _HARDWARE[hardware], mac.hex(":"), _current_state(name)))
    return nics


def find_nic(wanted: str, nics: list[Nic]) -> Nic:
    """By name or by dumpcap's number; on Windows and macOS also by the name that people know, in any case."""
    known = {nic.description: nic for nic in nics if nic.description and not LINUX} | {nic.name: nic for nic in nics}
    if wanted in known:
        return known[wanted]
    folded = {name.casefold(): name for name in known}
    if not LINUX and wanted.casefold() in folded:
        return known[folded[wanted.casefold()]]
    if wanted.isdecimal():
        with suppress(CaptureError, KeyError):
            return known[{number: name for number, name, _ in dumpcap.listing()}[wanted]]
    close = [folded[name] for name in get_close_matches(wanted.casefold(), folded)]
    hint = f"did you mean {' or '.join(close)}?" if close else f"there are: {', '.join(known) or 'none'}"
    raise CaptureError(f"there is no Ethernet interface named {wanted}; {hint}")


class LinkWatch:
    """Hears from Linux of every change to these links, however brief. Elsewhere it hears nothing."""

    def __init__(self, names: list[str]) -> None:
        self._socket: socket.socket | None = None
        self._names: dict[int, str] = {}
        self._recheck = LINUX
        if sys.platform == "linux":
            with suppress(OSError):  # a sandbox may forbid netlink; then the links are polled
                self._names = {socket.if_nametoindex(name): name for name in names}
                listener = socket.socket(
                    socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.NETLINK_ROUTE
                )
                listener.bind((0, _RTMGRP_LINK))
                self._socket = listener

    def changes(self) -> Iterator[tuple[str, str]]:
        """Names with their states, in order. A state may be told again unchanged."""
        while self._socket:
            try:
                messages = self._socket.recv(1 << 16)
            except OSError as error:
                self._recheck |= not isinstance(error, BlockingIOError)  # messages were lost
                break
            while len(messages) >= _LINK_MESSAGE.size:
                length, kind, family, index, flags = _LINK_MESSAGE.unpack_from(messages)
                # A bridge tells of its ports with the same messages, under its own family.
                if index in self._names and family == socket.AF_UNSPEC and kind in (_RTM_NEWLINK, _RTM_DELLINK):
                    yield self._names[index], GONE if kind == _RTM_DELLINK else _state(flags)
                messages = messages[length + -length % 4 :]
        if self._recheck:
            self._recheck = self._socket is None
            yield from ((name, _current_state(name)) for name in self._names.values())

    def close(self) -> None:
        if self._socket:
            self._socket.close()
