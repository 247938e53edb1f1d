from avdecc_analyze.protocol.avdecc.enums import AcmpStatus, ClockSourceType
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from avdecc_analyze.protocol.avdecc.flags import PortFlags
from tests.rules.cases import case
from tests.scenario import GRANDMASTER, Net
from tests.site import CLOCK, SECOND_LEG, Site, show


def two(net, **how):
    site = Site(net)
    return site, site.add("Mixer"), site.add("Amp", **how)


@case("media-clock-loop")
def test_each_follows_the_other(net, fault):
    site, mixer, (first, _) = show(net)
    if fault:
        site.follow(mixer, first)
    site.wait(5)
    return mixer


@case("media-clock-input-unbound")
def test_the_clock_input_is_not_bound(net, fault):
    site, mixer, amplifier = two(net)
    site.follow(amplifier, None if fault else mixer)
    site.connect(amplifier, mixer)
    site.wait(5)
    return amplifier


def test_an_unbound_clock_input_with_no_audio_is_an_info():
    site, _, amplifier = two(Net())
    site.follow(amplifier)
    site.wait(5)
    assert [each.severity for each in site.net.findings(select=["media-clock-input-unbound"])] == ["info"]


def test_either_leg_of_a_redundant_clock_input_will_do():
    site = Site(Net())
    mixer, amplifier = site.add("Mixer", redundant=True), site.add("Amp", redundant=True)
    site.follow(amplifier)
    site.connect(amplifier, mixer, CLOCK + SECOND_LEG)
    site.connect(amplifier, mixer)
    site.wait(5)
    assert not site.net.findings(select=["media-clock-*"])


@case("media-clock-input-failed")
def test_the_leader_refuses_its_clock_stream(net, fault):
    site, mixer, amplifier = two(net)
    site.follow(amplifier, mixer, status=AcmpStatus.TALKER_DEST_MAC_FAIL * fault)
    site.connect(amplifier, mixer)
    site.wait(3.5)
    return amplifier


@case("media-clock-leaders-differ")
def test_a_listener_runs_on_its_own_clock(net, fault):
    site, mixer, amplifier = two(net)
    if not fault:
        site.follow(amplifier, mixer)
    site.connect(amplifier, mixer)
    site.wait(5)
    return amplifier


@case("media-clock-leaders-differ")
def test_a_port_that_converts_the_rate_needs_no_common_clock(net, fault):
    flags = {"port_flags": PortFlags.ASYNC_SAMPLE_RATE_CONV * (not fault)}
    site, mixer, amplifier = two(net, changes=[(Type.STREAM_PORT_INPUT, flags)])
    site.connect(amplifier, mixer)
    site.wait(5)


@case("media-clock-leaders-differ")
def test_many_listeners_on_their_own_clocks_are_one_finding(net, fault):
    site = Site(net)
    mixer = site.add("Mixer")
    kind = {"clock_source_type": ClockSourceType.INTERNAL if fault else ClockSourceType.EXTERNAL}  # a word clock
    for number in range(5):
        site.connect(site.add(f"Amp {number}", changes=[(Type.CLOCK_SOURCE, kind)]), mixer)
    site.wait(5)
    return mixer


def test_a_clock_stream_between_two_leaders_carries_no_audio_to_spoil():
    site, mixer, amplifier = two(Net())
    site.connect(amplifier, mixer, CLOCK)
    site.wait(5)
    assert not site.troubles()


def test_a_connection_that_is_still_being_set_up_is_not_judged():
    site, mixer, amplifier = two(Net())
    site.connect(amplifier, mixer)
    site.wait(1)
    assert not site.troubles()


@case("grandmasters-differ")
def test_one_listener_follows_another_grandmaster(net, fault):
    site = Site(net)
    mixer, amplifiers = site.add("Mixer"), [site.add("Amp 1"), site.add("Amp 2")]
    amplifiers[1].advertisement["gptp_grandmaster_id"] = GRANDMASTER + fault
    site.play(mixer, *amplifiers)
    return amplifiers[1]
