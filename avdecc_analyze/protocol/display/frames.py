"""A frame of any protocol that is decoded: as a name, a line, JSON, or a tree whose fields know their bytes."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from avdecc_analyze.capture.items import AVTP, GPTP, MSRP, MVRP, Frame
from avdecc_analyze.protocol.aem.formats import StreamSubtype
from avdecc_analyze.protocol.avb import avtp, gptp, maap
from avdecc_analyze.protocol.avb.mrp import Mrpdu, MsrpType, MvrpType, decode_msrp, decode_mvrp
from avdecc_analyze.protocol.avdecc import codec
from avdecc_analyze.protocol.avdecc.enums import Subtype
from avdecc_analyze.protocol.display import mrp, present
from avdecc_analyze.protocol.display.context import NO_CONTEXT, Context
from avdecc_analyze.protocol.display.nodes import Node, Walker
from avdecc_analyze.protocol.display.offsets import locate
from avdecc_analyze.protocol.schema.records import Partial, Problem, Record, field_of

AVDECC = "adp", "acmp", "aecp"
STREAMS = "avtp"
PROTOCOLS = *AVDECC, "msrp", "mvrp", "maap", "gptp", STREAMS
NAMED_BY = MsrpType, MvrpType, maap.MaapMessage, gptp.GptpMessage, StreamSubtype  # what `Dissection.kinds` holds
_BY_ETHERTYPE = {MSRP: "msrp", MVRP: "mvrp", GPTP: "gptp"}
_BY_SUBTYPE: dict[int, str] = {Subtype.ADP: "adp", Subtype.ACMP: "acmp", Subtype.AECP: "aecp", maap.SUBTYPE: "maap"}


def protocol_of(frame: Frame) -> str | None:
    """One of PROTOCOLS, or None."""
    if frame.ethertype != AVTP or not frame.payload:
        return _BY_ETHERTYPE.get(frame.ethertype)
    return _BY_SUBTYPE.get(frame.payload[0], STREAMS if frame.payload[0] < 0x80 else None)


class Dissection:
    """An AVDECC PDU. The other protocols follow, as subclasses. Each form is made only when it is asked for."""

    def __init__(self, protocol: str, pdu: Any, context: Context) -> None:
        self.protocol, self.pdu, self._context = protocol, pdu, context
        self.problems: tuple[Problem, ...] = pdu.problems

    def name(self) -> str:
        """The message or command, as the standard spells it."""
        return present.name(self.pdu, self._context)

    def kinds(self) -> list[str]:
        """The names by which it is selected, in upper case and whatever the sender's edition."""
        return [present.name(self.pdu).upper()]

    def details(self) -> str:
        """The values that matter most, and any problems."""
        return present.details(self.pdu, self._context)

    def tree(self) -> list[Node]:
        """Every field in wire order, with its offset in the frame's payload."""
        return present.tree(self.pdu, self._context)

    def fields(self) -> dict[str, Any]:
        """The fields as JSON has them."""
        return present.to_fields(self.pdu, self._context)


class _Mrp(Dissection):
    pdu: Mrpdu

    def name(self) -> str:
        return "+".join(self.kinds()) or "MRPDU"

    def kinds(self) -> list[str]:
        return mrp.types(self.pdu)

    def details(self) -> str:
        return present.with_problems(mrp.details(self.pdu), self.problems)

    def tree(self) -> list[Node]:
        return mrp.tree(self.pdu)

    def fields(self) -> dict[str, Any]:
        return present.as_object(self.tree())


class _Declared(NamedTuple):
    decode: Callable[[bytes, int], Record | Partial]
    named_by: str
    headlines: Mapping[str, str]


_DECLARED = {
    "maap": _Declared(maap.decode_maap, "message_type", {}),
    "gptp": _Declared(gptp.decode_gptp, "message_type", gptp.HEADLINES),
    STREAMS: _Declared(avtp.decode_avtpdu, "subtype", avtp.HEADLINES),
}


class _Record(Dissection):
    def _walker(self) -> Walker:
        return Walker(self._context, 0, milan=False)

    def name(self) -> str:
        code = field_of(self.pdu, "message_type")
        return gptp.message_name(code) if self.protocol == "gptp" and code is not None else self.kinds()[0]

    def kinds(self) -> list[str]:
        return [(present.brief(self._walker(), self.pdu, _DECLARED[self.protocol].named_by) or self.protocol).upper()]

    def details(self) -> str:
        return present.with_problems(", ".join(filter(None, self._headlines())), self.problems)

    def _headlines(self) -> Iterator[str]:
        if isinstance(self.pdu, maap.MaapPdu):
            yield maap.address_range(self.pdu.addresses)
        for field, template in _DECLARED[self.protocol].headlines.items():
            yield present.brief(self._walker(), self.pdu, field, template)

    def tree(self) -> list[Node]:
        nodes = list(self._walker().fields(self.pdu))
        locate(nodes, self.pdu)
        return nodes

    def fields(self) -> dict[str, Any]:
        return present.as_object(self._walker().fields(self.pdu))


def dissect(
    frame: Frame, context: Context = NO_CONTEXT, decode: Callable[[bytes, int], codec.Pdu] = codec.decode
) -> Dissection | None:
    """Decode a frame for display; None if it has none of PROTOCOLS. `decode` reads AVDECC. It never raises."""
    protocol, data = protocol_of(frame), (frame.payload, frame.missing)
    if protocol is None:
        return None
    if protocol in AVDECC:
        return Dissection(protocol, decode(*data), context)
    if protocol in _DECLARED:
        return _Record(protocol, _DECLARED[protocol].decode(*data), context)
    return _Mrp(protocol, (decode_msrp if frame.ethertype == MSRP else decode_mvrp)(*data), context)
