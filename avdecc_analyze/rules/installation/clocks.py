"""Clocks of the installation: each media clock has one leader, and each stream's two ends share their clocks."""

from avdecc_analyze.connections.summary import Milestone, Reason
from avdecc_analyze.installation.conditions import ClockBroken, ClockFault, GrandmastersDiffer, LeadersDiffer
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.rule import NETWORK, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.trouble import RAN, fault, on_network, some

_SOURCES = "Milan 2019 6.11.1"
_PLAYBACK = Milestone.PLAYBACK


def _broken(event: ClockBroken, network: Network, what: str, observed: str) -> Fault:
    own = {step.domain.entity for step in event.steps}
    others = [each.entity for each in event.followers if each.entity not in own]
    effect = f"; {some(others, 'device')} must follow that clock too" if others else ""
    related = [fact.frame for step in event.steps for fact in (step.selected, step.binding) if fact]
    expected = "a clock source that leads to a leader"
    found = fault(
        event, network, f"{what}{effect}.", expected=expected, observed=observed, harms=event.audio, related=related
    )
    found.explains = (Reason.NOT_LOCKED,)
    return found


@rule(WARNING, _SOURCES, topics=[ClockFault.LOOP], passes_on=RAN, category=NETWORK, blocks=_PLAYBACK)
def media_clock_loop(event: ClockBroken, network: Network) -> Verdict:
    """No clock domain follows itself by way of others.

    With no leader, the clocks of the loop pull each other until they lose the lock.

    Fix: set one device of the loop to its internal clock, or bind its clock input to a leader outside the loop.
    """
    names = [step.domain.entity.address for step in event.steps]
    ring = ", which follows ".join([*names[1:], names[0]])
    what = f"The media clock runs in a loop with no leader: {names[0]} follows {ring}"
    return _broken(event, network, what, " <- ".join([*names, names[0]]))


@rule(WARNING, _SOURCES, topics=[ClockFault.UNBOUND], passes_on=RAN, category=NETWORK, blocks=_PLAYBACK)
def media_clock_input_unbound(event: ClockBroken, network: Network) -> Verdict:
    """A stream input that is selected as the clock source is bound.

    Otherwise the device runs on its own oscillator or mutes, and its audio clicks. With no audio connection this is an
    info.

    Fix: bind the input to the clock leader's stream, or select another clock source.
    """
    sink = f"STREAM_INPUT {event.steps[0].sinks[0]}"
    what = f"{event.entity.address} takes its media clock from {sink}, which is not bound"
    return _broken(event, network, what, f"{sink} is unbound")


@rule(WARNING, _SOURCES, topics=[ClockFault.FAILED], passes_on=RAN, category=NETWORK, blocks=_PLAYBACK)
def media_clock_input_failed(event: ClockBroken, network: Network) -> Verdict:
    """The stream that is selected as the clock source arrives.

    The input is bound, but its talker is offline or the connection is blocked, on every leg.

    Fix: see why with `avdecc-analyze connections`, or select a clock leader that is online.
    """
    step = event.steps[0]
    source = step.binding.source if step.binding else None
    talker = network.directory.get(source.talker_entity_id) if source else None
    name, sink = eui64(source.talker_entity_id) if source else "its talker", f"STREAM_INPUT {step.sinks[0]}"
    why = f"no stream arrives from {name}" if talker and talker.presence == "alive" else f"its leader {name} is offline"
    what = f"{event.entity.address} takes its media clock from {sink}, but {why}"
    return _broken(event, network, what, f"{sink} gets no stream")


@rule(WARNING, _SOURCES, passes_on=RAN, category=NETWORK, blocks=_PLAYBACK)
def media_clock_leaders_differ(event: LeadersDiffer, network: Network) -> Verdict:
    """A listener and its talker follow the same media clock leader, unless the listener converts the sampling rate.

    Two internal clocks drift apart, so the listener drops or repeats a sample every few seconds, which clicks.

    Fix: select the stream, or a clock stream of the talker's leader, as the listener's clock source.
    """
    theirs = event.talkers_leader.domain.entity.address
    ours = [step.domain.entity for step in event.listeners_leaders]
    listeners = some((each.listener.entity for each in event.audio), "listener")
    alone = {each.listener.entity for each in event.audio} == set(ours)
    own = "their own" if len(ours) > 1 else "its own" if alone else f"that of {ours[0].address}"
    message = (
        f"Audio on the internal media clock of {theirs} is played by {listeners} on {own}, so the two drift apart."
    )
    return fault(
        event,
        network,
        message,
        expected="one media clock leader",
        observed=f"{len(ours) + 1} leaders on their internal clocks",
        harms=event.audio,
        related=[step.selected.frame for step in (event.talkers_leader, *event.listeners_leaders) if step.selected],
    )


@rule(WARNING, "Milan 2019 6.6.1, 9.4", passes_on=RAN, category=NETWORK, blocks=Milestone.PROBE)
def grandmasters_differ(event: GrandmastersDiffer, network: Network) -> Verdict:
    """The two ports of a stream follow the same grandmaster.

    Otherwise they are in two gPTP domains: a link between them is not AVB capable, or they are on different networks.
    A Milan listener then does not probe its talker.

    Fix: look for a switch without AVB between them, and check that both ports are plugged into the same network.
    """
    sides = [
        (some((port.entity for port in each), "device"), next(iter(each.values()))) for each in (event.few, event.many)
    ]
    (few, one), (many, other) = sides
    ours, theirs = (eui64(each.value.grandmaster) for each in (one, other))
    if ours == theirs:
        ours, theirs = (f"{ours} in domain {each.value.domain}" for each in (one, other))
    where = on_network(event.assessment, next(iter(event.few)))
    first, second = (
        "itself" if all(network.networks.is_own_clock(at.entity, ports[at].value.grandmaster) for at in ports) else name
        for ports, name in ((event.few, ours), (event.many, theirs))
    )
    what = f"The grandmaster{where} for {few} is {first}, but for {many} it is {second}"
    message = f"{what}, so streams between them cannot play."
    observed, related = f"{ours} and {theirs}", [other.frame]
    found = fault(
        event, network, message, expected="one grandmaster", observed=observed, harms=event.connections, related=related
    )
    found.explains = (Reason.GRANDMASTERS_DIFFER,)
    return found
