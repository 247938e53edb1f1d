"""Two entities with one name are told apart, and --entity takes every form that is printed."""

import pytest

from avdecc_analyze.analysis import is_called
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.rules.names import Naming
from tests.cli.program import faulty


@pytest.fixture
def entity():
    entity = Entity(0x020000FFFE000A02)
    entity.name, entity.macs = "Stage box 2", [bytes.fromhex("020000000a02")]
    return entity


@pytest.mark.parametrize(
    "text",
    [
        "stage BOX 2",
        "Stage box 2 #0a02",
        "#0a02",
        "0a02",
        "fe000a02",
        "0x020000fffe000a02",
        "20000fffe000a02",
        "02:00:00:FF:FE:00:0A:02",
        "0200 00ff fe00 0a02",
        "Stage box 2 0x020000fffe000a02",
        "Stage box 2 (0x020000fffe000a02)",
        "Stage box 2 (02:00:00:00:0a:02)",
        "02-00-00-00-0a-02",
    ],
)
def test_a_form_that_names_it(entity, text):
    assert is_called(entity, text)


@pytest.mark.parametrize("text", ["", "2", "a02", "#0a01", "Stage box", "Stage box 2 #0a01", "Mixer #0a02", "0200"])
def test_a_form_that_does_not(entity, text):
    assert not is_called(entity, text)


def test_namesakes_get_the_end_of_their_id_and_addresses_become_names():
    names = Naming(faulty("Amp", "Amp", "Mixer").analyse().network).names
    text = "0x020000fffe000002, 02:00:00:00:00:03, 0x020000fffe000004 and 0x020000fffe000009"
    assert names.spell(text) == "Amp #0002, Amp #0003, Mixer and 0x020000fffe000009"
