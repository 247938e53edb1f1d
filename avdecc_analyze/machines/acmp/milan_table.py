"""The Milan listener's sink machine, and its discovery of the talker, as tables."""

from enum import StrEnum

from avdecc_analyze.engine.table import Table
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND


class State(StrEnum):
    UNBOUND = "UNBOUND"
    PRB_W_AVAIL = "PRB_W_AVAIL"
    PRB_W_DELAY = "PRB_W_DELAY"
    PRB_W_RESP = "PRB_W_RESP"
    PRB_W_RESP2 = "PRB_W_RESP2"
    PRB_W_RETRY = "PRB_W_RETRY"
    SETTLED_NO_RSV = "SETTLED_NO_RSV"
    SETTLED_RSV_OK = "SETTLED_RSV_OK"


class Input(StrEnum):
    BIND = "BIND_RX, sends a probe"
    UNBIND = "UNBIND_RX"
    ACCEPTED = "probe succeeds"
    REFUSED = "probe fails"
    TK_DISCOVERED = "talker discovered"
    TK_DEPARTED = "talker departed"
    TK_REGISTERED = "talker attribute registered"
    # The rest depend on whether the talker is discovered at the time, or send a probe.
    TMR_DELAY = "TMR_DELAY, sends a probe"
    TMR_NO_RESP = "TMR_NO_RESP, repeats the probe"
    TMR_NO_RESP2 = "TMR_NO_RESP"
    TMR_RETRY = "TMR_RETRY, talker discovered"
    TMR_RETRY_ALONE = "TMR_RETRY, no talker"
    TMR_NO_TK = "TMR_NO_TK, talker discovered"
    TMR_NO_TK_ALONE = "TMR_NO_TK, no talker"
    TK_UNREGISTERED = "attribute gone, talker discovered"
    TK_UNREGISTERED_ALONE = "attribute gone, no talker"


ALL = tuple(State)
BOUND = ALL[1:]
AWAITING_RESPONSE = (State.PRB_W_RESP, State.PRB_W_RESP2)
PROBING_ACTIVELY = (State.PRB_W_DELAY, *AWAITING_RESPONSE, State.PRB_W_RETRY)
PROBING = (State.PRB_W_AVAIL, *PROBING_ACTIVELY)
SETTLED = (State.SETTLED_NO_RSV, State.SETTLED_RSV_OK)

SINK = Table(
    "A Milan sink",
    "Milan 2019 8.3",
    (ALL, Input.BIND, State.PRB_W_RESP, "8.3.5.3"),
    (BOUND, Input.UNBIND, State.UNBOUND, "8.3.5.8"),
    (State.PRB_W_AVAIL, Input.TK_DISCOVERED, State.PRB_W_DELAY, "8.3.5.9"),
    (State.PRB_W_DELAY, Input.TMR_DELAY, State.PRB_W_RESP, "8.3.5.10"),
    (PROBING_ACTIVELY, Input.TK_DEPARTED, State.PRB_W_AVAIL, "8.3.5.15"),
    (State.PRB_W_RESP, Input.TMR_NO_RESP, State.PRB_W_RESP2, "8.3.5.16"),
    (AWAITING_RESPONSE, Input.ACCEPTED, State.SETTLED_NO_RSV, "8.3.5.18"),
    (AWAITING_RESPONSE, Input.REFUSED, State.PRB_W_RETRY, "8.3.5.18"),
    (State.PRB_W_RESP2, Input.TMR_NO_RESP2, State.PRB_W_RETRY, "8.3.5.23"),
    (State.PRB_W_RETRY, Input.TMR_RETRY, State.PRB_W_DELAY, "8.3.5.30"),
    (State.PRB_W_RETRY, Input.TMR_RETRY_ALONE, State.PRB_W_AVAIL, "8.3.5.30"),
    (State.SETTLED_NO_RSV, Input.TMR_NO_TK, State.PRB_W_DELAY, "8.3.5.36"),
    (State.SETTLED_NO_RSV, Input.TMR_NO_TK_ALONE, State.PRB_W_AVAIL, "8.3.5.36"),
    (State.SETTLED_NO_RSV, Input.TK_REGISTERED, State.SETTLED_RSV_OK, "8.3.5.42"),
    (State.SETTLED_RSV_OK, Input.TK_UNREGISTERED, State.PRB_W_DELAY, "8.3.5.48"),
    (State.SETTLED_RSV_OK, Input.TK_UNREGISTERED_ALONE, State.PRB_W_AVAIL, "8.3.5.48"),
)

# The least and the greatest time that the sink spends in a state before its timer ends it.
TIMERS = {
    State.PRB_W_DELAY: (0, SECOND),
    State.PRB_W_RESP: (200 * MILLISECOND, 200 * MILLISECOND),
    State.PRB_W_RESP2: (200 * MILLISECOND, 200 * MILLISECOND),
    State.PRB_W_RETRY: (4 * SECOND, 4 * SECOND),
    State.SETTLED_NO_RSV: (10 * SECOND, 10 * SECOND),
}

# Inputs that leave no trace in ACMP, in the order in which one can lead to the next:
# whether each waits for its state's timer, and whether it needs the talker discovered (None: either way).
SILENT = {
    Input.TMR_NO_RESP2: (True, None),
    Input.TK_REGISTERED: (False, None),
    Input.TMR_RETRY: (True, True),
    Input.TMR_RETRY_ALONE: (True, False),
    Input.TMR_NO_TK: (True, True),
    Input.TMR_NO_TK_ALONE: (True, False),
    Input.TK_UNREGISTERED: (False, True),
    Input.TK_UNREGISTERED_ALONE: (False, False),
}


class Talker(StrEnum):
    UNKNOWN = "unknown"
    NOT_DISCOVERED = "TK_NOT_DISCOVERED"
    DISCOVERED = "TK_DISCOVERED"


class Sighting(StrEnum):
    SAME_GRANDMASTER = "advert with the listener's grandmaster"
    OTHER_GRANDMASTER = "advert with another grandmaster"
    DEPARTING = "ENTITY_DEPARTING"
    TMR_NO_ADP = "TMR_NO_ADP"


# The listener's own grandmaster is known only from its last advert, so a mismatch proves nothing.
TALKER_DISCOVERY = Table(
    "A Milan sink's discovery of its talker",
    "Milan 2019 9.4",
    (tuple(Talker), Sighting.SAME_GRANDMASTER, Talker.DISCOVERED, "9.4.5.1"),
    ((Talker.NOT_DISCOVERED, Talker.DISCOVERED), Sighting.OTHER_GRANDMASTER, Talker.UNKNOWN, "9.4.5.2"),
    ((Talker.UNKNOWN, Talker.DISCOVERED), Sighting.DEPARTING, Talker.NOT_DISCOVERED, "9.4.5.3"),
    ((Talker.UNKNOWN, Talker.DISCOVERED), Sighting.TMR_NO_ADP, Talker.NOT_DISCOVERED, "9.4.5.4"),
)
