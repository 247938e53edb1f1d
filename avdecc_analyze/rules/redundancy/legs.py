"""Redundant connections: both legs of a pair are bound to the same talker, and both work."""

from avdecc_analyze.connections.summary import Milestone
from avdecc_analyze.installation.conditions import LegBroken, LegFault
from avdecc_analyze.installation.protection import Leg
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.rule import NETWORK, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.trouble import RAN, fault, side, some

_REDUNDANCY = "Milan 1.3 8"


def _source(leg: Leg) -> str:
    source = leg.ends.history.source if leg.ends else None
    return f"{eui64(source.talker_entity_id)} source {source.talker_unique_id}" if source else "its talker"


def _talker(leg: Leg) -> str:
    return _source(leg).partition(" source")[0]


def _fault(event: LegBroken, network: Network, state: str, effect: str, observed: str) -> Fault:
    (leg, other), listeners = event.legs[0], some((each.port.entity for each, _ in event.legs), "listener")
    sink = f" (STREAM_INPUT {leg.sink})" if len(event.legs) == 1 else ""
    which = f"The {side(event.assessment, leg.port)}leg{sink} of the redundant connection"
    return fault(
        event,
        network,
        f"{which} from {_talker(other)} to {listeners} {state}, so {effect}.",
        expected="two legs from one talker",
        observed=observed,
        harms=[each.ends for legs in event.legs for each in legs if each.ends],
    )


@rule(WARNING, _REDUNDANCY, topics=[LegFault.UNBOUND], passes_on=RAN, category=NETWORK, blocks=Milestone.PLAYBACK)
def redundancy_leg_unbound(event: LegBroken, network: Network) -> Verdict:
    """Between two redundant devices, both inputs of a pair are bound.

    The audio plays, so nobody notices that it has no protection. Nothing is reported where the port of the missing leg
    has no link, since that network is then plainly not in use.

    Fix: bind the other input of the pair to the other output of the talker's pair.
    """
    return _fault(event, network, "is not bound", "one failure stops the audio", "one leg is unbound")


@rule(WARNING, _REDUNDANCY, topics=[LegFault.DEAD], passes_on=RAN, category=NETWORK)
def redundancy_leg_dead(event: LegBroken, network: Network) -> Verdict:
    """Both legs of a redundant connection carry their stream.

    One leg is bound but blocked, and the listener plays from the other. A leg that the capture does not show is not
    taken for dead.

    Fix: see why the leg is blocked with `avdecc-analyze connections`.
    """
    connection = event.legs[0][0].connection
    reason = connection.causes[0].reason if connection and connection.causes else "blocked"
    return _fault(event, network, f"is dead ({reason})", "one more failure stops the audio", "one leg is dead")


@rule(WARNING, _REDUNDANCY, topics=[LegFault.OTHER_TALKER], passes_on=RAN, category=NETWORK, blocks=Milestone.PLAYBACK)
def redundancy_legs_differ(event: LegBroken, network: Network) -> Verdict:
    """The two legs of a redundant connection come from one pair of outputs.

    When one network fails, the listener switches to the other leg and plays other audio.

    Fix: bind both inputs of the pair to the two outputs of one pair.
    """
    wrong = _source(event.legs[0][0])
    return _fault(event, network, f"is bound to {wrong}", "a failure switches to other audio", wrong)
