"""The scenes of the simulated samples. `python -m tests.simulation.sample` writes the files again."""

import gzip
from functools import partial

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand, DescriptorType
from avdecc_analyze.protocol.avdecc.flags import LockFlags
from tests.support import SAMPLES

from . import views
from .controller import Controller, acmp, aecp
from .device import Device
from .editions import IEEE_2021, MILAN_1_0, MILAN_1_2, MILAN_1_3
from .model import Plan
from .scripts import enumeration
from .venue import Venue
from .wire import Segment
from .world import World

PATH = SAMPLES / "conforming-network.pcapng"
VENUE = SAMPLES / "venue.pcapng.gz"


def _connect(listener, talker, index=0):
    yield acmp(listener, AcmpMessage.CONNECT_RX_COMMAND, (listener.id, index), (talker.id, index))


def _disconnect(listener, talker):
    yield acmp(listener, AcmpMessage.DISCONNECT_RX_COMMAND, (listener.id, 0), (talker.id, 0))


def _follow_the_stream(device):
    yield aecp(device, AemCommand.LOCK_ENTITY, aem.LockEntity())
    yield aecp(device, AemCommand.SET_CLOCK_SOURCE, aem.ClockSource(clock_source_index=1))
    yield aecp(device, AemCommand.SET_NAME, aem.Name(DescriptorType.STREAM_INPUT, name="Main mix"))
    yield aecp(device, AemCommand.LOCK_ENTITY, aem.LockEntity(LockFlags.UNLOCK))


def scene():
    """A stage box feeds a mixer, the mixer an amplifier, and for a while a recorder too. The audio is thinned out."""
    world = World(seed=1)
    segment = Segment(world, 0, msrp=True, announce=True, audio=10)
    stage_box, mixer, amplifier, recorder = devices = [
        Device(world, "Stage box", MILAN_1_0, [segment], [Plan(audio_inputs=0, clock_input=True, clock_output=True)]),
        Device(world, "Mixer", MILAN_1_3, [segment], [Plan(clock_input=True)]),
        Device(world, "Amplifier", MILAN_1_2, [segment], [Plan(audio_outputs=0)]),
        Device(world, "Recorder", IEEE_2021, [segment], [Plan(audio_outputs=0, milan=False)]),
    ]
    for device in devices:
        device.habits.slowness, device.habits.starts_as_grandmaster, device.habits.counts_frames = 0, False, False
        device.power_on()
    controller = Controller(world, segment, devices, enumeration)
    world.at(1, controller.power_on)
    steps = {
        6: _connect(mixer, stage_box, 1),  # the clock stream
        7: _follow_the_stream(mixer),
        8: _follow_the_stream(amplifier),
        9: _connect(mixer, stage_box),
        10: _connect(amplifier, mixer),
        12: _connect(recorder, mixer),
        20: enumeration(amplifier, claim=False, register=False, descriptors=False),
        24: _disconnect(recorder, mixer),
    }
    for time, script in steps.items():
        world.at(time, partial(controller.start, script))
    world.run(30)
    return views.whole(world)


def venue():
    """The mixer's primary cable drops three times."""
    return Venue(4, "cable", devices=14, redundant=True).at_the_controller()


if __name__ == "__main__":
    PATH.write_bytes(views.pcapng(scene()))
    VENUE.write_bytes(gzip.compress(views.pcapng(venue()), mtime=0))
