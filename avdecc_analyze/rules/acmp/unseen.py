"""How a fault of a sink allows for what the capture may not show."""

from collections.abc import Callable

from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.sink import INPUT, Sink
from avdecc_analyze.machines.acmp.visibility import binds_by_mvu
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.rules.rule import INFO, Fault, Severity


def excuse(fault: Fault, reason: Callable[[], bool]) -> Fault:
    """Add a reason for which later frames may withdraw a fault."""
    before = fault.unless
    fault.unless = (lambda: before() or reason()) if before else reason
    return fault


def needs_probes(fault: Fault, sink: Sink, network: Network) -> Fault:
    """For a fault that rests on having seen all of the sink's probes."""
    now, fault.port = network.now, network.sinks.visibility.port(sink.entity, INPUT, sink.index, sink.sent)
    return excuse(fault, lambda: not network.sinks.visibility.showed_probes(sink, now))


def allow_for_unseen_change(
    fault: Fault, sink: Sink, network: Network, otherwise: Severity, *, notified: bool = True
) -> Fault:
    """For a fault that a bind or unbind would explain: at a front panel, by MVU unicast, or on another network.

    A lock rules that out, and so does a registered controller if the change must be `notified`. If nothing does, the
    fault has the severity `otherwise`.
    """
    visibility, change, now = network.sinks.visibility, sink.unseen_change, network.now
    since = sink.confirmed.time if sink.confirmed else now
    unprobed = now < sink.probe_by  # the probe of its last bind comes before that of any other
    if not unprobed and not (notified and visibility.notifies(sink.entity, since)):
        too_soon = now - sink.rebound_at < SECOND and not binds_by_mvu(
            sink.entity
        )  # for a person, not for a controller
        fault.changeable = True
        fault.severity = fault.severity if too_soon or visibility.locked(sink.entity, since) else otherwise
    if change.until > now and not visibility.locked(sink.entity, since):
        excuse(fault, lambda: change.confirmed)
    return fault


def allow_for_new_firmware(fault: Fault, sink: Sink, network: Network) -> Fault:
    """For a fault after a restart. New firmware need not keep a binding."""
    model, firmware = network.models.of[sink.entity], sink.firmware
    fault.changeable = True
    if not sink.surely_saved or model.old_firmware is None:  # an unbind before the restart, or an update, may be unseen
        fault.severity = INFO

    def updated() -> bool:
        not_read_again = model.old_firmware is not None and model.entity is None
        return not_read_again or model.updated() or sink.entity.profile.firmware is not firmware

    return excuse(fault, updated)


def shares_address(pdu: Acmpdu, listener: Entity, network: Network) -> bool:
    """Whether the controller that a message names is in the listener's device."""
    controller = network.directory.get(pdu.controller_entity_id)
    return controller is not None and not set(controller.macs).isdisjoint(listener.macs)


def other_controller(pdu: Acmpdu, listener: Entity, network: Network) -> bool:
    """Whether that controller is in the capture, and somewhere else. Its ACMP commands would then be in it too."""
    controller = network.directory.get(pdu.controller_entity_id)
    return bool(controller and controller.first_frame) and not shares_address(pdu, listener, network)
