"""The advertising machines, and the window in which each puts an entity's next advertisement."""

from enum import StrEnum

from avdecc_analyze.engine.table import Table
from avdecc_analyze.engine.tolerances import SECOND


class State(StrEnum):
    DOWN = "DOWN"
    WAITING = "WAITING"
    DELAY = "DELAY"


class Input(StrEnum):
    RCV_ADP_DISCOVER = "RCV_ADP_DISCOVER"
    TMR_ADVERTISE = "TMR_ADVERTISE"
    TMR_DELAY = "TMR_DELAY, sends ENTITY_AVAILABLE"
    LINK_UP = "LINK_UP"
    LINK_DOWN = "LINK_DOWN"
    GM_CHANGE = "GM_CHANGE"


ADVERTISE = Table(
    "Advertising, per interface",
    "Milan 2019 9.3; an IEEE entity runs the same cycle with timers that follow from its valid_time",
    (State.DOWN, Input.LINK_UP, State.DELAY, "9.3.5.3"),
    (State.WAITING, Input.RCV_ADP_DISCOVER, State.DELAY, "9.3.5.4"),
    (State.WAITING, Input.TMR_ADVERTISE, State.DELAY, "9.3.5.5"),
    (State.WAITING, Input.LINK_DOWN, State.DOWN, "9.3.5.6"),
    (State.WAITING, Input.GM_CHANGE, State.DELAY, "9.3.5.7"),
    (State.DELAY, Input.TMR_DELAY, State.WAITING, "9.3.5.9"),
    (State.DELAY, Input.LINK_DOWN, State.DOWN, "9.3.5.10"),
)

# The timer that ends each state, with its least and greatest value.
TIMERS = {
    State.WAITING: (Input.TMR_ADVERTISE, 5 * SECOND, 5 * SECOND),
    State.DELAY: (Input.TMR_DELAY, 0, 4 * SECOND),
}


def window(after: Input) -> tuple[int, int]:
    """How soon and how late a Milan entity may advertise, after its last advertisement (TMR_DELAY) or an input."""
    state = ADVERTISE.step(State.DELAY if after is Input.TMR_DELAY else State.WAITING, after)
    earliest = latest = 0
    while True:
        timer, least, greatest = TIMERS[state]
        earliest, latest = earliest + least, latest + greatest
        if timer is Input.TMR_DELAY:
            return earliest, latest
        state = ADVERTISE.step(state, timer)
