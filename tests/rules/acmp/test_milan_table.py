"""Every row of the Milan sink's table is taken by a scenario, which also says where the row must lead."""

import io

import pytest

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import open_capture
from avdecc_analyze.engine.profile import MILAN_1_0, MILAN_1_2
from avdecc_analyze.machines.acmp.milan_table import SINK, Guard, State
from avdecc_analyze.machines.acmp.sink import Sink
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus, ProbingStatus
from tests import avb
from tests.rules.acmp.test_milan_sink import FAST, says_bound, says_status
from tests.scenario import Net


class Scene:
    """Brings a sink into a state, by the method of that name, and then gives it an input."""

    def __init__(self):
        self.net = Net()
        self.listener, self.talker, self.other = (self.net.milan() for _ in range(3))
        self.net.controller.get_rx_state(self.listener)

    def advertise(self):
        self.net.wait(0.11)  # so that it cannot have crossed the last frame
        self.talker.advertise()

    def unbound(self):
        pass

    def prb_w_avail(self):
        self.prb_w_retry()
        self.talker.depart()
        self.net.wait(5)

    def prb_w_delay(self):
        self.prb_w_avail()
        self.advertise()

    def prb_w_resp(self):
        self.net.controller.bind(self.listener, self.talker)
        self.probe = self.listener.probe(self.talker)

    def prb_w_resp2(self):
        self.prb_w_resp()
        self.net.wait(0.2)
        self.listener.send(self.probe)

    def prb_w_retry(self):
        self.prb_w_resp()
        self.answer(AcmpStatus.TALKER_DEST_MAC_FAIL)

    def settled_no_rsv(self):
        self.prb_w_resp()
        self.answer(0)
        self.net.wait(0.02)
        says_status(self.net, self.listener, ProbingStatus.PROBING_COMPLETED, **self.talker.stream)

    def settled_rsv_ok(self):
        self.settled_no_rsv()
        avb.listen(self.listener, self.talker.stream)

    def answer(self, status):
        self.talker.reply(self.probe, flags=FAST, status=status, **({} if status else self.talker.stream))

    def wait(self, seconds, discovered):
        self.advertise() if discovered else self.talker.depart()
        self.net.wait(seconds)

    def no_response(self, state):
        self.net.wait(0.2 if state is State.PRB_W_RESP else 0.5)
        if state is State.PRB_W_RESP:
            self.listener.send(self.probe)

    def rx_state(self, state):
        self.net.wait(0.02)
        if state is State.UNBOUND:
            self.net.controller.get_rx_state(self.listener)
        else:
            says_bound(self.net, self.listener, self.talker, **self.talker.stream)


AVAIL, DELAY, RESP, RESP2, RETRY, NO_RSV, RSV_OK = BOUND = [state for state in State if state is not State.UNBOUND]
STAYS = None
# By the standard's text: the input, its guard, where it leads from each state, and how a scenario gives it.
INPUTS = [
    ("TMR_NO_RESP", "", {RESP: RESP2, RESP2: RETRY}, Scene.no_response),
    ("TMR_RETRY", Guard.DISCOVERED, {RETRY: DELAY}, lambda s, _: s.wait(4.3, True)),
    ("TMR_RETRY", Guard.NOT_DISCOVERED, {RETRY: AVAIL}, lambda s, _: s.wait(4.3, False)),
    ("TMR_DELAY", "", {DELAY: RESP}, lambda s, _: s.listener.probe(s.talker)),
    ("TMR_NO_TK", Guard.DISCOVERED, {NO_RSV: DELAY}, lambda s, _: s.wait(10.3, True)),
    ("TMR_NO_TK", Guard.NOT_DISCOVERED, {NO_RSV: AVAIL}, lambda s, _: s.wait(10.3, False)),
    (
        "RCV_BIND_RX_CMD",
        Guard.AUTHORIZED,
        dict.fromkeys(State, RESP),
        lambda s, _: s.net.controller.bind(s.listener, s.other),
    ),
    (
        "RCV_BIND_RX_CMD",
        Guard.SAME_SOURCE,
        dict.fromkeys(BOUND, STAYS),
        lambda s, _: s.net.controller.bind(s.listener, s.talker),
    ),
    ("RCV_PROBE_TX_RESP", Guard.SUCCESS, {RESP: NO_RSV, RESP2: NO_RSV}, lambda s, _: s.answer(0)),
    (
        "RCV_PROBE_TX_RESP",
        Guard.FAILURE,
        {RESP: RETRY, RESP2: RETRY},
        lambda s, _: s.answer(AcmpStatus.TALKER_UNKNOWN_ID),
    ),
    ("RCV_GET_RX_STATE", "", dict.fromkeys(State, STAYS), Scene.rx_state),
    (
        "RCV_UNBIND_RX_CMD",
        Guard.AUTHORIZED,
        dict.fromkeys(State, State.UNBOUND),
        lambda s, _: s.net.controller.unbind(s.listener),
    ),
    ("EVT_TK_DISCOVERED", "", {**dict.fromkeys(BOUND, STAYS), AVAIL: DELAY}, lambda s, _: s.advertise()),
    (
        "EVT_TK_DEPARTED",
        "",
        {**dict.fromkeys((DELAY, RESP, RESP2, RETRY), AVAIL), NO_RSV: STAYS, RSV_OK: STAYS},
        lambda s, _: s.talker.depart(),
    ),
    ("EVT_TK_REGISTERED", "", {NO_RSV: RSV_OK}, lambda s, _: avb.listen(s.listener, s.talker.stream)),
    ("EVT_TK_UNREGISTERED", Guard.DISCOVERED, {RSV_OK: DELAY}, lambda s, _: s.wait(1, True)),
    ("EVT_TK_UNREGISTERED", Guard.NOT_DISCOVERED, {RSV_OK: AVAIL}, lambda s, _: s.wait(1, False)),
]
SCENARIOS = {
    (state, input_, guard): (target or state, give)
    for input_, guard, targets, give in INPUTS
    for state, target in targets.items()
}


def test_each_row_has_a_scenario_and_each_cell_its_clause():
    assert {(row.state, row.input, row.guard) for row in SINK.rows} == SCENARIOS.keys()
    cells = {(row.state, row.input): row.clause for row in SINK.rows}
    assert sorted(cells.values()) == sorted(f"8.3.5.{number}" for number in range(3, 49))


@pytest.mark.parametrize(("state", "input_", "guard"), SCENARIOS)
def test_row(state, input_, guard, monkeypatch):
    target, give = SCENARIOS[state, input_, guard]
    scene, taken, follow = Scene(), [], Sink.follow
    getattr(scene, state.lower())()
    start = scene.net.now
    give(scene, state)

    def spy(sink, row, *times):
        taken.append((row, network.now))
        follow(sink, row, *times)

    monkeypatch.setattr(Sink, "follow", spy)
    options = Options(profiles={scene.listener.id: MILAN_1_2 if guard is Guard.SAME_SOURCE else MILAN_1_0})
    analysis = Analysis(open_capture(io.BytesIO(scene.net.pcap()), name="scenario"), options)
    network = analysis.network
    analysis.run()
    sink = network.sinks.get(network.directory.get(scene.listener.id), 0)
    assert (state, input_, guard, target) in [
        (r.state, r.input, r.guard, r.target) for r, time in taken if time > start
    ]
    assert target in sink.states
    assert sink.bound is (target is not State.UNBOUND)
