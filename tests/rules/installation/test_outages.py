import pytest

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import from_pairs
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from avdecc_analyze.report.data.result import summarise
from tests.rules.cases import case
from tests.scenario import GRANDMASTER, SILENCE, Net
from tests.site import EDGE, SECOND_LEG, Site, show

INTERFACE = Type.AVB_INTERFACE


def only(site):
    (finding,) = site.troubles()
    return finding


def causes(net):
    told = summarise(net.analyse()).connections
    return {(each.listener_entity_name, each.listener_unique_id): [c.reason for c in each.causes] for each in told}


def flap(site, device, *listeners, interface=0):
    site.drop_out(*listeners, sink=SECOND_LEG * interface)
    site.count(device, INTERFACE, interface, LINK_DOWN=1, LINK_UP=1)
    site.wait(20)


@case("link-dropped")
def test_a_talkers_cable(net, fault):
    site, mixer, amplifiers = show(net, 5, redundant=True)
    for _ in range(4 * fault):
        flap(site, mixer, *amplifiers)
    return mixer


@case("link-dropped")
def test_a_listeners_cable_with_no_second_leg(net, fault):
    site, _, (amplifier, _) = show(net)
    for _ in range(fault):
        flap(site, amplifier, amplifier)
    return amplifier


def test_a_cable_is_one_finding_with_all_who_suffer():
    site, mixer, amplifiers = show(Net(), 5, redundant=True)
    flap(site, mixer, *amplifiers)
    finding = only(site)
    assert finding.affected == tuple(f"0x{each.id:016x}" for each in amplifiers)
    assert (finding.category, finding.subject, finding.count) == ("network", "AVB_INTERFACE 0", 1)
    assert causes(site.net)["Amp 1", 0] == ["link-dropped"]
    assert causes(site.net)["Amp 1", SECOND_LEG] == []


def test_a_link_that_has_just_come_back_explains_a_probe_that_got_no_answer():
    site, mixer, amplifiers = show(Net(), 2, redundant=True)
    site.drop_out(*amplifiers)
    site.count(mixer, INTERFACE, 0, LINK_DOWN=1, LINK_UP=1)
    site.wait(5)
    (case,) = [each for each in site.net.analyse().cases() if each.rule.name == "link-dropped"]
    assert "talker-silent" in case.explains
    site.wait(30)
    (case,) = [each for each in site.net.analyse().cases() if each.rule.name == "link-dropped"]
    assert "talker-silent" not in case.explains


def test_drops_before_the_capture_are_in_the_total():
    site = Site(Net())
    mixer, amplifier = site.add("Mixer"), site.add("Amp")
    site.counters[mixer, INTERFACE, 0].update(LINK_UP=5, LINK_DOWN=5)
    site.net.frames.clear()  # the capture begins here
    site.count(mixer, INTERFACE, 0)
    site.play(mixer, amplifier)
    flap(site, mixer, amplifier)
    assert "went down once" in only(site).message and "6 in all since it started" in only(site).message


@pytest.mark.parametrize(("drops", "severity"), [(2, "info"), (3, "warning")])
def test_a_link_with_no_connection_is_a_warning_only_if_it_flaps(drops, severity):
    site = Site(Net())
    device = site.add("Spare")
    for _ in range(drops):
        flap(site, device)
    assert [each.severity for each in site.net.findings(select=["link-dropped"])] == [severity]


@pytest.mark.parametrize("dropped", [True, False])
def test_what_a_dead_link_explains_is_not_charged_to_firmware(dropped):
    site, mixer, _ = show(Net())
    command = site.controller.command(mixer, AemCommand.ENTITY_AVAILABLE)
    site.wait(0.25)
    site.controller.send(command, mixer)
    site.wait(2)
    site.count(mixer, INTERFACE, 0, LINK_DOWN=dropped, LINK_UP=dropped)
    assert (("command-unanswered", "warning") in site.net.faults()) is not dropped


def test_an_outage_excuses_nothing_long_after_it():
    site, mixer, amplifiers = show(Net())
    flap(site, mixer, *amplifiers)
    site.controller.ask(mixer, AemCommand.ENTITY_AVAILABLE, answer=SILENCE)
    site.wait(2)
    assert site.net.findings(select=["command-unanswered"])


@case("link-down")
def test_a_secondary_link_goes_down_and_stays_down(net, fault):
    site, _, (amplifier, _) = show(net, redundant=True)
    site.count(amplifier, INTERFACE, 1, LINK_DOWN=fault)
    site.count(amplifier, Type.STREAM_INPUT, SECOND_LEG, MEDIA_UNLOCKED=fault)
    site.wait(30, without=amplifier.ports[1:] * fault)
    return amplifier


@case("link-down")
def test_one_port_stops_advertising(net, fault):
    site, mixer, _ = show(net, redundant=True)
    site.wait(30, without=mixer.ports[1:] * fault)
    return mixer.ports[1]


def test_a_link_that_answers_is_not_down_whatever_its_counters_say():
    site, mixer, _ = show(Net())
    site.counters[mixer, INTERFACE, 0].subtract(LINK_UP=1)
    site.count(mixer, INTERFACE, 0)
    assert not site.net.findings(select=["link-*"])


@case("bridge-outage")
def test_all_behind_one_bridge_fall_silent(net, fault):
    site, _, amplifiers = show(net, 4)
    site.wait(30, without=amplifiers[::2] * fault)


@case("bridge-outage")
def test_all_behind_one_bridge_lose_their_streams(net, fault):
    site, _, amplifiers = show(net, 4)
    site.drop_out(*amplifiers[::2] * fault)


def test_a_bridge_is_named_by_the_address_in_its_clock_identity():
    site, _, amplifiers = show(Net(), 4)
    for amplifier in amplifiers[::2]:
        site.count(amplifier, INTERFACE, 0, LINK_DOWN=1, LINK_UP=1)
    assert (only(site).rule, only(site).mac, only(site).observed) == (
        "bridge-outage",
        "02:00:00:f0:01:01",
        f"bridge 0x{EDGE:016x}",
    )


def test_two_of_many_behind_a_bridge_do_not_make_it_the_culprit():
    site, _, amplifiers = show(Net(), 8)
    for amplifier in amplifiers[0], amplifiers[2]:
        site.count(amplifier, INTERFACE, 0, LINK_DOWN=1, LINK_UP=1)
    assert [(each.rule, each.entity_name) for each in site.troubles()] == [
        ("link-dropped", "Amp 1"),
        ("link-dropped", "Amp 3"),
    ]


@case("device-lost")
def test_a_talker_vanishes(net, fault):
    site, mixer, _ = show(net, redundant=True)
    site.wait(30, without=mixer.ports * fault)
    return mixer


@case("device-lost")
def test_a_talker_restarts(net, fault):
    site, mixer, amplifiers = show(net)
    if fault:
        mixer.restart()
        site.drop_out(*amplifiers)
    return mixer


@case("device-lost")
def test_a_clock_leader_is_shut_down_before_its_followers(net, fault):
    site, mixer, _ = show(net)
    for device in [mixer] * fault:
        device.depart()
    site.wait(5, without=[mixer] * fault)
    return mixer


def test_an_orderly_shutdown_is_no_warning():
    site, mixer, amplifiers = show(Net())
    for device in mixer, *amplifiers:
        device.depart()
    site.wait(5, without=site.ports)
    assert not site.troubles()


def test_a_listener_that_vanishes_harms_nobody_else():
    site, _, (amplifier, _) = show(Net())
    site.wait(30, without=[amplifier])
    assert not site.troubles()


@case("grandmaster-replaced")
def test_a_new_grandmaster_disturbs_the_streams(net, fault):
    site, _, amplifiers = show(net)
    for port in site.ports * fault:
        port.advertisement["gptp_grandmaster_id"] = GRANDMASTER + 1
        port.advertise()
    site.drop_out(*amplifiers * fault)


def test_a_change_of_grandmaster_that_harms_nobody_is_one_info():
    site, _, _ = show(Net())
    for port in site.ports:
        port.advertisement["gptp_grandmaster_id"] = GRANDMASTER + 1
        port.advertise()
    site.wait(5)
    found = site.net.findings(select=["network"])
    assert [(each.rule, each.severity) for each in found] == [("grandmaster-replaced", "info")]


@case("stream-dropout")
def test_all_listeners_of_one_talker_drop_out(net, fault):
    site, mixer, amplifiers = show(net, 4)
    for _ in range(2 * fault):
        site.drop_out(*amplifiers, seconds=1.5)
        site.wait(30)
    return mixer


@case("stream-dropout")
def test_one_listener_counts_late_frames(net, fault):
    site, _, (amplifier, _) = show(net)
    site.count(amplifier, Type.STREAM_INPUT, 0, LATE_TIMESTAMP=7 * fault)
    return amplifier


def test_a_lock_that_is_lost_and_found_between_two_readings_is_a_dropout():
    site, _, (amplifier, _) = show(Net())
    site.wait(20)
    site.count(amplifier, Type.STREAM_INPUT, 0, MEDIA_UNLOCKED=3, MEDIA_LOCKED=3)
    assert (only(site).rule, only(site).count) == ("stream-dropout", 3)


def test_counters_that_move_once_after_a_bind_or_a_change_of_clock_source_are_no_trouble():
    site = Site(Net())
    mixer, amplifier = site.add("Mixer"), site.add("Amp")
    site.wait(30)
    site.connect(amplifier, mixer)
    site.follow(amplifier, mixer)
    site.wait(1)
    site.count(amplifier, Type.CLOCK_DOMAIN, 0, UNLOCKED=1, LOCKED=1)
    site.count(amplifier, Type.STREAM_INPUT, 0, MEDIA_UNLOCKED=1, MEDIA_LOCKED=1, LATE_TIMESTAMP=4)
    site.wait(40)
    assert not site.net.findings(select=["network"])


def test_a_stream_that_is_being_unbound_has_not_dropped_out():
    site, _, (amplifier, _) = show(Net())
    site.count(amplifier, Type.STREAM_INPUT, 0, MEDIA_UNLOCKED=1)
    site.controller.unbind(amplifier)
    site.wait(5)
    assert not site.troubles()


@case("media-clock-unlocked")
def test_the_followers_of_one_leader_lose_their_lock_together(net, fault):
    site, mixer, amplifiers = show(net, 4)
    for _ in range(2 * fault):
        for amplifier in amplifiers:
            site.count(amplifier, Type.CLOCK_DOMAIN, 0, UNLOCKED=1, LOCKED=1)
        site.wait(30)
    return mixer


@case("media-clock-unlocked")
def test_one_device_loses_its_lock_again_and_again(net, fault):
    site, _, (amplifier, _) = show(net)
    site.count(amplifier, Type.CLOCK_DOMAIN, 0, UNLOCKED=5 * fault, LOCKED=5 * fault)
    return amplifier


def test_a_live_listener_hears_of_an_outage_before_the_end():
    site, mixer, amplifiers = show(Net())
    flap(site, mixer, *amplifiers)
    heard = []
    analysis = Analysis(source := from_pairs((time / 1e9, data) for time, data in site.net.frames), None, heard.append)
    analysis.network.take_all(source)
    assert "link-dropped" in [each.rule.name for each in heard]
    assert [each.rule.name for each in analysis.cases() if each.finding.category == "network"] == ["link-dropped"]
