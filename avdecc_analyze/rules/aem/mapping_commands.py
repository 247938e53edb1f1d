"""Mapping commands: which changes to the mappings an entity must accept, and which it must refuse."""

from avdecc_analyze.engine.profile import ANY, MILAN, NOT_MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.hierarchy import STREAMS
from avdecc_analyze.machines.aem.mappings import ADD, GET, REMOVE, Mapping, mappings_in
from avdecc_analyze.machines.aem.model import DescriptorAddress, Setting
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import AudioMappings, DescriptorRef, StreamFormatPayload
from avdecc_analyze.protocol.aem.descriptors import AudioMapDescriptor
from avdecc_analyze.protocol.aem.formats import describe
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.protocol.display.values import PULL_SHIFT, frequency, name_of
from avdecc_analyze.rules.rule import ERROR, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.mappings import Flaw, Routing, channels, reported, requested, routing
from avdecc_analyze.rules.shared.model import audio_rate, converts, in_current, on_state
from avdecc_analyze.rules.shared.wording import place

_CLAUSES: dict[object, str] = {GET: "Milan 2019 7.3.26", ADD: "Milan 2019 7.3.27", REMOVE: "Milan 2019 7.3.28"}
_UNSUPPORTED = (AemStatus.NOT_IMPLEMENTED, AemStatus.NOT_SUPPORTED)
# A device may give these before it looks at the port or at the mappings.
_PRIOR = (
    AemStatus.NO_SUCH_DESCRIPTOR,
    AemStatus.ENTITY_LOCKED,
    AemStatus.ENTITY_ACQUIRED,
    AemStatus.NOT_AUTHENTICATED,
    AemStatus.NO_RESOURCES,
    AemStatus.ENTITY_MISBEHAVING,
)
_SOON = 5 * SECOND  # in this time another controller is unlikely to have undone a change


def _addressed(event: AemAnswer, network: Network) -> Routing | None:
    asked = event.asked
    if not isinstance(asked, DescriptorRef):
        return None
    return routing(event, network, DescriptorAddress(asked.descriptor_type, asked.descriptor_index))


def _command(event: AemAnswer) -> str:
    return name_of(AemCommand, event.pdu.command_type)


def _not_refused(event: AemAnswer, on: str, why: str) -> Fault:
    """The fault of not answering BAD_ARGUMENTS."""
    status = name_of(AemStatus, event.status)
    message = f"{_command(event)} on {on} gets {status}, not BAD_ARGUMENTS, {why}."
    return Fault(message, expected="BAD_ARGUMENTS", observed=status, related=event.evidence)


@rule(ERROR, "Milan 2019 7.3.26, 7.3.27, 7.3.28", MILAN, topics=_CLAUSES)
def mapping_command_support(event: AemAnswer, network: Network) -> Verdict:
    """The mapping commands work on every stream port, except that an output with static maps gives NOT_SUPPORTED.

    They are the only way to read or change the routing of a port without static maps. It is a warning where the
    capture does not show that the port exists.

    Fix: implement all three for each input port and each output port whose number_of_maps is 0.
    """
    port = _addressed(event, network)
    descriptor = port.port if port else None
    if port is None or not (descriptor or port.is_input) or event.status in _PRIOR:
        return None
    if descriptor and descriptor.value.number_of_maps and not port.is_input:
        expected, why = "NOT_SUPPORTED", "a port with static maps answers NOT_SUPPORTED"
        met = event.status == AemStatus.NOT_SUPPORTED
    else:
        expected, why, met = "SUCCESS", "the command is required on this port", event.status not in _UNSUPPORTED
    if met:
        return PASS
    status = name_of(AemStatus, event.status)
    message = f"{_command(event)} on {port.name} gets {status}, but {why}."
    fault = Fault(message, expected=expected, observed=status, related=event.evidence, reference=_CLAUSES[event.topic])
    if not port.is_input:  # whose maps may be static in one configuration and not in another
        return in_current(fault, event, network, descriptor)
    if descriptor:
        return fault
    if port.tree and port.tree.count(T.STREAM_PORT_INPUT) is not None and not port.tree.parent(*port.place):
        return None
    fault.message, fault.severity = f"{message[:-1]} if it exists.", WARNING
    return fault


@rule(WARNING, "IEEE 1722.1-2013 7.2.13, 7.4.44", NOT_MILAN, topics=[GET])
def mappings_unreadable(event: AemAnswer, network: Network) -> Verdict:
    """A stream port has either static maps or a working GET_AUDIO_MAP.

    With neither, a controller cannot show which channel goes where, and a strict one rejects the entity.

    Fix: describe fixed routing with AUDIO_MAP descriptors, or implement the command.
    """
    port = _addressed(event, network)
    descriptor = port.port if port else None
    if port is None or descriptor is None or descriptor.value.number_of_maps or not descriptor.value.number_of_clusters:
        return None
    if event.status not in _UNSUPPORTED:
        return PASS
    status = name_of(AemStatus, event.status)
    message = f"{port.name} has no static map, but GET_AUDIO_MAP on it gets {status}."
    fault = Fault(message, expected="SUCCESS", observed=status, related=event.evidence)
    return in_current(fault, event, network, descriptor)


@rule(ERROR, "Milan 2019 6.9.1, 6.10.1, 7.3.27; IEEE 1722.1-2021 7.4.44.2.1", topics=[GET, ADD])
def mapping_invalid(event: AemAnswer, network: Network) -> Verdict:
    """An entity accepts and reports only mappings between channels that exist, and in Milan none that conflict.

    Two mappings conflict if they feed one cluster from stream channels that are not redundant, or one stream channel
    from two clusters. Controllers discard an invalid mapping, or show audio that cannot flow. It is a warning for a
    device that is not Milan, and where an unseen change of format could make the mapping valid.

    Fix: check all the mappings of ADD_AUDIO_MAPPINGS before adding any, and answer BAD_ARGUMENTS; check restored ones
    too. Count cluster offsets from the port's base_cluster.
    """
    found = _given(event, network)
    if found is None or event.status in _PRIOR or event.status in _UNSUPPORTED:
        return None
    port, mappings = found
    in_any_edition = port.out_of_range(mappings)
    flaw = in_any_edition or port.conflict(mappings) or port.beyond_format(mappings)
    if flaw is None or event.status == AemStatus.BAD_ARGUMENTS:
        return PASS
    if event.topic == ADD and event.asked:
        if event.status == AemStatus.STREAM_IS_RUNNING or (flaw.evidence and flaw.evidence.time > event.asked_at):
            return None
        fault = _not_refused(event, port.name, f"for a mapping that {flaw.text}")
        fault.since, fault.reference = event.asked_at, _CLAUSES[ADD] if event.entity.profile.milan else None
    elif _reported_before(port, mappings, flaw):
        return None
    else:
        message = f"{_command(event)} on {port.name} reports a mapping that {flaw.text}."
        fault = Fault(message, expected="valid mappings", observed=flaw.text)
    fault.severity, fault.error_in = None if flaw.static else WARNING, MILAN
    fault.profiles = ANY if in_any_edition and not event.status else MILAN
    return (in_current if flaw.static else on_state)(fault, event, network, flaw.evidence)


def _given(event: AemAnswer, network: Network) -> tuple[Routing, list[Mapping]] | None:
    """The mappings that a command asks to add, or that a page or a notification gives."""
    if page := reported(event, network):
        return page[0], page[2]
    if event.asked or event.status or not isinstance(added := event.payload, AudioMappings):
        return requested(event, network)
    port = routing(event, network, DescriptorAddress(added.descriptor_type, added.descriptor_index))
    return (port, mappings_in(added.mappings)) if port else None


def _reported_before(port: Routing, mappings: list[Mapping], flaw: Flaw) -> bool:
    """Whether the flaw was found with an earlier message: one that gave the mappings, or that changed the format."""
    known = port.state.known if port.state else {}
    if flaw.evidence is None or not known.keys() >= set(mappings):
        return False
    return not flaw.static or all(known[each].time > flaw.evidence.time for each in mappings)


@rule(WARNING, "Milan 2019 7.3.27", MILAN, topics=[ADD])
def mapping_rate_accepted(event: AemAnswer, network: Network) -> Verdict:
    """A port without sample rate conversion should refuse a mapping to a stream whose rate is not its unit's.

    The mapping passes no usable audio.

    Fix: answer BAD_ARGUMENTS, or set a conversion flag on the port if it does convert.
    """
    found = requested(event, network)
    if found is None or event.status:
        return None
    port, mappings = found
    descriptor = port.port
    unit = port.tree.unit(descriptor.value) if port.tree and descriptor and not converts(descriptor.value) else None
    rate = port.model.setting(Setting.SAMPLING_RATE, T.AUDIO_UNIT, unit.value.descriptor_index) if unit else None
    if rate is None or not isinstance(rate.value, int):
        return None
    own = rate.value % (1 << PULL_SHIFT)
    for index in sorted({mapping.stream_index for mapping in mappings}):
        current = port.current_format(index)
        if current and (hz := audio_rate(current.value)) and hz != own:
            why = f"for {place(port.stream_type, index)} at {frequency(hz)}, with its unit at {frequency(own)}"
            return on_state(_not_refused(event, port.name, why), event, network, rate, current)
    return PASS


@rule(WARNING, "Milan 2019 6.9.1, 7.3.27, 7.3.28", MILAN, topics=[ADD, REMOVE])
def mapping_while_streaming(event: AemAnswer, network: Network) -> Verdict:
    """A mapping of a STREAM_OUTPUT that is streaming is neither added nor removed: the command gets BAD_ARGUMENTS.

    Listeners would hear the change. A device that announces TALKER_DYNAMIC_MAPPINGS_WHILE_RUNNING is exempt. A talker
    can stop without a frame that every capture shows, so this is a warning.

    Fix: refuse the whole command, or announce the feature.
    """
    found, entity = requested(event, network), event.entity
    if found is None or found[0].is_input or event.status in _PRIOR or event.status in _UNSUPPORTED:
        return None
    if entity.profile.features is None or entity.has_feature(MilanFeatures.TALKER_DYNAMIC_MAPPINGS_WHILE_RUNNING):
        return None
    port, mappings = found
    for index in sorted({mapping.stream_index for mapping in mappings}):
        running = network.stream_state.streaming(entity, index, event.asked_at)
        if running and running.value:
            if event.status == AemStatus.BAD_ARGUMENTS:
                return PASS
            fault = _not_refused(event, port.name, f"while STREAM_OUTPUT {index} is streaming")
            fault.unless = running.refuted
            return on_state(fault, event, network, running)
    return None


@rule(ERROR, "Milan 2019 6.10.1", MILAN, topics=[ADD, REMOVE])
def mapping_input_refused(event: AemAnswer, network: Network) -> Verdict:
    """The mappings of an input can be changed at any time, also while it is bound.

    Users route channels while they listen.

    Fix: never answer STREAM_IS_RUNNING on a STREAM_PORT_INPUT.
    """
    port = _addressed(event, network)
    if port is None or not port.is_input:
        return None
    if event.status != AemStatus.STREAM_IS_RUNNING:
        return None if event.status else PASS
    message = f"{_command(event)} on {port.name} gets STREAM_IS_RUNNING, but input mappings may change at any time."
    return Fault(message, expected="SUCCESS", observed="STREAM_IS_RUNNING", related=event.evidence)


@rule(WARNING, "Milan 2019 7.3.28", MILAN, topics=[REMOVE])
def mapping_duplicate_refused(event: AemAnswer, network: Network) -> Verdict:
    """REMOVE_AUDIO_MAPPINGS ignores a mapping that it lists twice.

    A controller that removes both halves of a redundant pair may well repeat one.

    Fix: check the whole list against the mappings first, and only then remove them.
    """
    found = requested(event, network)
    if found is None or len(set(found[1])) == len(found[1]):
        return None
    port, mappings = found
    if not event.status:
        return PASS
    known = port.state.known if port.state and len(port.state.open) <= 1 else {}
    if event.status != AemStatus.BAD_ARGUMENTS or len(event.evidence) > 1 or not known.keys() >= set(mappings):
        return None
    for index in () if port.is_input else {mapping.stream_index for mapping in mappings}:
        running = network.stream_state.streaming(event.entity, index, event.asked_at)
        if running is None or running.value or network.networks.redundant(event.entity) is not False:
            return None  # that, or its redundant partner streaming, would be reason enough
    message = f"REMOVE_AUDIO_MAPPINGS on {port.name} gets BAD_ARGUMENTS for mappings that exist, one listed twice."
    read = known[mappings[0]]
    fault = Fault(message, expected="SUCCESS", observed="BAD_ARGUMENTS", related=event.evidence)
    return on_state(fault, event, network, read)


@rule(WARNING, "Milan 2019 7.3.27, 7.3.28; IEEE 1722.1-2013 7.4.45, 7.4.46", topics=[GET])
def mapping_change_reported(event: AemAnswer, network: Network) -> Verdict:
    """GET_AUDIO_MAP shows what an ADD or REMOVE just did: all of it after SUCCESS, and in Milan none after a refusal.

    Controllers update their view from the status alone. Only a read within 5 s is judged. After 1 s it is an info,
    unless a change from elsewhere would have been notified.

    Fix: validate the whole command first, then apply all of it, and only then respond.
    """
    found = reported(event, network)
    state = found[0].state if found else None
    if found is None or state is None or state.outcome is None:
        return None
    port, page, mappings = found
    fact, outcome = state.outcome, state.outcome.value
    if not fact.time <= event.asked_at <= fact.time + _SOON or (outcome.present and page.number_of_maps > 1):
        return None
    wrong = outcome.mappings.difference(mappings) if outcome.present else outcome.mappings.intersection(mappings)
    if not wrong:
        return PASS
    command, answer = name_of(AemCommand, outcome.command), "was refused" if outcome.refused else "succeeded"
    expected, observed = ("mapped", "not mapped") if outcome.present else ("not mapped", "mapped")
    message = f"GET_AUDIO_MAP on {port.name} has {port.channel(min(wrong))} {observed}, though {command} {answer}."
    fault = Fault(message, expected=expected, observed=observed)
    if outcome.refused:
        fault.profiles = MILAN
    return on_state(fault, event, network, fact)


@rule(ERROR, "Milan 2019 7.3.7", MILAN, topics=[AemCommand.SET_STREAM_FORMAT])
def format_drops_mapped_channel(event: AemAnswer, network: Network) -> Verdict:
    """SET_STREAM_FORMAT gets BAD_ARGUMENTS if the new format lacks a channel that is mapped.

    The mapping would point to nothing. It is an error for a static mapping; for a dynamic one it is a warning, or an
    info if a front panel or an unseen controller may have removed it.

    Fix: compare the new channel count with the highest mapped channel of the stream before accepting.
    """
    asked, entity = event.asked, event.entity
    if not isinstance(asked, StreamFormatPayload) or asked.descriptor_type not in STREAMS:
        return None
    stream, count = DescriptorAddress(asked.descriptor_type, asked.descriptor_index), channels(asked.stream_format)
    if count is None or event.status not in (AemStatus.SUCCESS, AemStatus.BAD_ARGUMENTS):
        return None
    if not event.status and event.payload != asked:
        return None  # it kept another format, which is a fault of another kind
    # A mapping that was already beyond the old format has been reported as such.
    before = network.models.of[entity].settings.get((Setting.STREAM_FORMAT, *stream))
    had = channels(before.value) if before and isinstance(before.value, int) else None
    mapped = network.mappings.of_stream(entity, *stream)
    dropped = [m for m in mapped.mappings if count <= m.stream_channel and (had is None or m.stream_channel < had)]
    if not dropped or event.status:
        return PASS if mapped.mappings else None
    if any(port.open for port in network.mappings.ports[entity].values()):
        return None
    why = f"for {describe(asked.stream_format)}, which lacks the mapped channel {max(dropped).stream_channel}"
    fault = _not_refused(event, place(*stream), why)
    shown = mapped.mappings[max(dropped)]
    static = isinstance(shown.value, AudioMapDescriptor)
    fault.severity = None if static and had is not None else WARNING
    return (in_current if static else on_state)(fault, event, network, shown)
