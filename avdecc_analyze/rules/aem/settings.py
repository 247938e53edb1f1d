"""Settings: formats, rates, clock sources and names, as commands, descriptors and notifications give them."""

from collections.abc import Callable, Sequence
from operator import eq
from typing import NamedTuple

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import ANY, MILAN, MILAN_1_3, MILAN_TO_1_2
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT
from avdecc_analyze.machines.aecp.dispatch import AemAnswer, MvuAnswer
from avdecc_analyze.machines.aem.model import (
    ENTITY,
    SETS,
    Changed,
    DescriptorAddress,
    DescriptorRead,
    EntityModel,
    Recalled,
    Setting,
    Value,
)
from avdecc_analyze.machines.aem.settings import settings_in
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem import formats
from avdecc_analyze.protocol.aem.descriptors import Descriptor
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import AemStatus, MvuCommand
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64, name_of, quoted, sampling_rate
from avdecc_analyze.rules.rule import INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.model import in_current, relying_on, unseen_controller
from avdecc_analyze.rules.shared.responses import command_name, first_answer, is_identify, updated, watched_since
from avdecc_analyze.rules.shared.wording import differences, place


class _Choice(NamedTuple):
    """A setting that takes one of the values that a descriptor lists."""

    setting: Setting
    options: str  # the descriptor's field
    allows: Callable[[int, int], bool] = eq


class _Chosen(NamedTuple):
    descriptor: Fact[Descriptor]
    place: DescriptorAddress
    value: int
    listed: bool | None

    @property
    def shown(self) -> str:
        return _show(_CHOICES[self.place.descriptor_type].setting, self.value)


_CHOICES: dict[int, _Choice] = {
    T.ENTITY: _Choice(Setting.CONFIGURATION, "configurations_count"),
    T.AUDIO_UNIT: _Choice(Setting.SAMPLING_RATE, "sampling_rates"),
    INPUT: _Choice(Setting.STREAM_FORMAT, "formats", formats.covers),
    OUTPUT: _Choice(Setting.STREAM_FORMAT, "formats", formats.covers),
    T.CLOCK_DOMAIN: _Choice(Setting.CLOCK_SOURCE, "clock_sources"),
}
_ANY_LISTED = C.SET_CONFIGURATION, C.SET_STREAM_FORMAT, C.SET_CLOCK_SOURCE  # a rate may be refused for its mappings
_STEADY = Setting.CONFIGURATION, Setting.NAME, Setting.GROUP_NAME, Setting.STREAM_FORMAT, Setting.SAMPLING_RATE
_SAVED: dict[object, str] = {
    Setting.SAMPLING_RATE: "6.5.1",
    Setting.STREAM_FORMAT: "6.7.1, 6.8.1",
    Setting.PRESENTATION_TIME: "6.7.6",
    Setting.CLOCK_SOURCE: "6.11.1",
    Setting.NAME: "6.13",
    Setting.GROUP_NAME: "6.13",
}
_USER_NAMED = (
    *(T.ENTITY, T.CONFIGURATION, T.AUDIO_UNIT, T.STREAM_INPUT, T.AVB_INTERFACE),
    *(T.CLOCK_SOURCE, T.AUDIO_CLUSTER, T.CLOCK_DOMAIN, T.CONTROL),
)
_CARRIED: dict[type[object], tuple[str, ...]] = {
    aem.Configuration: ("configuration_index",),
    aem.StreamFormatPayload: ("stream_format",),
    aem.Name: ("name",),
    aem.AssociationId: ("association_id",),
    aem.SamplingRate: ("sampling_rate",),
    aem.ClockSource: ("clock_source_index",),
    aem.MaxTransitTime: ("max_transit_time",),
    mvu.SystemUniqueId: ("short_system_unique_id", "system_unique_id", "system_name"),
}
_SHOWN: dict[object, Callable[[int], str]] = {
    Setting.STREAM_FORMAT: lambda value: f"{eui64(value)} ({formats.describe(value)})",
    Setting.SAMPLING_RATE: sampling_rate,
    Setting.PRESENTATION_TIME: "{} ns".format,
}
_TRANSIT_TIME = C.GET_MAX_TRANSIT_TIME, C.SET_MAX_TRANSIT_TIME
_AFTER_RESTART = 60 * SECOND


def _show(setting: object, value: Value) -> str:
    if isinstance(value, int):
        return _SHOWN.get(setting, str)(value)
    return quoted(value) if isinstance(value, str) else value.hex()


def _of(setting: object, where: DescriptorAddress) -> str:
    return f"the {setting}" if where == ENTITY else f"the {setting} of {place(*where)}"


def _chosen(payload: object, model: EntityModel) -> _Chosen | None:
    """The value that a payload gives to a setting with a list, if the descriptor that has the list is known."""
    for (setting, type_, index), value in settings_in(payload, model.configuration):
        choice, descriptor = _CHOICES.get(type_), model.descriptor(Descriptor, type_, index)
        if choice and choice.setting is setting and descriptor and isinstance(value, int):
            options: int | Sequence[int] | None = getattr(descriptor.value, choice.options, None)
            if not options:
                listed = None  # an empty list is a fault of the descriptor
            elif isinstance(options, int):
                listed = value < options
            else:
                listed = any(choice.allows(option, value) for option in options)
            return _Chosen(descriptor, DescriptorAddress(type_, index), value, listed)
    return None


@rule(WARNING, "IEEE 1722.1-2013 7.4.7, 7.4.8", topics=[C.SET_CONFIGURATION, C.GET_CONFIGURATION])
def current_configuration_unlisted(event: AemAnswer, network: Network) -> Verdict:
    """GET_CONFIGURATION and a successful SET_CONFIGURATION give a configuration that the entity has.

    A controller goes on to read that configuration's descriptors, and finds none.

    Fix: index configurations from 0, keep configurations_count in step, and answer BAD_ARGUMENTS beyond it.
    """
    model = network.models.of[event.entity]
    chosen = None if event.status else _chosen(event.payload, model)
    if chosen is None or chosen.listed is not False:
        return PASS if chosen and chosen.listed else None
    if chosen.value == model.configuration:
        return None  # found when it was first given
    count, root = model.configurations, chosen.descriptor
    message = f"{command_name(event)} succeeds with configuration {chosen.value}, but configurations_count is {count}."
    fault = Fault(message, expected=f"less than {count}", observed=chosen.shown, related=event.evidence)
    return relying_on(fault, root)


@rule(WARNING, "Milan 2019 6.11.1, 7.3.5, 7.3.7", MILAN, topics=_ANY_LISTED, needs=Needs.CHANGES)
def setting_refused_listed(event: AemAnswer, network: Network) -> Verdict:
    """A format, clock source or configuration that the descriptor lists is not refused as unsupported.

    Controllers offer the user whatever is listed. BAD_ARGUMENTS is allowed for a format, because a mapping may prevent
    it. Redundant entities have more reasons to refuse, and are not judged.

    Fix: accept every listed value, or take it off the list.
    """
    if not event.status:
        return PASS
    bad_arguments = event.status == AemStatus.BAD_ARGUMENTS and event.topic != C.SET_STREAM_FORMAT
    if not (bad_arguments or event.status == AemStatus.NOT_SUPPORTED) or network.networks.redundant(event.entity):
        return None
    chosen = _chosen(event.asked, network.models.of[event.entity])
    if chosen is None or not chosen.listed:
        return None
    if event.topic == C.SET_STREAM_FORMAT and formats.parse(chosen.value).up_to:
        return None  # a range of formats cannot be set
    status, owner, descriptor = name_of(AemStatus, event.status), place(*chosen.place), chosen.descriptor
    message = f"{command_name(event)} to {chosen.shown} is refused with {status}, though {owner} lists it."
    fault = Fault(message, expected="SUCCESS", observed=status, related=event.evidence, subject=owner)
    return relying_on(fault, descriptor) if chosen.place == ENTITY else in_current(fault, event, network, descriptor)


@rule(WARNING, "IEEE 1722.1-2013 7.4", topics=[*SETS, MvuCommand.SET_SYSTEM_UNIQUE_ID], needs=Needs.CHANGES)
def set_response_value(event: AemAnswer | MvuAnswer, _: Network) -> Verdict:
    """A successful response to a SET command carries the value that was set.

    Controllers take the new state from the response. Another value there means that the command was not carried out,
    or that the controller now shows the wrong one.

    Fix: return the new value, or refuse the command if the entity cannot take it as it is.
    """
    asked, answer = event.asked, event.payload
    names = _CARRIED.get(type(answer))
    if event.status or not names or type(asked) is not type(answer) or not first_answer(event):
        return None
    names = tuple(name for name in names if getattr(asked, name) is not None and getattr(answer, name) is not None)
    wrong = differences(*({name: _field(name, getattr(each, name)) for name in names} for each in (answer, asked)))
    if not wrong:
        return PASS
    message = f"{command_name(event)} with {wrong[1]} is answered with SUCCESS and {wrong[0]}."
    return Fault(message, expected=wrong[1], observed=wrong[0], related=event.evidence, since=event.asked_at)


def _field(name: str, value: int | str) -> int | str:
    if isinstance(value, str):
        return quoted(value)
    return eui64(value) if name.endswith(("_format", "_id")) else value


@rule(
    WARNING,
    "IEEE 1722.1-2013 7.4",
    topics=[*_STEADY, Setting.CLOCK_SOURCE, Setting.PRESENTATION_TIME],
    passes_on=(DescriptorRead,),
)
def setting_disagrees(event: Changed, network: Network) -> Verdict:
    """Descriptors, GET responses, SET responses and notifications give a setting the same value.

    A controller shows whichever it read last. Two kinds of message that differ within two seconds, with no command or
    notification to explain it, usually read from two copies of the setting. Over a longer time a front panel or an
    unseen controller may have changed it, which gives an info. If no controller is registered for notifications, the
    limit is half a second.

    Fix: keep each setting in one place, and build the descriptor and every response from it.
    """
    report, before, model = event.report, event.before, network.models.of[event.entity]
    earlier = event.earlier
    if earlier is None:
        return None
    editions = ANY
    if event.topic is Setting.PRESENTATION_TIME:  # outside Milan it ends with the connection
        by_transit_time = [each in _TRANSIT_TIME for each in (earlier, report.topic)]
        if any(by_transit_time) != all(by_transit_time):
            return None
        editions = MILAN_1_3 if all(by_transit_time) else MILAN_TO_1_2
    at_once = event.contradicts
    watched = network.registrations.listening(event.entity, before.time)
    if not at_once and event.entity.profile.milan and watched:
        return None  # the fault, if any, is the missing notification
    old, new, gap = _show(event.topic, before.value), _show(event.topic, event.value), network.now - before.time
    what, key = _of(event.topic, event.place), (event.topic, *event.place)
    message = (
        f"{command_name(report)} gives {what} as {new}, {duration(gap)} after {name_of(C, earlier)} gave {old}, "
        "with no command or notification in between."
    )
    fault = Fault(
        message,
        expected=old,
        observed=new,
        severity=WARNING if at_once and (watched or gap < SECOND // 2) else INFO,
        profiles=editions,
        unless=lambda: model.announced.get(key, 0) > before.time,
    )
    fault.subject, fault.changeable = what, not watched
    return relying_on(fault, before)


@rule(WARNING, "Milan 2019 6.5.1, 6.7.1, 6.7.6, 6.8.1, 6.11.1, 6.12, 6.13", MILAN, topics=[*_SAVED, Setting.CONTROL])
def setting_not_restored(event: Recalled, network: Network) -> Verdict:
    """A restart keeps formats, rates, clock sources, presentation times and names, and turns identify off.

    A system must come back from a power cut with no controller present. A factory reset, a change made unseen,
    or a power cut just after a change looks the same on the wire. It is only an info where the capture shows a
    controller but none of its commands to this entity, or where a front panel is a likely cause: no command was seen
    to set the lost value, or it is read long after the restart with no controller registered. A firmware update may
    lose settings, and gives no finding if the ENTITY descriptor or GET_MILAN_INFO shows it.

    Fix: save each setting when it changes, and restore it before advertising.
    """
    before, where = event.before, event.place
    if network.now - event.restart.time > _AFTER_RESTART or network.models.of[event.entity].last_set is not None:
        return None
    if where.descriptor_type == T.CONTROL and not is_identify(event.entity, network, where.descriptor_index):
        return None
    related, restart = [before.frame, event.restart.frame], event.restart.time
    sure = before.command in SETS and watched_since(event.entity, network, restart)
    if event.topic is Setting.CONTROL:
        if not before.value == event.value == b"\xff":
            return PASS
        if event.entity.was_away(before.time, before.time):
            return None  # it may have been set after the restart, before the advertisement that showed that
        message = f"The identify control, {place(*where)}, is still 255 after a restart, which must clear it."
        return Fault(
            message,
            expected="0",
            observed="255",
            related=related,
            severity=None if sure and event.restart.value else INFO,
            changeable=True,
            subject=place(*where),
            reference="Milan 2019 6.12",
        )
    if event.topic is Setting.NAME and where.descriptor_type not in _USER_NAMED:
        return None
    if event.value == before.value:
        return PASS
    old, new = _show(event.topic, before.value), _show(event.topic, event.value)
    message = f"After a restart {_of(event.topic, where)} is {new}; it was {old}, which must be restored."
    severity = INFO if not sure or unseen_controller(event.entity, network) else WARNING
    return Fault(
        message,
        expected=old,
        observed=new,
        related=related,
        severity=severity,
        reference=f"Milan 2019 {_SAVED[event.topic]}",
        changeable=True,
        subject=_of(event.topic, where),
        unless=updated(event.entity, network),
    )
