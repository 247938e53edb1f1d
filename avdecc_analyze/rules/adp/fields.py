"""Discovery: what an advertisement says."""

from operator import attrgetter

from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.profile import MILAN, MILAN_FROM_1_2, MILAN_TO_1_2
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.adp.discovery import Advertisement, Departing, Discover, Restarted, can_count_to, valid_for
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities as Can
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import differences, flags

_REQUIRED = (
    Can.AEM_SUPPORTED
    | Can.VENDOR_UNIQUE_SUPPORTED
    | Can.CLASS_A_SUPPORTED
    | Can.GPTP_SUPPORTED
    | Can.AEM_INTERFACE_INDEX_VALID
)
_FORBIDDEN = Can.AEM_PERSISTENT_ACQUIRE_SUPPORTED | Can.GENERAL_CONTROLLER_IGNORE | Can.ENTITY_NOT_READY
_STATIC = (
    "entity_model_id",
    "talker_stream_sources",
    "talker_capabilities",
    "listener_stream_sinks",
    "listener_capabilities",
    "controller_capabilities",
    "identify_control_index",
)
_static = attrgetter(*_STATIC)
_MILAN_VALID_TIME = 10


@rule(ERROR, "IEEE 1722.1-2013 6.2.1")
def adp_entity_id(event: Advertisement, _: Network) -> Verdict:
    """An advertisement's entity_id is a valid EUI-64.

    All zeros and all ones identify nothing, so no controller can address the entity.

    Fix: derive the ID from the device's MAC address or from your own OUI.
    """
    if event.pdu.entity_id not in NO_ID:
        return PASS
    observed = eui64(event.pdu.entity_id)
    return Fault(
        f"The advertisement's entity_id is {observed}, not a valid EUI-64.",
        expected="a valid EUI-64",
        observed=observed,
    )


@rule(ERROR, "Milan 2019 9.2", MILAN)
def adp_entity_model_id(event: Advertisement, _: Network) -> Verdict:
    """An advertisement's entity_model_id is neither all zeros nor all ones.

    Controllers cache a model under this ID. Devices that share an empty one are enumerated again each time, or are
    confused with each other.

    Fix: give each model an EUI-64 of its own, and change it whenever the static model changes.
    """
    model_id = event.pdu.entity_model_id
    if model_id not in NO_ID:
        return PASS
    message = (
        f"The advertisement's entity_model_id is all {'ones' if model_id else 'zeros'}; a valid EUI-64 is required."
    )
    return Fault(message, expected="neither all zeros nor all ones", observed=eui64(model_id))


@rule(ERROR, "Milan 2019 9.2", MILAN)
def adp_capabilities(event: Advertisement, _: Network) -> Verdict:
    """An advertisement sets the entity_capabilities that Milan requires, and none that it forbids.

    Controllers use these bits to decide whether to enumerate the entity and to ask for its Milan information. Milan 1.2
    is said also to forbid ACMP_ACQUIRE_WITH_AEM, which gives a warning. Milan 1.3 is said no longer to require
    AEM_IDENTIFY_CONTROL_INDEX_VALID.

    Fix: correct entity_capabilities, and do not advertise before the entity is ready.
    """
    capabilities, profile = event.pdu.entity_capabilities, event.entity.profile
    only_identify = capabilities & (_REQUIRED | _FORBIDDEN) == _REQUIRED
    required = _REQUIRED
    if profile.within(MILAN_TO_1_2) or (only_identify and profile.open & MILAN_TO_1_2):
        required |= Can.AEM_IDENTIFY_CONTROL_INDEX_VALID
    missing, surplus = required & ~capabilities, _FORBIDDEN & capabilities
    if not (missing or surplus or capabilities & Can.ACMP_ACQUIRE_WITH_AEM):
        return PASS
    observed = f"0x{capabilities:08x}"
    if missing or surplus:
        wrong = [f"lacks {flags(Can, missing)}"] if missing else []
        wrong += [f"sets {flags(Can, surplus)}"] if surplus else []
        return Fault(
            f"The advertisement's entity_capabilities {' and '.join(wrong)}.",
            expected=f"0x{(capabilities | required) & ~_FORBIDDEN:08x}",
            observed=observed,
            profiles=MILAN_TO_1_2 if only_identify else MILAN,
        )
    message = "The advertisement's entity_capabilities sets ACMP_ACQUIRE_WITH_AEM, which is forbidden from Milan 1.2."
    return Fault(message, expected="that bit clear", observed=observed, severity=WARNING, profiles=MILAN_FROM_1_2)


@rule(ERROR, "Milan 2019 9.2", MILAN)
def adp_milan_valid_time(event: Advertisement, _: Network) -> Verdict:
    """An advertisement's valid_time is 10, that is 20 s.

    Listeners time their talkers out by it: with less, one late advertisement drops the talker; with
    more, a dead talker stays listed.

    Fix: send 10. The field counts units of 2 s.
    """
    valid_time = event.pdu.valid_time
    if valid_time == _MILAN_VALID_TIME:
        return PASS
    return Fault(
        f"The advertisement's valid_time is {valid_time} ({valid_time * 2} s), not 10 (20 s).",
        expected="10",
        observed=str(valid_time),
    )


@rule(WARNING, "IEEE 1722.1-2013 6.2.1")
def adp_valid_time_zero(event: Advertisement, _: Network) -> Verdict:
    """An advertisement's valid_time is not 0.

    Such an advertisement has expired when it arrives, so controllers drop the entity at once or never list it.

    Fix: send 1 to 31, in the top five bits of the third byte.
    """
    if event.pdu.valid_time or event.entity.profile.milan:
        return PASS
    return Fault("The advertisement's valid_time is 0, so it expires as it arrives.", expected="1 to 31", observed="0")


@rule(WARNING, "IEEE 1722.1-2013 6.2.1")
def adp_unused_fields(event: Departing | Discover, _: Network) -> Verdict:
    """ENTITY_DEPARTING and ENTITY_DISCOVER have an available_index of 0.

    The index counts advertisements only. A receiver that reads it from every ADP message sees a restart that did not
    happen.

    Fix: zero the field in both messages.
    """
    index = event.pdu.available_index
    if not index:
        return PASS
    # The discover may be from a controller that shares the device's address.
    severity = INFO if isinstance(event, Discover) and event.entity.is_device else None
    name = "ENTITY_DEPARTING" if isinstance(event, Departing) else "ENTITY_DISCOVER"
    return Fault(f"{name} has an available_index other than 0.", expected="0", observed=str(index), severity=severity)


@rule(WARNING, "IEEE 1722.1-2013 6.2.1; Milan 2019 9.4.5.2")
def adp_available_index(event: Advertisement, _: Network) -> Verdict:
    """The available_index rises with every advertisement.

    Controllers and Milan listeners take an index that does not rise for a restart: they enumerate the entity again,
    or probe it again.

    Fix: add one after each ENTITY_AVAILABLE, on each interface.
    """
    if event.previous is None:
        return None
    index = event.pdu.available_index
    if index != event.previous.value.available_index:
        return PASS
    message = f"The available_index stays at {index} from one advertisement to the next, which looks like a restart."
    fault, entity = (
        Fault(message, expected=str(index + 1), observed=str(index), related=[event.previous.frame]),
        event.entity,
    )
    if not index:  # it may be restarting again and again, as a controller easily is
        fault.since, fault.severity = event.previous.time, None if entity.is_device else INFO
        fault.unless = lambda: bool(entity.advertisement and entity.advertisement.available_index)
    return fault


@rule(WARNING, "IEEE 1722.1-2013 6.2.1; Milan 2019 9.4.5.2", passes_on=(Advertisement,))
def adp_index_backwards(event: Restarted, network: Network) -> Verdict:
    """The available_index goes down only by starting again from 0.

    Controllers and Milan listeners take any drop for a restart. This one is to a value that the entity cannot have
    counted up to since its last advertisement.

    Fix: keep one counter for each interface, and set it to 0 at start-up.
    """
    before, index = event.before.value.available_index, event.pdu.available_index
    if can_count_to(index, event.gap) or index >= before or event.gap < SECOND:  # two taps may swap close frames
        return None
    message = (
        f"The available_index goes back from {before} to {index} in {duration(event.gap)}, too high for a restart."
    )
    return Fault(
        message, expected=f"{before + 1} or 0", observed=str(index), related=[event.before.frame], since=network.now
    )


@rule(WARNING, "IEEE 1722.1-2013 6.2.1; Milan 2019 6.1")
def adp_static_fields(event: Advertisement, network: Network) -> Verdict:
    """The model ID, stream counts, capabilities and identify index stay the same while the entity is online.

    Controllers treat a change as the entity leaving and coming back, and lose its state.

    Fix: advertise the largest counts over all configurations; after a real change, depart and start again at index 0.
    """
    if event.previous is None:
        return None
    before, gap = event.previous.value, network.now - event.previous.time
    if (not event.consecutive or gap > valid_for(before)) and can_count_to(event.pdu.available_index, gap):
        return None  # it may have restarted out of sight, with other firmware
    if before.current_configuration_index != event.pdu.current_configuration_index and not event.entity.profile.milan:
        return None  # only Milan asks for the same values in every configuration
    now, then = _static(event.pdu), _static(before)
    wrong = None if now == then else differences(*(dict(zip(_STATIC, each, strict=True)) for each in (now, then)))
    if wrong is None:
        return PASS
    message = f"The advertisement changes to {wrong[0]} from {wrong[1]}, with no restart."
    return Fault(
        message, expected=wrong[1], observed=wrong[0], related=[event.previous.frame], since=event.previous.time
    )


@rule(WARNING, "IEEE 1722.1-2013 6.2.1")
def adp_duplicate_entity_id(event: Advertisement, network: Network) -> Verdict:
    """One interface of one entity advertises from one MAC address.

    Two devices with one ID both answer its commands, and controllers see an entity that keeps going offline.

    Fix: give each device an ID of its own; give each port of a redundant device its own interface_index.
    """
    if event.previous is None or not event.pdu.entity_capabilities & Can.AEM_INTERFACE_INDEX_VALID:
        return None
    for (mac, index), other in network.discovery.interfaces[event.entity].items():
        twin = other is not event.interface and index == event.pdu.interface_index
        if twin and other.advertisement and other.advertisement.time > event.previous.time:
            macs = " and ".join(sorted(each.hex(":") for each in (mac, event.frame.source)))
            message = f"Interface {index} of this entity ID is advertised from both {macs}."
            return Fault(message, expected="one address", observed=macs, related=[other.advertisement.frame])
    return PASS
