"""Controls: their values against their descriptors, and the IDENTIFY control."""

from collections.abc import Sequence

from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.profile import ANY, MILAN, NOT_MILAN
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.hierarchy import JACKS, TypeRead
from avdecc_analyze.machines.aem.model import DescriptorRead, InForce, Setting
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import ControlValues
from avdecc_analyze.protocol.aem.control_types import ControlType, ControlValueType
from avdecc_analyze.protocol.aem.controls import (
    ArrayValues,
    Limits,
    LinearValues,
    SelectorValue,
    current_numbers,
    read_values,
)
from avdecc_analyze.protocol.aem.descriptors import ControlDescriptor
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities
from avdecc_analyze.protocol.display.values import eui64, name_of, names_by_value
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.model import in_current, in_descriptor, in_tree, named, some, subject
from avdecc_analyze.rules.shared.responses import is_identify
from avdecc_analyze.rules.shared.wording import differences, place

_IDENTIFY = int(ControlType.IDENTIFY)
_IDENTIFY_LIMITS = {"minimum": 0, "maximum": 255, "step": 255, "unit": 0}
_READINGS = (ControlType.POWER_STATUS, ControlType.FAN_STATUS, ControlType.TEMPERATURE)
_STANDARD_OUI = _IDENTIFY >> 40
_NUMERIC = (LinearValues, ArrayValues, SelectorValue)
_VALUES = [T.CONTROL, Setting.CONTROL]


@rule(WARNING, "IEEE 1722.1-2021 7.2.22", topics=[T.CONTROL])
def control_type_invalid(event: DescriptorRead, _: Network) -> Verdict:
    """A CONTROL's control_type is a valid EUI-64.

    It is how a controller knows what the control does.

    Fix: use one of the standard's types, or an EUI-64 under your own OUI.
    """
    control = event.descriptor
    if not isinstance(control, ControlDescriptor) or control.control_type not in NO_ID:
        return PASS
    observed = eui64(control.control_type)
    message = f"The control_type of {subject(event)} is {observed}, not a valid EUI-64."
    return in_descriptor(event, message, "a valid EUI-64", observed)


def _given(event: DescriptorRead | InForce) -> tuple[ControlDescriptor, tuple[float, ...]] | None:
    """A numeric control, and the values that the event gives it."""
    control = event.descriptor if isinstance(event, DescriptorRead) else event.descriptor.value
    if not isinstance(control, ControlDescriptor) or not isinstance(control.value_details, _NUMERIC):
        return None
    if isinstance(event, DescriptorRead):
        return None if control.value_unknown else (control, current_numbers(control.value_details))
    values = read_values(control.control_value_type, event.value) if isinstance(event.value, bytes) else None
    return control, current_numbers(values)


def _qualified(fault: Fault, event: DescriptorRead | InForce, network: Network) -> Fault:
    if isinstance(event, InForce):
        return in_current(fault, event, network, event.descriptor)
    fault.subject, fault.claimed = subject(event), event.model.claim(event.configuration)
    return fault


@rule(WARNING, "IEEE 1722.1-2021 7.2.22, 7.4.26", topics=[Setting.CONTROL])
def control_value_count(event: InForce, network: Network) -> Verdict:
    """A control reports as many values, and of the same size, as its descriptor declares.

    The message does not say what type its values have, so a controller cannot read them any other way.

    Fix: send only the current values, each as wide as control_value_type says.
    """
    given = _given(event)
    if given is None or event.commanded or not isinstance(event.value, bytes):
        return None
    control, numbers = given
    declared = len(current_numbers(control.value_details))
    if len(numbers) == declared:
        return PASS
    expected = f"{declared} x {name_of(ControlValueType, control.control_value_type)}"
    message = f"{named(control)} reports {len(event.value)} bytes of values, but its descriptor declares {expected}."
    return _qualified(Fault(message, expected=expected, observed=f"{len(event.value)} bytes"), event, network)


@rule(WARNING, "IEEE 1722.1-2021 7.2.22", topics=_VALUES)
def control_value_range(event: DescriptorRead | InForce, network: Network) -> Verdict:
    """A control's value lies between its minimum and maximum and on a step, or is one of its options.

    Controllers build their faders from these limits, and some reject the whole model. A power, fan or temperature
    reading or a vendor's own control may leave its range to signal trouble, so that gives an info.

    Fix: correct the limits in the descriptor, or clamp and round the value.
    """
    given = _given(event)
    if given is None or given[0].control_type == _IDENTIFY:
        return None
    control, numbers = given
    details = control.value_details
    if len(numbers) != len(current_numbers(details)):
        return None
    if isinstance(details, SelectorValue):
        if numbers[0] in details.options:
            return PASS
        message = f"The value of {named(control)} is not one of its options."
        fault = Fault(message, expected=some([*map(str, details.options)] or [""]), observed=str(numbers[0]))
        return _qualified(fault, event, network)
    limits: Sequence[Limits] = ()
    if isinstance(details, LinearValues | ArrayValues):
        limits = details.values if isinstance(details, LinearValues) else [details] * len(numbers)
    for number, limit in zip(numbers, limits, strict=True):
        if number < limit.minimum or number > limit.maximum:
            signal = control.control_type in _READINGS or control.control_type >> 40 != _STANDARD_OUI
            expected, severity = f"{limit.minimum} to {limit.maximum}", INFO if signal else None
            message = f"A value of {named(control)} is outside its range of {expected}."
        elif isinstance(number, int) and limit.step and (number - limit.minimum) % limit.step:
            expected, severity = f"steps of {limit.step} from {limit.minimum}", None
            message = f"A value of {named(control)} does not match its {expected}."
        else:
            continue
        return _qualified(Fault(message, expected=expected, observed=str(number), severity=severity), event, network)
    return PASS


@rule(
    ERROR, "Milan 2019 6.12; IEEE 1722.1-2021 7.2.22", topics=[*_VALUES, AemCommand.SET_CONTROL, AemCommand.GET_CONTROL]
)
def identify_control_value(event: DescriptorRead | InForce | AemAnswer, network: Network) -> Verdict:
    """An IDENTIFY control is either 0 or 255.

    Controllers take only 255 for "identifying". It is a warning for a device that is not Milan, and where only
    the advertisement says which control this is.

    Fix: report 255, not 1, while the device is identifying, and refuse other values with BAD_ARGUMENTS.
    """
    if isinstance(event, AemAnswer):
        return _advertised_identify_value(event, network)
    given = _given(event)
    if given is None or given[0].control_type != _IDENTIFY or len(given[1]) != 1:
        return None
    fault = _identify_fault(given[0].descriptor_index, given[1][0])
    if fault and isinstance(event, InForce):
        fault.related = event.evidence
    return _qualified(fault, event, network) if fault else PASS


def _advertised_identify_value(event: AemAnswer, network: Network) -> Verdict:
    said, entity = event.payload, event.entity
    if event.status or event.pdu.problems or not isinstance(said, ControlValues) or len(said.values) != 1:
        return None
    model, index = network.models.of[entity], said.descriptor_index
    if said.descriptor_type != T.CONTROL or model.descriptor(ControlDescriptor, T.CONTROL, index):
        return None
    known = model.settings.get((Setting.CONTROL, T.CONTROL, index))
    if not is_identify(entity, network, index) or (known and known.value == said.values):
        return None
    fault = _identify_fault(index, said.values[0])
    if fault:
        fault.related, fault.severity = event.evidence, WARNING
    return fault or PASS


def _identify_fault(index: int, value: float) -> Fault | None:
    if value in (0, 255):
        return None
    message = f"The IDENTIFY control, CONTROL {index}, has the value {value}, not 0 or 255."
    return Fault(message, expected="0 or 255", observed=str(value), error_in=MILAN)


@rule(WARNING, "Milan 2019 6.3.10; IEEE 1722.1-2021 7.2.22", topics=[T.CONTROL])
def identify_control_format(event: DescriptorRead, _: Network) -> Verdict:
    """An IDENTIFY control has one unitless LINEAR_UINT8 value, from 0 to 255 in a step of 255.

    Controllers that find anything else do not offer to identify the device. Outside Milan it also has no signal source.

    Fix: describe the control that way, with a signal_type of INVALID and a signal_index of 0.
    """
    control = event.descriptor
    if not isinstance(control, ControlDescriptor) or control.control_type != _IDENTIFY:
        return None
    details, value_type = control.value_details, name_of(ControlValueType, control.control_value_type)
    wrong = differences(
        {"control_value_type": value_type, "number_of_values": control.number_of_values},
        {"control_value_type": ControlValueType.CONTROL_LINEAR_UINT8.name, "number_of_values": 1},
    )
    if wrong is None and isinstance(details, LinearValues):
        wrong = differences({name: getattr(details.values[0], name) for name in _IDENTIFY_LIMITS}, _IDENTIFY_LIMITS)
    if wrong:
        message = f"The IDENTIFY control, {subject(event)}, has {wrong[0]}, not {wrong[1]}."
        return in_descriptor(event, message, wrong[1], wrong[0])
    if (control.signal_type, control.signal_index) == (T.INVALID, 0) or event.entity.profile.milan:
        return PASS
    observed = place(control.signal_type, control.signal_index)
    message = f"The IDENTIFY control, {subject(event)}, names {observed} as its signal source, but should have none."
    return in_descriptor(event, message, "INVALID 0", observed, profiles=NOT_MILAN)


@rule(WARNING, "IEEE 1722.1-2021 6.2.2", topics=[T.CONTROL])
def identify_control_level(event: DescriptorRead, network: Network) -> Verdict:
    """An IDENTIFY control belongs to the CONFIGURATION or to a jack.

    Controllers look for it nowhere else.

    Fix: count it in the CONFIGURATION's descriptor_counts, and start the controls of units and ports after it.
    """
    control, tree = event.descriptor, network.trees.get(event.entity, event.configuration_index)
    if tree is None or not isinstance(control, ControlDescriptor) or control.control_type != _IDENTIFY:
        return None
    parent = tree.parent(T.CONTROL, control.descriptor_index)
    if parent is None or tree.root is None:
        return None
    if control.descriptor_index < tree.counts.get(T.CONTROL, 0) or parent.value.descriptor_type in JACKS:
        return PASS
    expected, observed = "the CONFIGURATION or a jack", named(parent.value)
    message = f"The IDENTIFY control, {subject(event)}, belongs to {observed}, not to {expected}."
    return in_descriptor(event, message, expected, observed, parent)


@rule(ERROR, "Milan 2019 6.3.10, 9.2; IEEE 1722.1-2013 6.2.1.19", topics=[T.CONTROL])
def identify_control_index(event: DescriptorRead | TypeRead, network: Network) -> Verdict:
    """The advertised identify_control_index names an IDENTIFY control, in Milan the same one in every configuration.

    A controller sets that control without reading it first, so it would change something else or nothing. A device
    that is not Milan, or that has no control at all, gets a warning.

    Fix: advertise the primary IDENTIFY control's index, and keep it the same in all configurations.
    """
    entity = event.entity
    advertisement = network.discovery.advertisement_at(entity, event.frame.source)
    if (
        advertisement is None
        or not advertisement.value.entity_capabilities & EntityCapabilities.AEM_IDENTIFY_CONTROL_INDEX_VALID
    ):
        return None
    configuration = event.tree.index if isinstance(event, TypeRead) else event.configuration_index
    index = advertisement.value.identify_control_index
    editions = ANY if configuration == network.models.of[entity].configuration else MILAN
    start = f"The advertised identify_control_index is {index}, but"
    if isinstance(event, TypeRead):
        count = event.tree.count(T.CONTROL)
        if count is None or index < count:
            return None
        message = f"{start} configuration {configuration} has no such CONTROL."
        severity = None if count else WARNING  # Milan wants the index valid, yet allows a model without the control
        fault = in_tree(
            event, message, "an IDENTIFY control", "none", event.tree.root, advertisement, severity=severity
        )
        fault.profiles, fault.error_in = editions, MILAN
        return fault
    control = event.descriptor
    if control.descriptor_index != index or not isinstance(control, ControlDescriptor):
        return None
    if control.control_type == _IDENTIFY:
        return PASS
    observed = names_by_value(ControlType).get(control.control_type) or eui64(control.control_type)
    message = f"{start} {subject(event)} has the control_type {observed}, not IDENTIFY."
    return in_descriptor(
        event, message, "IDENTIFY", observed, advertisement, profiles=editions, error_in=MILAN, static=True
    )
