import pytest

from avdecc_analyze.protocol.avdecc.enums import AcmpStatus
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from tests.rules.cases import case
from tests.scenario import Net
from tests.site import SECOND_LEG, Site, show


def one_leg(net, talker_is_redundant=True):
    site = Site(net)
    mixer, amplifier = site.add("Mixer", redundant=talker_is_redundant), site.add("Amp", redundant=True)
    site.connect(amplifier, mixer)
    return site, mixer, amplifier


def legs(site):
    return site.net.findings(select=["redundancy-leg*"])


def protection(site):
    return [pair.protection for pair in site.net.analyse().network.installation.assessment.pairs]


@case("redundancy-leg-unbound")
def test_only_the_primary_is_bound(net, fault):
    site, mixer, amplifier = one_leg(net)
    if not fault:
        site.connect(amplifier, mixer, SECOND_LEG)
    site.wait(5)
    assert protection(site) == ["on one leg" if fault else "protected"]
    return amplifier


@case("redundancy-leg-unbound")
def test_many_listeners_with_one_leg_are_one_finding(net, fault):
    site = Site(net)
    mixer = site.add("Mixer", redundant=True)
    site.play(mixer, *(site.add(f"Amp {number}", redundant=True) for number in range(4)), legs=2 - fault)
    return mixer


def test_a_talker_with_one_port_has_no_second_leg_to_give():
    site, _, _ = one_leg(Net(), talker_is_redundant=False)
    site.wait(5)
    assert not legs(site)


@pytest.mark.parametrize("end", [0, 1], ids=["talker", "listener"])
def test_a_network_with_no_cable_is_not_in_use(end):
    site, *ends = one_leg(Net())
    site.count(ends[end], Type.AVB_INTERFACE, 1, LINK_DOWN=1)
    site.wait(5, without=ends[end].ports[1:])
    assert not legs(site)


def test_a_leg_that_is_not_captured_is_not_down():
    site, _, _ = show(Net(), redundant=True)
    site.net.frames = [(time, data) for time, data in site.net.frames if data[7] != 1]  # from the second ports
    assert not legs(site)
    assert "down" not in protection(site) and "on one leg" not in protection(site)


@case("redundancy-leg-dead")
def test_the_talker_refuses_the_second_leg(net, fault):
    site, mixer, amplifier = one_leg(net)
    site.connect(amplifier, mixer, SECOND_LEG, status=AcmpStatus.TALKER_DEST_MAC_FAIL * fault)
    site.wait(3.5)
    return amplifier.ports[1]


def test_both_legs_dead_is_down():
    site = Site(Net())
    mixer, amplifier = site.add("Mixer", redundant=True), site.add("Amp", redundant=True)
    for sink in 0, SECOND_LEG:
        site.connect(amplifier, mixer, sink, status=AcmpStatus.TALKER_DEST_MAC_FAIL)
    site.wait(3.5)
    assert protection(site) == ["down"]


@case("redundancy-legs-differ")
def test_the_second_leg_is_bound_to_another_talker(net, fault):
    site, mixer, amplifier = one_leg(net)
    site.connect(amplifier, site.add("Spare", redundant=True) if fault else mixer, SECOND_LEG)
    site.wait(5)
    return amplifier.ports[1]


@case("redundancy-legs-differ")
def test_the_second_leg_is_bound_to_another_source(net, fault):
    site, mixer, amplifier = one_leg(net)
    site.connect(amplifier, mixer, SECOND_LEG, source=SECOND_LEG + fault)
    site.wait(5)
    return amplifier.ports[1]
