from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from tests.rules.answers import found
from tests.rules.cases import case
from tests.scenario import GRANDMASTER, Net

CLASS_A = (aem.MsrpMapping(6, 3, 2),)


def avb_info(device, grandmaster=GRANDMASTER, mappings=CLASS_A):
    answer = aem.AvbInfo(gptp_grandmaster_id=grandmaster, flags=7, msrp_mappings=mappings)
    device.net.controller.ask(device, C.GET_AVB_INFO, aem.DescriptorRef(T.AVB_INTERFACE), answer)
    return device


def as_path(device, *clocks):
    device.net.controller.ask(device, C.GET_AS_PATH, aem.AsPathCommand(), aem.AsPath(path_sequence=clocks))
    return device


@case("avb-info-grandmaster")
def test_against_the_adverts_around_it(net, fault):
    device = avb_info(net.milan(), GRANDMASTER + fault)
    net.wait(7, device)
    return device


@case("as-path-grandmaster")
def test_the_path_starts_at_the_grandmaster(net, fault):
    return as_path(avb_info(net.milan()), *(GRANDMASTER, 7)[:: -1 if fault else 1])


def test_a_new_grandmaster_explains_both():
    net = Net()
    device = as_path(avb_info(net.milan()), 7)
    avb_info(device, 7).advertise(gptp_grandmaster_id=7)
    assert found(net, "as-path-grandmaster") == found(net, "avb-info-grandmaster") == []


@case("avb-info-msrp-mappings")
def test_mappings(net, fault):
    return avb_info(net.milan(), mappings=() if fault else CLASS_A)
