"""Linux's packet socket, read through a TPACKET_V3 ring, which unlike a receive buffer needs no privilege to be big."""

import ctypes
import mmap
import socket
import struct
import sys
import time

from ..items import Blackout, CaptureError
from ..records import SECOND, Interface, Record
from . import filters
from .tap import NotPermitted

BLOCK_BYTES, BLOCKS = 64 << 10, 512
_BLOCK_TIMEOUT_MS = 20  # after which the kernel hands over a block that is not full
LAG_NS = SECOND // 5
_BLOCKS_AT_ONCE = 32

_ETH_P_ALL = 3  # a socket bound to one EtherType misses outgoing frames
_SO_ATTACH_FILTER = 26
_SOL_PACKET, _ADD_MEMBERSHIP, _RX_RING, _STATISTICS, _VERSION = 263, 1, 5, 6, 10
_PROMISCUOUS, _TPACKET_V3 = 1, 2
_STATUS_USER, _VLAN_VALID, _VLAN_TPID_VALID = 1, 1 << 4, 1 << 6
_BLOCK = struct.Struct("8xIII")  # block_status, num_pkts, offset_to_first_pkt
_PACKET = struct.Struct("6IH6xIH")  # tp_next_offset, sec, nsec, snaplen, len, status, mac, vlan_tci, vlan_tpid


class PacketTap:
    trouble, told_drops = "", True
    _socket: socket.socket
    _ring: mmap.mmap

    def __init__(self, interface: Interface, streams: bool) -> None:
        self._interface = interface
        self._block = 0
        self.delivered = self._counted_at = time.time_ns()
        self.behind = False
        if sys.platform != "linux":
            raise CaptureError("the built-in capture needs Linux: use dumpcap")
        try:
            # Protocol 0 receives nothing until the filter and the ring stand.
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        except PermissionError:
            raise NotPermitted from None
        except OSError as error:
            raise CaptureError(f"cannot open a packet socket: {error.strerror}") from None
        try:
            self._ring = self._listen(filters.program(streams))
        except OSError as error:
            self._socket.close()
            raise CaptureError(f"cannot capture on {interface.name}: {error.strerror or error}") from None

    def _listen(self, program: bytes) -> mmap.mmap:
        name, option = self._interface.name, self._socket.setsockopt
        held = ctypes.create_string_buffer(program)
        option(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(program) // 8, ctypes.addressof(held)))
        option(_SOL_PACKET, _VERSION, _TPACKET_V3)
        option(
            _SOL_PACKET, _RX_RING, struct.pack("7I", BLOCK_BYTES, BLOCKS, BLOCK_BYTES, BLOCKS, _BLOCK_TIMEOUT_MS, 0, 0)
        )
        option(_SOL_PACKET, _ADD_MEMBERSHIP, struct.pack("iHH8x", socket.if_nametoindex(name), _PROMISCUOUS, 0))
        self._socket.bind((name, _ETH_P_ALL))
        return mmap.mmap(self._socket.fileno(), BLOCK_BYTES * BLOCKS)

    def read(self, now: int) -> tuple[list[Record], list[Blackout]]:
        records: list[Record] = []
        for _ in range(_BLOCKS_AT_ONCE):
            if not self._take_block(records):
                self.behind, self.delivered = False, now - LAG_NS
                break
        else:
            self.behind, self.delivered = True, records[-1][0] if records else self.delivered
        return records, self._drops()

    def _take_block(self, records: list[Record]) -> bool:
        ring, start = self._ring, self._block * BLOCK_BYTES
        status, count, offset = _BLOCK.unpack_from(ring, start)
        if not status & _STATUS_USER:
            return False
        at = start + offset
        for _ in range(count):
            step, seconds, nanoseconds, kept, wire, status, mac, tci, tpid = _PACKET.unpack_from(ring, at)
            data = ring[at + mac : at + mac + kept]
            if status & _VLAN_VALID:  # the kernel or the NIC took the tag off
                tag = struct.pack(">HH", tpid if status & _VLAN_TPID_VALID else 0x8100, tci & 0xFFFF)
                data, wire = data[:12] + tag + data[12:], wire + 4
            records.append((seconds * SECOND + nanoseconds, self._interface, data, wire, b""))
            at += step
        ring[start + 8 : start + 12] = bytes(4)  # back to the kernel
        self._block = (self._block + 1) % BLOCKS
        return True

    def _drops(self) -> list[Blackout]:
        start, self._counted_at = self._counted_at, time.time_ns()
        _, dropped, _ = struct.unpack("3I", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 12))
        end = time.time_ns()
        return [Blackout(min(start, end), end, dropped)] if dropped else []

    def close(self) -> list[Blackout]:
        self._ring.close()
        self._socket.close()
        return []
