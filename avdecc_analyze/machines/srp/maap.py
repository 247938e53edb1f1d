"""MAAP: who holds which multicast addresses."""

from collections.abc import Collection

from avdecc_analyze.capture.items import AVTP, Frame
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.protocol.avb.maap import MaapMessage, decode_maap

MAX_CLAIMS = 256  # on one block of addresses
_POOL = range(0x91E0F0000000, 0x91E0F000FE00)
_BLOCK = 256
_HELD = 35 * SECOND  # a holder announces about every 30 s


class Maap:
    """Files each claim under the blocks that it touches, so that no look-up reads them all."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        bus.takers[AVTP] = self.take
        self._blocks: dict[int, dict[tuple[bytes, int], Fact[range]]] = {}  # then by holder and first address

    def take(self, frame: Frame) -> None:
        pdu = decode_maap(frame.payload)
        if pdu is None or pdu.message_type not in (MaapMessage.ANNOUNCE, MaapMessage.DEFEND):
            return
        defends = pdu.message_type == MaapMessage.DEFEND  # whose requested range is the other station's
        start = int.from_bytes(pdu.conflict_start_address if defends else pdu.requested_start_address)
        stop = min(start + (pdu.conflict_count if defends else pdu.requested_count), _POOL.stop)
        if start not in _POOL:
            return
        claim = Fact(range(start, stop), frame, self._bus.now)
        for block in range(start // _BLOCK, (stop - 1) // _BLOCK + 1):
            claims = self._blocks.setdefault(block, {})
            claims.pop((frame.source, start), None)
            claims[frame.source, start] = claim
            if len(claims) > MAX_CLAIMS:
                del claims[next(iter(claims))]

    def rival(self, address: bytes, owners: Collection[bytes], since: int) -> Frame | None:
        """A claim to an address by a station other than its owners, made since that time and still in force."""
        number, since = int.from_bytes(address), max(since, self._bus.now - _HELD)
        for (holder, _), claim in self._blocks.get(number // _BLOCK, {}).items():
            if holder not in owners and number in claim.value and claim.time >= since:
                return claim.frame
        return None
