"""Words and faults for trouble in the installation. Entities are written as addresses, which become names later."""

from collections.abc import Collection, Iterable, Sequence

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.installation.assessment import Assessment, Trouble
from avdecc_analyze.installation.symptoms import Ends, Port
from avdecc_analyze.machines.adp.discovery import Advertisement
from avdecc_analyze.machines.redundancy.networks import NAMES
from avdecc_analyze.network import Network
from avdecc_analyze.rules.finding import iso_time
from avdecc_analyze.rules.rule import INFO, Fault
from avdecc_analyze.rules.shared.wording import listed

RAN = (Advertisement,)  # a rule on trouble passes for as long as an entity is there and has none
_NAMED, _TIMES, _RELATED = 3, 4, 12


def fault(
    event: Trouble,
    network: Network,
    message: str,
    *,
    expected: str,
    observed: str,
    harms: Collection[Ends],
    related: Iterable[Frame] = (),
    total: int = 1,
    mild: bool = False,
) -> Fault:
    """A warning if some connection is harmed. It stands until a later review no longer finds the trouble."""
    key = network.installation.key(event)
    return Fault(
        message,
        expected=expected,
        observed=observed,
        related=list(related)[:_RELATED],
        severity=INFO if mild or not harms else None,
        unless=lambda: not network.installation.stands(key),
        subject=event.about,
        total=total,
        harms=[(each.listener.entity, each.history.index) for each in harms],
    )


def some(entities: Iterable[Entity], noun: str) -> str:
    """A few by name, or else how many."""
    distinct = list(dict.fromkeys(entities))
    return listed([each.address for each in distinct]) if len(distinct) <= _NAMED else f"{len(distinct):,} {noun}s"


def how_often(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count) or f"{count:,} times"


def clock_times(assessment: Assessment, times: Sequence[int], more: bool = False) -> str:
    shown = [iso_time(assessment.by_the_clock(each))[11:19] for each in times[:_TIMES]]
    return ", ".join(dict.fromkeys(shown)) + " UTC" + (", ..." if more or len(times) > _TIMES else "")


def side(assessment: Assessment, port: Port) -> str:
    """The word for its network and a space, and nothing for a device with one port."""
    redundant = assessment.topology.machines.networks.redundant(port.entity)
    return f"{NAMES[port.interface]} " if redundant and port.interface in NAMES else ""


def on_network(assessment: Assessment, port: Port) -> str:
    networks = assessment.topology.machines.networks
    name = NAMES.get(assessment.topology.network(port))
    return f" on the {name} network" if name and (networks.redundant(port.entity) or len(networks.shown) > 1) else ""
