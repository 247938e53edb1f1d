"""What the rules on the entity model share: names for descriptors, and how far a descriptor read earlier is trusted."""

from collections.abc import Callable, Sequence

from avdecc_analyze.machines.bus import Event
from avdecc_analyze.machines.fact import Fact
from avdecc_analyze.machines.model import DescriptorRead
from avdecc_analyze.machines.network import Network
from avdecc_analyze.machines.tree import TypeRead
from avdecc_analyze.protocol.descriptors import Descriptor, PortDescriptor, StreamDescriptor
from avdecc_analyze.protocol.enums import DescriptorType
from avdecc_analyze.protocol.flags import PortFlags
from avdecc_analyze.protocol.formats import parse
from avdecc_analyze.rules.rule import WARNING, Fault, Severity
from avdecc_analyze.rules.wording import listed, place

_NAMED = 3


def named(descriptor: Descriptor, configuration: int = 0) -> str:
    """Name a descriptor: "STREAM_INPUT 0", "STREAM_INPUT 0 of configuration 1"."""
    if descriptor.descriptor_type == DescriptorType.ENTITY:
        return "the ENTITY descriptor"
    name = place(descriptor.descriptor_type, descriptor.descriptor_index)
    return f"{name} of configuration {configuration}" if configuration else name


def subject(event: DescriptorRead) -> str:
    return named(event.descriptor, event.configuration_index)


def some(items: Sequence[str]) -> str:
    """The first few of a list that may be long."""
    return listed(items if len(items) <= _NAMED + 1 else [*items[:_NAMED], f"{len(items) - _NAMED} more"])


def supports(stream: StreamDescriptor, kind: Callable[[int], bool]) -> bool:
    return any(map(kind, stream.formats))


def unless_milan(event: Event) -> Severity | None:
    """A warning, for a requirement whose text is at hand only for Milan."""
    return None if event.entity.profile.milan else WARNING


def in_tree(
    event: TypeRead,
    message: str,
    expected: str,
    observed: str,
    at: Fact[object] | None,
    *related: Fact[object] | None,
    severity: Severity | None = None,
    reference: str | None = None,
) -> Fault:
    """A fault that several descriptors show together, laid at one of them."""
    frames = [fact.frame for fact in (*related, event.tree.root) if fact]
    return Fault(message, expected, observed, frames, event.since, severity, reference, at=at.frame if at else None)


def in_current(fault: Fault, event: Event, network: Network, *facts: Fact[object] | None) -> Fault:
    """Qualify a fault that holds a message against descriptors of what is taken for the current configuration.

    Where there are several configurations, another may have been selected out of sight.
    """
    model = network.models.of[event.entity]
    earlier = [fact for fact in facts if fact and fact.frame is not event.frame]
    if not earlier:
        return fault
    fault.related = [*fault.related, *(fact.frame for fact in earlier)]
    fault.since = min(fact.time for fact in earlier)
    if model.configurations != 1:
        surprises, cleared = model.surprises, fault.unless
        fault.unless = lambda: model.surprises != surprises or bool(cleared and cleared())
        fault.severity = fault.severity or WARNING
    return fault


def audio_rate(stream_format: int) -> int | None:
    """The sampling rate of an audio format; None for a clock or any other."""
    parsed = parse(stream_format)
    return parsed.rate if parsed.channels else None


def converts(port: PortDescriptor) -> bool:
    """Whether a port says that it converts sample rates."""
    return bool(port.port_flags & (PortFlags.SYNC_SAMPLE_RATE_CONV | PortFlags.ASYNC_SAMPLE_RATE_CONV))
