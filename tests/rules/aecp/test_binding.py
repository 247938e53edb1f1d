import pytest
from msgspec.structs import replace

from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.enums import MvuCommand as M
from avdecc_analyze.protocol.avdecc.enums import MvuStatus as S
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from tests.rules.answers import found
from tests.rules.cases import case
from tests.scenario import Net

TALKER = 0x020000FFFE000099
BIND = mvu.BindStream(talker_entity_id=TALKER)


def listener(net):
    return net.milan(version="1.3", features=MilanFeatures.MVU_BINDING)


def input_info(net, **fields):
    device = listener(net)
    net.controller.ask(device, M.GET_STREAM_INPUT_INFO_EX, mvu.StreamInputRef(), mvu.StreamInputInfoEx(**fields))
    return device


@case("bind-stream-echo")
def test_another_source_and_flag(net, fault):
    device = listener(net)
    net.controller.ask(device, M.BIND_STREAM, BIND, replace(BIND, talker_stream_index=int(fault), flags=int(fault)))
    return device


@case("mvu-input-status")
def test_an_output_is_bound(net, fault):
    device, status = listener(net), S.SUCCESS if fault else S.BAD_ARGUMENTS
    net.controller.ask(device, M.BIND_STREAM, replace(BIND, descriptor_type=T.STREAM_OUTPUT), status=status)
    return device


@pytest.mark.parametrize(
    ("type_", "index", "status", "severities"),
    [
        (T.STREAM_OUTPUT, 0, S.NO_SUCH_DESCRIPTOR, ["warning"]),
        (T.STREAM_OUTPUT, 0, S.ENTITY_LOCKED, []),
        (T.STREAM_INPUT, 2, S.SUCCESS, ["error"]),
        (T.STREAM_INPUT, 2, S.BAD_ARGUMENTS, ["warning"]),
        (T.STREAM_INPUT, 2, S.NO_SUCH_DESCRIPTOR, []),
        (T.STREAM_INPUT, 1, S.NO_SUCH_DESCRIPTOR, []),
        (T.STREAM_INPUT, 1, S.SUCCESS, []),
    ],
)
def test_the_status_of_an_unbind(type_, index, status, severities):
    net = Net()
    net.controller.ask(listener(net), M.UNBIND_STREAM, mvu.StreamInputRef(0, type_, index), status=status)
    assert found(net, "mvu-input-status") == severities


@case("mvu-input-fields")
def test_an_unbound_input_names_a_talker(net, fault):
    return input_info(net, talker_entity_id=TALKER * fault)


@pytest.mark.parametrize(
    ("talker", "probing", "acmp", "severities"),
    [
        (TALKER, 4, 0, ["warning"]),
        (0, 3, 0, ["warning"]),
        (TALKER, 3, 7, ["warning"]),
        (TALKER, 2, 7, []),
        (TALKER, 1, 0, []),
    ],
)
def test_the_statuses_of_an_input(talker, probing, acmp, severities):
    net = Net()
    input_info(net, talker_entity_id=talker, probing_status=probing, acmp_status=acmp)
    assert found(net, "mvu-input-fields") + found(net, "stream-info-probing-status") == severities
