"""MAAP: who holds which multicast addresses, and where two stations hold the same."""

from collections.abc import Collection, Iterator
from enum import Enum
from itertools import islice

from msgspec import Struct, field

from avdecc_analyze.capture.items import AVTP, Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND
from avdecc_analyze.machines.redundancy.networks import Networks
from avdecc_analyze.machines.srp.declarations import STABLE, DeclarationStable
from avdecc_analyze.machines.srp.ports import origin
from avdecc_analyze.protocol.avb.maap import POOL, SUBTYPE, MaapMessage, MaapPdu, decode_maap
from avdecc_analyze.protocol.avb.mrp import MsrpType

MAX_CLAIMS = 256  # on one block of addresses; and the streams of one claim
MAX_PROBES = 4096
MAX_RIVALS = 4  # of one claim
INTERVALS: dict[int, tuple[int, int, int]] = {  # the least, the most, and what the way to the capture may add or take
    MaapMessage.PROBE: (500 * MILLISECOND, 600 * MILLISECOND, 50 * MILLISECOND),
    MaapMessage.ANNOUNCE: (30 * SECOND, 32 * SECOND, SECOND),
}
_BLOCK = 256
_HELD = 35 * SECOND  # a holder announces about every 30 s
_PROBING = 3 * SECOND  # from one probe to the next frame of the same attempt, if some are lost


class Series(Struct, eq=False):
    """A station's probes, or its announcements, for one range."""

    first: Fact[None]
    last: Fact[None]
    irregular: int = 0  # intervals in a row
    defence: Frame | None = None  # a DEFEND that answered the probes


class Claim(Struct, eq=False):
    holder: bytes
    addresses: range
    announced: Series
    latest: Fact[None]  # an announcement or a defence
    probes: Series | None  # those that led to it
    streams: set[int] = field(default_factory=set)  # that MSRP declares to its addresses
    conflicts: dict[bytes, "Conflict"] = field(default_factory=dict)  # by rival


class Lapse(Enum):
    """What the station that is blamed for a conflict failed to do."""

    DEFEND = "defend"
    HEED_DEFENCE = "heed the defence"
    YIELD = "yield"


class Conflict(Struct, eq=False):
    lapse: Lapse
    blamed: Claim
    other: Claim
    evidence: tuple[Frame, ...]

    @property
    def addresses(self) -> range:
        return _overlap(self.blamed.addresses, self.other.addresses)


class AddressesHeld(Event):
    """A station shows that it holds a range, perhaps against another station."""

    needs = Needs.ADVERTISEMENTS

    conflict: Conflict | None


class MaapRepeated(Event):
    """A station has probed or announced the same range again. The topic is the message type."""

    needs = Needs.ADVERTISEMENTS

    before: Fact[None]
    irregular: int  # how many intervals in a row no lost frame explains


class Maap:
    """Files each claim under the blocks that it touches, so that no look-up reads them all."""

    def __init__(self, bus: Bus, directory: Directory, networks: Networks) -> None:
        self._bus = bus
        self._directory = directory
        self._networks = networks
        self._blocks: dict[int, dict[tuple[bytes, int], Claim]] = {}  # then by holder and first address
        self._probes: dict[tuple[bytes, int], Series] = {}
        bus.takers[AVTP] = self.take
        bus.on(DeclarationStable, self._declared, [MsrpType.TALKER_ADVERTISE, MsrpType.TALKER_FAILED])

    @property
    def shown(self) -> bool:
        """Whether the capture has held any claim."""
        return bool(self._blocks)

    def claims(self, address: bytes) -> list[Claim]:
        """The claims to an address, however old."""
        number = int.from_bytes(address)
        return [each for each in self._blocks.get(number // _BLOCK, {}).values() if number in each.addresses]

    def rival(self, address: bytes, owners: Collection[bytes], since: int) -> Frame | None:
        """A claim to an address by a station other than its owners, made since that time and still in force."""
        since, claims = max(since, self._bus.now - _HELD), self.claims(address)
        own = [each.latest.frame for each in claims if each.holder in owners]
        rivals = (each.latest for each in claims if each.holder not in owners and each.latest.time >= since)
        near = (e.frame for e in rivals if not own or any(self._networks.together(e.frame, frame) for frame in own))
        return next(near, None)

    def take(self, frame: Frame) -> None:
        pdu = decode_maap(frame.payload) if frame.payload[:1] == bytes([SUBTYPE]) else None
        if not isinstance(pdu, MaapPdu) or pdu.addresses.start not in POOL or not pdu.addresses:
            return
        addresses, seen = _overlap(pdu.addresses, POOL), Fact(None, frame, self._bus.now)
        if pdu.message_type == MaapMessage.PROBE:
            self._probe(addresses, seen)
        elif pdu.message_type == MaapMessage.ANNOUNCE:
            self._announce(addresses, seen)
        elif pdu.message_type == MaapMessage.DEFEND:
            if probes := self._probes.get((frame.destination or b"", int.from_bytes(pdu.requested_start_address))):
                probes.defence = probes.defence or frame
            own = (each for each in self.claims(pdu.conflict_start_address) if each.holder == frame.source)
            (next(own, None) or self._file(addresses, seen, None)).latest = seen

    def _probe(self, addresses: range, seen: Fact[None]) -> None:
        probes = self._probes.pop(key := (seen.frame.source, addresses.start), None)
        if probes and seen.time - probes.last.time < _PROBING:
            self._repeat(probes, seen, MaapMessage.PROBE)
        else:
            probes = Series(seen, seen)
        self._probes[key] = probes
        if len(self._probes) > MAX_PROBES:
            del self._probes[next(iter(self._probes))]

    def _announce(self, addresses: range, seen: Fact[None]) -> None:
        key = seen.frame.source, addresses.start
        claim, probes = self._blocks.get(addresses.start // _BLOCK, {}).get(key), self._probes.pop(key, None)
        if probes or not claim or claim.addresses != addresses or seen.time - claim.latest.time > 3 * _HELD:
            claim = self._file(addresses, seen, probes if probes and seen.time - probes.last.time < _PROBING else None)
        elif claim.latest is claim.announced.last and not claim.conflicts:
            self._repeat(claim.announced, seen, MaapMessage.ANNOUNCE)
        claim.announced.last = claim.latest = seen
        self._holds(claim, seen)

    def _repeat(self, series: Series, seen: Fact[None], message: int) -> None:
        before, (least, most, slack) = series.last, INTERVALS[message]
        gap = seen.time - before.time
        regular = gap > 3 * least - slack or any(n * least - slack <= gap <= n * most + slack for n in (1, 2))
        series.last, series.irregular = seen, 0 if regular else series.irregular + 1
        station = self._directory.station(seen.frame.source)
        self._bus.emit(MaapRepeated(station, seen.frame, message, before, series.irregular))

    def _file(self, addresses: range, seen: Fact[None], probes: Series | None) -> Claim:
        claim = Claim(seen.frame.source, addresses, Series(seen, seen), seen, probes)
        for block in _blocks(addresses):
            claims = self._blocks.setdefault(block, {})
            claims.pop((claim.holder, addresses.start), None)
            claims[claim.holder, addresses.start] = claim
            if len(claims) > MAX_CLAIMS:
                del claims[next(iter(claims))]
        return claim

    def _declared(self, event: DeclarationStable) -> None:
        """A stream that is still declared to an address shows that its talker has not given that address up."""
        declaration, value = event.declaration, event.declaration.value
        for claim in self.claims(value.destination_address):
            if claim.holder == origin(value.stream_id):
                if len(claim.streams) < MAX_CLAIMS:
                    claim.streams.add(value.stream_id)
                self._holds(claim, Fact(None, declaration.last_frame, declaration.last), value.destination_address)

    def _holds(self, claim: Claim, seen: Fact[None], address: bytes | None = None) -> None:
        conflict = None
        for rival in islice(self._rivals(claim), MAX_RIVALS):
            if address and int.from_bytes(address) not in rival.addresses:
                continue
            known = claim.conflicts.get(rival.holder)
            if conflict := known if known and rival in (known.blamed, known.other) else _conflict(claim, rival, seen):
                for one, other in ((claim, rival), (rival, claim)):
                    if len(one.conflicts) < MAX_RIVALS:
                        one.conflicts[other.holder] = conflict
                self._bus.emit(
                    AddressesHeld(self._directory.station(conflict.blamed.holder), seen.frame, None, conflict)
                )
        if not conflict and next(self._rivals(claim), None) is None:  # an overlap without proof is no pass
            self._bus.emit(AddressesHeld(self._directory.station(claim.holder), seen.frame, None, None))

    def _rivals(self, claim: Claim) -> Iterator[Claim]:
        """Other stations' claims in force to some of the same addresses, on the same network."""
        passed = {claim.holder, *(mac for entity in self._directory.at(claim.holder) for mac in entity.macs)}
        for block in _blocks(claim.addresses):
            claims = self._blocks.get(block, {})
            self._bus.limits.effort += len(claims) // 4
            for each in claims.values():
                if each.holder in passed or self._bus.now - each.latest.time > _HELD:
                    continue
                if _overlap(claim.addresses, each.addresses):
                    passed.add(each.holder)
                    if self._networks.together(claim.latest.frame, each.latest.frame) and not self._twins(claim, each):
                        yield each

    def _twins(self, one: Claim, other: Claim) -> bool:
        """Whether they may be the two ports of a redundant device, in a file that joins its networks."""
        adjacent = abs(int.from_bytes(one.holder) - int.from_bytes(other.holder)) == 1
        known = self._directory.at(one.holder) and self._directory.at(other.holder)
        return adjacent and one.addresses == other.addresses and not known


def _conflict(claim: Claim, rival: Claim, seen: Fact[None]) -> Conflict | None:
    """What follows from `claim` being held still. A station gives addresses up silently, so only this is proof."""
    own, theirs = claim.announced, rival.announced
    if claim.probes and (defence := claim.probes.defence) and defence.source == rival.holder:
        return Conflict(Lapse.HEED_DEFENCE, claim, rival, (claim.probes.first.frame, defence, own.first.frame))
    if (probes := rival.probes) and own.first.time < probes.first.time and seen.time > theirs.first.time + STABLE:
        frames = own.first.frame, probes.first.frame, theirs.first.frame
        return Conflict(Lapse.DEFEND, claim, rival, frames)
    # Of two holders that hear each other, the one whose address is lower when read backwards keeps the range.
    heard = next(
        (each for each in (theirs.last, theirs.first) if own.first.time < each.time < seen.time - STABLE), None
    )
    if heard and claim.holder[::-1] > rival.holder[::-1]:
        return Conflict(Lapse.YIELD, claim, rival, (own.first.frame, heard.frame))
    return None


def _overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def _blocks(addresses: range) -> range:
    return range(addresses.start // _BLOCK, (addresses.stop - 1) // _BLOCK + 1)
