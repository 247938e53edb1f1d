"""What the rules on the entity model share: names for descriptors, and how far a descriptor read earlier is trusted."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeVar

from avdecc_analyze.engine.bus import Event
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.aecp.ownership import Hold
from avdecc_analyze.machines.aem.hierarchy import TypeRead
from avdecc_analyze.machines.aem.model import DescriptorRead
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.descriptors import ClockSourceDescriptor, Descriptor, PortDescriptor, StreamDescriptor
from avdecc_analyze.protocol.aem.formats import parse
from avdecc_analyze.protocol.avdecc.enums import ClockSourceType, DescriptorType
from avdecc_analyze.protocol.avdecc.flags import PortFlags
from avdecc_analyze.rules.rule import INFO, WARNING, Fault
from avdecc_analyze.rules.shared.wording import listed, place

_NAMED = 3
_FRESH = SECOND  # too short a time for an unseen change to be likely
_ENUMERATION = 5 * SECOND
D = TypeVar("D", bound=Descriptor)


def named(descriptor: Descriptor, configuration: int = 0) -> str:
    """Name a descriptor: "STREAM_INPUT 0", "STREAM_INPUT 0 of configuration 1"."""
    return _named(descriptor.descriptor_type, descriptor.descriptor_index, configuration)


@lru_cache(4096)
def _named(type_: int, index: int, configuration: int) -> str:
    if type_ == DescriptorType.ENTITY:
        return "the ENTITY descriptor"
    name = place(type_, index)
    return f"{name} of configuration {configuration}" if configuration else name


def subject(event: DescriptorRead) -> str:
    return named(event.descriptor, event.configuration_index)


def some(items: Sequence[str]) -> str:
    """The first few of a list that may be long."""
    return listed(items if len(items) <= _NAMED + 1 else [*items[:_NAMED], f"{len(items) - _NAMED} more"])


def supports(stream: StreamDescriptor, kind: Callable[[int], bool]) -> bool:
    return any(map(kind, stream.formats))


def relying_on(fault: Fault, *facts: Fact[object] | None) -> Fault:
    """Add what earlier frames showed to a fault's evidence."""
    if known := [fact for fact in facts if fact]:
        fault.related = [*fault.related, *(fact.frame for fact in known)]
        fault.since = min(fact.time for fact in known)
    return fault


def in_descriptor(
    event: DescriptorRead, message: str, expected: str, observed: str, *facts: Fact[object], **more: Any
) -> Fault:
    """A fault in the descriptor that was just read."""
    fault = Fault(message, expected=expected, observed=observed, subject=subject(event), **more)
    if event.topic != DescriptorType.ENTITY:
        fault.claimed = event.model.claim(event.configuration)
    return relying_on(fault, *facts)


def in_tree(
    event: TypeRead, message: str, expected: str, observed: str, *facts: Fact[object] | None, **more: Any
) -> Fault:
    """A fault that several descriptors show together. It points to the first of them."""
    fault = relying_on(Fault(message, expected=expected, observed=observed, **more), *facts[1:], event.tree.root)
    fault.since, fault.static = event.since, True
    fault.claimed = more.get("claimed", event.model.claim(event.tree.index))
    if (first := facts[0]) and isinstance(first.value, Descriptor):
        fault.at, fault.subject = first.frame, named(first.value, event.tree.index)
    return fault


def would_show_change(entity: Entity, network: Network, since: int) -> bool:
    """Whether a lock has ruled out changes from elsewhere since that time, or a notification would show them."""
    lock = network.ownership.locks.get(entity)
    holder = lock.holder if lock and lock.state is Hold.HELD and lock.seen_directly else None
    return bool((holder and holder.time < since) or network.registrations.listening(entity, since))


def on_state(fault: Fault, event: Event, network: Network, *facts: Fact[object] | None) -> Fault:
    """As `in_current`, for a fault that rests on settings or mappings, which can change unseen."""
    since = min((fact.time for fact in facts if fact), default=network.now)
    fault.changeable = True
    if network.now - since > _FRESH and not would_show_change(event.entity, network, since):
        fault.severity = INFO
    return in_current(fault, event, network, *facts)


def in_current(fault: Fault, event: Event, network: Network, *facts: Fact[object] | None) -> Fault:
    """Qualify a fault that compares a message with descriptors of the configuration that is assumed to be current.

    Where there are several configurations, another may have been selected unseen. A fault stays an error only if
    it rests on the static model alone.
    """
    model = network.models.of[event.entity]
    earlier = [fact for fact in facts if fact and fact.frame is not event.frame]
    if not earlier:
        return fault
    relying_on(fault, *earlier).static = True
    if model.configurations != 1:
        surprises, cleared = model.surprises, fault.unless
        fault.unless = lambda: model.surprises != surprises or bool(cleared and cleared())
        fault.severity = fault.severity or WARNING
    if model.configurations > 1 and network.now - (seen := model.configuration_seen) > _ENUMERATION:
        fault.changeable = True
        if not would_show_change(event.entity, network, seen):
            fault.severity = INFO
    return fault


def in_every(fault: Fault, event: Event, network: Network, read: Fact[D], holds: Callable[[D], bool]) -> Fault:
    """As `in_current`, but it does not matter which is current if the descriptor has the fault in all of them."""
    model, own = network.models.of[event.entity], read.value
    place_, number = (own.descriptor_type, own.descriptor_index), model.configurations
    twins = (model.descriptor(type(own), *place_, configuration) for configuration in range(number))
    if number < 2 or read.frame is event.frame or not all(twin and holds(twin.value) for twin in twins):
        return in_current(fault, event, network, read)
    relying_on(fault, read).static = True
    return fault


@lru_cache(1024)
def audio_rate(stream_format: int) -> int | None:
    """The sampling rate of an audio format; None for a clock or any other."""
    parsed = parse(stream_format)
    return parsed.rate if parsed.channels else None


def unseen_controller(entity: Entity, network: Network) -> bool:
    """Whether the capture shows a controller, but none of its commands to this entity."""
    shows, others = network.visibility.shows, (each for each in network.directory.controllers if each is not entity)
    return any(not any(shows(theirs, ours) for theirs in each.macs for ours in entity.macs) for each in others)


def converts(port: PortDescriptor) -> bool:
    """Whether a port says that it converts sample rates."""
    return bool(port.port_flags & (PortFlags.SYNC_SAMPLE_RATE_CONV | PortFlags.ASYNC_SAMPLE_RATE_CONV))


def clocking_input(source: Descriptor) -> int | None:
    """The STREAM_INPUT that a clock source follows."""
    if not isinstance(source, ClockSourceDescriptor) or source.clock_source_type != ClockSourceType.INPUT_STREAM:
        return None
    return (
        source.clock_source_location_index if source.clock_source_location_type == DescriptorType.STREAM_INPUT else None
    )
