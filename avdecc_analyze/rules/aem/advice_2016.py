"""Advice for devices that are not Milan: the AVDECC clarifications of 2016, which are not requirements."""

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import NOT_MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.sink import StreamParameters, parameters_of
from avdecc_analyze.machines.acmp.stream_state import INPUT
from avdecc_analyze.machines.adp.discovery import Advertisement
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, AemAnswer
from avdecc_analyze.machines.aem.model import ENTITY, Setting
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import AssociationId, StreamInfo
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import AemStatus
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities as Can
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags as F
from avdecc_analyze.protocol.display.values import eui64, name_of
from avdecc_analyze.rules.rule import INFO, PASS, Fault, Verdict, rule
from avdecc_analyze.rules.shared.model import relying_on
from avdecc_analyze.rules.shared.responses import command_name, first_answer, target_of
from avdecc_analyze.rules.shared.stream_info import (
    FAILURE,
    LATENCY,
    PARAMETERS,
    STREAM_ID,
    VLAN,
    filled,
    flag_list,
    is_new,
    not_zero,
    stream_info,
    stream_name,
    wrong_flags,
)
from avdecc_analyze.rules.shared.wording import differences, place

_PAPER = "AVDECC clarifications 2016"
_GET = [C.GET_STREAM_INFO]
_OF_A_CONNECTION = LATENCY | FAILURE | F.CLASS_B | F.ENCRYPTED_PDU
_NEVER_SENT = F.FAST_CONNECT | F.SAVED_STATE | F.STREAMING_WAIT | F.ENCRYPTED_PDU
_LONGEST_DEFAULT = 50_000_000  # ns, of class B


def _advised_flags(info: StreamInfo) -> int:
    flags, is_input = info.flags, info.descriptor_type == INPUT
    if not is_input:
        flags &= ~(F.FAST_CONNECT | F.SAVED_STATE)
    if flags & F.CONNECTED:
        return flags | (PARAMETERS if is_input else STREAM_ID | VLAN | LATENCY)
    if is_input:
        flags &= ~PARAMETERS if flags & F.FAST_CONNECT else ~(PARAMETERS | F.SAVED_STATE)
    return flags & ~_OF_A_CONNECTION | F.STREAMING_WAIT


@rule(INFO, f"{_PAPER} 6.2", NOT_MILAN, topics=_GET)
def advice_stream_info(event: AemAnswer, network: Network) -> Verdict:
    """GET_STREAM_INFO's flags follow from whether the stream is connected, and a field that is not valid is zero.

    A connected sink has a valid stream ID, address and VLAN; a connected source a valid stream ID, VLAN and latency.
    A disconnected stream is in STREAMING_WAIT and has no MSRP values. Controllers that follow the paper need this.

    Fix: follow the paper's tables for a sink and for a source.
    """
    info = stream_info(event)
    if info is None or not is_new(event, network, info, lambda each: each == info):
        return None
    advised = _advised_flags(info)
    stale = filled(info) & ~(info.flags | advised)
    wrong = [wrong_flags(info.flags, advised)] if advised != info.flags else []
    wrong += [f"has {not_zero(info, stale)} without the VALID flag"] if stale else []
    if not wrong:
        return PASS
    state = "connected" if info.flags & F.CONNECTED else "not connected"
    message = f"GET_STREAM_INFO for {stream_name(info)} ({state}) {', and '.join(wrong)}, against the 2016 advice."
    return Fault(message, expected=f"flags 0x{advised:08x}", observed=f"flags 0x{info.flags:08x}")


@rule(INFO, f"{_PAPER} 3.1, 4.1, 6.2", NOT_MILAN, topics=_GET, needs=Needs.CONNECTION)
def advice_connected_state(event: AemAnswer, network: Network) -> Verdict:
    """GET_STREAM_INFO agrees with ACMP on whether a stream is connected, and on a sink's stream parameters.

    A sink is connected from a successful connect until a disconnect, and a source while it has a listener. Controllers
    then show the same state, whichever protocol they read.

    Fix: answer GET_STREAM_INFO from the state that the ACMP machines keep.
    """
    info, entity = stream_info(event), event.entity
    known = info and network.stream_state.connected(entity, info.descriptor_type, info.descriptor_index, event.asked_at)
    if not info or not known or (event.pdu.u and network.now - known.time < SECOND):
        return None
    opening = f"GET_STREAM_INFO for {stream_name(info)}"
    if known.value != bool(info.flags & F.CONNECTED):
        said, shown = ("clear", "connected") if known.value else ("set", "not connected")
        message = f"{opening} has CONNECTED {said}, while ACMP shows it {shown}."
        return relying_on(Fault(message, expected=shown, observed=f"CONNECTED {said}"), known)
    response = network.ieee.sink(entity, info.descriptor_index).shown if info.descriptor_type == INPUT else None
    if known.value and response and info.flags & PARAMETERS == PARAMETERS:
        reported = StreamParameters(info.stream_id, info.stream_dest_mac, info.stream_vlan_id)._asdict()
        given = {name: value for name, value in parameters_of(response.value)._asdict().items() if value}
        wrong, last_set = differences(reported, given), network.models.of[entity].last_set
        if wrong and (last_set is None or last_set < known.time):
            message = f"{opening} has {wrong[0]}, while ACMP gave {wrong[1]}."
            return relying_on(Fault(message, expected=wrong[1], observed=wrong[0]), known)
    return PASS


@rule(INFO, f"{_PAPER} 6.3", topics=[C.SET_STREAM_INFO], needs=Needs.CHANGES)
def advice_set_stream_info(event: AecpCommand, _: Network) -> Verdict:
    """A controller's SET_STREAM_INFO sets no state flags, zeroes what it does not set, and only lowers a latency.

    For a sink it also does not set the class or the MSRP fields. Devices that follow the paper may misread the rest.

    Fix: start from zeros, and set only the fields to change, each with its flag.
    """
    info = getattr(event.pdu, "payload", None)
    if not isinstance(info, StreamInfo) or not event.transaction.responder.profile.within(NOT_MILAN):
        return None
    barred = _NEVER_SENT
    if info.descriptor_type == INPUT:
        if filled(info) & (LATENCY | FAILURE):
            return None  # stream-info-command-fields reports these
        barred |= _OF_A_CONNECTION
    wrong = [f"sets {flag_list(info.flags & barred)}"] if info.flags & barred else []
    if stale := filled(info) & ~info.flags & ~barred:
        wrong.append(f"has {not_zero(info, stale)} without the VALID flag")
    if info.flags & LATENCY & ~barred and info.msrp_accumulated_latency > _LONGEST_DEFAULT:
        wrong.append(f"asks for {info.msrp_accumulated_latency} ns, more than any class's default latency")
    if not wrong:
        return PASS
    observed = ", and ".join(wrong)
    return Fault(f"SET_STREAM_INFO for {stream_name(info)} {observed}, against the 2016 advice.", observed=observed)


@rule(INFO, f"{_PAPER} 6.1, 6.3, 6.6", NOT_MILAN, topics=[C.SET_STREAM_FORMAT, C.SET_STREAM_INFO], needs=Needs.CHANGES)
def advice_set_while_active(event: AemAnswer, network: Network) -> Verdict:
    """A stream's format and info are changed while it is inactive, and only an active one gives STREAM_IS_RUNNING.

    A stream is active when it is connected and has not been told to wait. Changing it then breaks the audio at the
    other end.

    Fix: have the controller send STOP_STREAMING first, and the entity refuse only while the stream is active.
    """
    stream, refused = target_of(event), event.status == AemStatus.STREAM_IS_RUNNING
    if not stream or not first_answer(event) or (event.status and not refused):
        return None
    active = network.stream_state.active(event.entity, *stream, event.asked_at)
    if active is None or active.value == refused:
        return PASS if active else None
    outcome, state = ("refused with STREAM_IS_RUNNING", "inactive") if refused else ("accepted", "connected and active")
    message = f"{command_name(event)} is {outcome} while {place(*stream)} is {state}."
    return relying_on(Fault(message, observed=name_of(AemStatus, event.status), related=event.evidence), active)


@rule(INFO, f"{_PAPER} 6.1", NOT_MILAN, topics=[C.START_STREAMING, C.STOP_STREAMING], needs=Needs.CONNECTION)
def advice_start_disconnected(event: AemAnswer, network: Network) -> Verdict:
    """START_STREAMING and STOP_STREAMING do nothing to a stream that is not connected.

    The next connection starts or waits by its own STREAMING_WAIT flag, whatever was sent before.

    Fix: connect first, or put STREAMING_WAIT in the connect command.
    """
    stream = target_of(event)
    if not stream or event.status or not event.transaction:
        return None
    known = network.stream_state.connected(event.entity, *stream, event.asked_at)
    if known is None or known.value:
        return PASS if known else None
    message = f"{command_name(event)} has no effect, since {place(*stream)} is not connected."
    return relying_on(Fault(message, observed="not connected", related=event.evidence), known)


@rule(INFO, f"{_PAPER} 3.2, 4.2, 6.1", NOT_MILAN, topics=_GET, needs=Needs.CONNECTION)
def advice_streaming_wait(event: AemAnswer, network: Network) -> Verdict:
    """A connected stream reports STREAMING_WAIT after STOP_STREAMING, and not while it is active.

    The flag is a controller's only way to see that a connected stream has been stopped.

    Fix: set the flag from the connect command, then on STOP_STREAMING, and clear it on START_STREAMING.
    """
    info = stream_info(event)
    if info is None or not info.flags & F.CONNECTED or not event.transaction:
        return None
    place_ = info.descriptor_type, info.descriptor_index, event.asked_at
    connected = network.stream_state.connected(event.entity, *place_)
    active = network.stream_state.active(event.entity, *place_)
    if not connected or not connected.value or not active:
        return None
    if active.value != bool(info.flags & F.STREAMING_WAIT):
        return PASS
    said, state = ("set", "active") if active.value else ("clear", "stopped")
    message = f"GET_STREAM_INFO for {stream_name(info)} has STREAMING_WAIT {said}, though the stream is {state}."
    return relying_on(Fault(message, expected=state, observed=f"STREAMING_WAIT {said}"), active)


@rule(INFO, f"{_PAPER} 5.5, 6.4.1", NOT_MILAN)
def advice_association_advert(event: Advertisement, network: Network) -> Verdict:
    """The advertised association_id is zero until one is assigned, and from then on is that ID, marked valid.

    Controllers group entities by it, so a wrong value puts unrelated devices together.

    Fix: advertise the ID of the last SET_ASSOCIATION_ID with ASSOCIATION_ID_VALID, and zero without one.
    """
    advertised, valid = event.pdu.association_id, event.pdu.entity_capabilities & Can.ASSOCIATION_ID_VALID
    if advertised and not valid and event.pdu.entity_capabilities & Can.ASSOCIATION_ID_SUPPORTED:
        message = "The advertisement has an association_id without ASSOCIATION_ID_VALID."
        return Fault(message, expected="0", observed=eui64(advertised))
    model = network.models.of.get(event.entity)
    known = model.setting(Setting.ASSOCIATION_ID, *ENTITY) if model else None
    if not known or not isinstance(known.value, int) or known.value == advertised or network.now - known.time < SECOND:
        return PASS
    if event.previous is None or event.previous.value.association_id != advertised:
        return None  # the capture missed a later change
    message = "The advertised association_id differs from the one that the entity last gave in AEM."
    return relying_on(Fault(message, expected=eui64(known.value), observed=eui64(advertised)), known)


@rule(INFO, f"{_PAPER} 6.4", NOT_MILAN, topics=[C.SET_ASSOCIATION_ID, C.GET_ASSOCIATION_ID], needs=Needs.CHANGES)
def advice_association_commands(event: AemAnswer, _: Network) -> Verdict:
    """The association ID commands are implemented exactly when ASSOCIATION_ID_SUPPORTED is advertised.

    Controllers use the capability to decide whether to offer grouping.

    Fix: implement both commands and set the capability, or do neither.
    """
    advertisement, works = event.entity.advertisement, not event.status and isinstance(event.payload, AssociationId)
    if advertisement is None or not (works or event.status in (AemStatus.NOT_IMPLEMENTED, AemStatus.NOT_SUPPORTED)):
        return None
    if works == bool(advertisement.entity_capabilities & Can.ASSOCIATION_ID_SUPPORTED):
        return PASS
    status, has = name_of(AemStatus, event.status), "lacks" if works else "advertises"
    message = f"{command_name(event)} is answered with {status}, but the entity {has} ASSOCIATION_ID_SUPPORTED."
    return Fault(message, expected="NOT_IMPLEMENTED" if works else "SUCCESS", observed=status, related=event.evidence)
