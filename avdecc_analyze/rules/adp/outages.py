"""Whether a link that was down explains when an interface advertised. That is the cable's fault, not the firmware's."""

from collections.abc import Callable

from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import Counters
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.enums import DescriptorType

_LINK_DOWN = 1  # the position of that counter


def link_was_down(entity: Entity, since: Fact[Adpdu], network: Network) -> Callable[[], bool]:
    """For `Fault.unless`: whether LINK_DOWN or a break in its gPTP shows an outage after that advertisement."""
    model = network.models.of[entity]

    def counted() -> Fact[int] | None:
        fact = model.state(Counters, DescriptorType.AVB_INTERFACE, since.value.interface_index)
        valid = fact and fact.value.counters_valid >> _LINK_DOWN & 1
        return Fact(fact.value.counters_block[_LINK_DOWN], fact.frame, fact.time) if fact and valid else None

    # A count from after that advertisement may hold the outage already.
    before = known.value if (known := counted()) and known.time <= since.time else 0
    broken = any(
        port.first.number < since.frame.number and port.since > since.time
        for port in network.gptp.ports.at(since.frame.source)
    )
    return lambda: broken or ((latest := counted()) is not None and latest.value > before)
