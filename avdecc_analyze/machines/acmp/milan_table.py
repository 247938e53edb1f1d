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
    TMR_NO_RESP = "TMR_NO_RESP"
    TMR_RETRY = "TMR_RETRY"
    TMR_DELAY = "TMR_DELAY"
    TMR_NO_TK = "TMR_NO_TK"
    RCV_BIND_RX_CMD = "RCV_BIND_RX_CMD"
    RCV_PROBE_TX_RESP = "RCV_PROBE_TX_RESP"
    RCV_GET_RX_STATE = "RCV_GET_RX_STATE"
    RCV_UNBIND_RX_CMD = "RCV_UNBIND_RX_CMD"
    EVT_TK_DISCOVERED = "EVT_TK_DISCOVERED"
    EVT_TK_DEPARTED = "EVT_TK_DEPARTED"
    EVT_TK_REGISTERED = "EVT_TK_REGISTERED"
    EVT_TK_UNREGISTERED = "EVT_TK_UNREGISTERED"


class Guard(StrEnum):
    AUTHORIZED = "not locked by another controller"
    SAME_SOURCE = "the same, and the source is the present one (from Milan 1.1)"
    SUCCESS = "the status is SUCCESS"
    FAILURE = "another status"
    DISCOVERED = "the talker is discovered"
    NOT_DISCOVERED = "the talker is not discovered"


ALL = tuple(State)
BOUND = ALL[1:]
AWAITING = (State.PRB_W_RESP, State.PRB_W_RESP2)  # the response to a probe
PROBING_ACTIVELY = (State.PRB_W_DELAY, *AWAITING, State.PRB_W_RETRY)
PROBING = (State.PRB_W_AVAIL, *PROBING_ACTIVELY)
SETTLED = (State.SETTLED_NO_RSV, State.SETTLED_RSV_OK)

# The input, its guard, the states, the target (None: the state stays), and for each state the n of clause 8.3.5.n.
_CELLS: tuple[tuple[Input, str, tuple[State, ...], State | None, tuple[int, ...]], ...] = (
    (Input.TMR_NO_RESP, "", (State.PRB_W_RESP,), State.PRB_W_RESP2, (16,)),
    (Input.TMR_NO_RESP, "", (State.PRB_W_RESP2,), State.PRB_W_RETRY, (23,)),
    (Input.TMR_RETRY, Guard.DISCOVERED, (State.PRB_W_RETRY,), State.PRB_W_DELAY, (30,)),
    (Input.TMR_RETRY, Guard.NOT_DISCOVERED, (State.PRB_W_RETRY,), State.PRB_W_AVAIL, (30,)),
    (Input.TMR_DELAY, "", (State.PRB_W_DELAY,), State.PRB_W_RESP, (10,)),
    (Input.TMR_NO_TK, Guard.DISCOVERED, (State.SETTLED_NO_RSV,), State.PRB_W_DELAY, (36,)),
    (Input.TMR_NO_TK, Guard.NOT_DISCOVERED, (State.SETTLED_NO_RSV,), State.PRB_W_AVAIL, (36,)),
    (Input.RCV_BIND_RX_CMD, Guard.AUTHORIZED, ALL, State.PRB_W_RESP, (3, 6, 11, 17, 24, 31, 37, 43)),
    (Input.RCV_BIND_RX_CMD, Guard.SAME_SOURCE, BOUND, None, (6, 11, 17, 24, 31, 37, 43)),
    (Input.RCV_PROBE_TX_RESP, Guard.SUCCESS, AWAITING, State.SETTLED_NO_RSV, (18, 25)),
    (Input.RCV_PROBE_TX_RESP, Guard.FAILURE, AWAITING, State.PRB_W_RETRY, (18, 25)),
    (Input.RCV_GET_RX_STATE, "", ALL, None, (4, 7, 12, 19, 26, 32, 38, 44)),
    (Input.RCV_UNBIND_RX_CMD, Guard.AUTHORIZED, ALL, State.UNBOUND, (5, 8, 13, 20, 27, 33, 39, 45)),
    (Input.EVT_TK_DISCOVERED, "", (State.PRB_W_AVAIL,), State.PRB_W_DELAY, (9,)),
    (Input.EVT_TK_DISCOVERED, "", (*PROBING_ACTIVELY, *SETTLED), None, (14, 21, 28, 34, 40, 46)),
    (Input.EVT_TK_DEPARTED, "", PROBING_ACTIVELY, State.PRB_W_AVAIL, (15, 22, 29, 35)),
    (Input.EVT_TK_DEPARTED, "", SETTLED, None, (41, 47)),
    (Input.EVT_TK_REGISTERED, "", (State.SETTLED_NO_RSV,), State.SETTLED_RSV_OK, (42,)),
    (Input.EVT_TK_UNREGISTERED, Guard.DISCOVERED, (State.SETTLED_RSV_OK,), State.PRB_W_DELAY, (48,)),
    (Input.EVT_TK_UNREGISTERED, Guard.NOT_DISCOVERED, (State.SETTLED_RSV_OK,), State.PRB_W_AVAIL, (48,)),
)
_ROWS = (
    (state, input_, target or state, f"8.3.5.{number}", guard)
    for input_, guard, states, target, numbers in _CELLS
    for state, number in zip(states, numbers, strict=True)
)
SINK = Table("A Milan sink", "Milan 2019 8.3.4", *_ROWS, standard=True)

# The least and the greatest time that the sink spends in a state before its timer ends it.
TIMERS = {
    State.PRB_W_DELAY: (0, SECOND),
    State.PRB_W_RESP: (200 * MILLISECOND, 200 * MILLISECOND),
    State.PRB_W_RESP2: (200 * MILLISECOND, 200 * MILLISECOND),
    State.PRB_W_RETRY: (4 * SECOND, 4 * SECOND),
    State.SETTLED_NO_RSV: (10 * SECOND, 10 * SECOND),
}

# The transitions that leave no trace in ACMP, in the order in which one can lead to the next.
_SILENT = Input.TMR_NO_RESP, Input.EVT_TK_REGISTERED, Input.TMR_RETRY, Input.TMR_NO_TK, Input.EVT_TK_UNREGISTERED
SILENT = [row for each in _SILENT for row in SINK.rows if row.input is each and row.target is not State.PRB_W_RESP2]


class Talker(StrEnum):
    UNKNOWN = "unknown"
    NOT_DISCOVERED = "TK_NOT_DISCOVERED"
    DISCOVERED = "TK_DISCOVERED"


class TalkerInput(StrEnum):
    SAME_GRANDMASTER = "RCV_ADP_AVAILABLE, the listener's grandmaster"
    OTHER_GRANDMASTER = "RCV_ADP_AVAILABLE, another grandmaster"
    DEPARTING = "RCV_ADP_DEPARTING"
    TMR_NO_ADP = "TMR_NO_ADP"


# The listener's own grandmaster is known only from its last advertisement, so a mismatch proves nothing.
TALKER_DISCOVERY = Table(
    "A Milan sink's discovery of its talker",
    "Milan 2019 9.4",
    (tuple(Talker), TalkerInput.SAME_GRANDMASTER, Talker.DISCOVERED, "9.4.5.1"),
    ((Talker.NOT_DISCOVERED, Talker.DISCOVERED), TalkerInput.OTHER_GRANDMASTER, Talker.UNKNOWN, "9.4.5.2"),
    ((Talker.UNKNOWN, Talker.DISCOVERED), TalkerInput.DEPARTING, Talker.NOT_DISCOVERED, "9.4.5.3"),
    ((Talker.UNKNOWN, Talker.DISCOVERED), TalkerInput.TMR_NO_ADP, Talker.NOT_DISCOVERED, "9.4.5.4"),
    standard=True,
)
