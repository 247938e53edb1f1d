"""Captures that press on one limit each. To try them at full size: python -m tests.limits.floods DIRECTORY [NAME...]"""

import os
import resource
import signal
import struct
import subprocess
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import lz4.frame
import zstandard

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem import descriptors
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand, DescriptorType
from tests import avb
from tests.cli.program import PROGRAM
from tests.scenario import MULTICAST, Net

MEMORY, SECONDS = 2 << 30, 120
FLOODS = {}  # each with its full size


def flood(size):
    def register(play):
        def capture(count):
            return play(net := Net(), count) or net.pcap()

        FLOODS[play.__name__] = capture, size
        return capture

    return register


def _mac(number):
    return b"\x06" + number.to_bytes(5)


def _stop_clock(net):
    net.frames = [(net.now, data) for _, data in net.frames]


@flood(100_000)
def entity_ids(net, count):
    device = net.ieee()
    for number in range(count):
        device.advertise(entity_id=number + 1, available_index=5)


@flood(100_000)
def addresses(net, count):
    for number in range(count):
        net.controller.mac = _mac(number)
        net.controller.discover()


@flood(150_000)
def commands(net, count):
    device = net.ieee()
    for number in range(count):
        ids = {"sequence_id": number % 2**16, "controller_entity_id": 1 + number // 2**16}
        net.controller.command(device, AemCommand.ENTITY_AVAILABLE, **ids)
    _stop_clock(net)


@flood(2**14)
def command_types(net, count):
    device = net.ieee()
    for number in range(count):
        net.controller.ask(device, number)
        device.notify(net.controller, number)


@flood(600_000)
def deadlines(net, count):
    device = net.ieee()
    for _ in range(count):
        device.advertise()
    _stop_clock(net)


def _read(net, device, count):
    for number in range(count):
        jack = descriptors.JackDescriptor(descriptor_type=DescriptorType.JACK_INPUT, descriptor_index=number % 2**15)
        net.controller.sequence = iter([number % 2**16])
        net.controller.read(device, jack, number // 2**15)


@flood(80_000)
def own_descriptors(net, count):
    _read(net, net.ieee(), count)


@flood(1_200_000)
def all_descriptors(net, count):
    for _ in range(20):
        net.controller.sequence = iter([0])
        _read(net, net.ieee(), count // 20)


@flood(30_000)
def sinks(net, count):
    """All are bound to one talker, which then advertises as fast as it can."""
    talker, *listeners = (net.milan() for _ in range(7))
    for number in range(count):
        net.controller.bind(listeners[number % 6], talker, listener_unique_id=number // 6)
    for _ in range(count // 15):
        talker.advertise()


@flood(30_000)
def connections(net, count):
    talker, listener = net.milan(), net.milan()
    for number in range(count):
        net.controller.bind(listener, talker, listener_unique_id=number % 1000)
        net.controller.unbind(listener, listener_unique_id=number % 1000)


@flood(30_000)
def registrations(net, count):
    """Controllers register, and the device then keeps changing its name."""
    device = net.milan()
    for number in range(count):
        net.controller.id, net.controller.mac = 0x100 + number % 250, _mac(number)
        net.controller.register(device)
    for number in range(count // 15):
        net.controller.ask(device, AemCommand.SET_NAME, aem.Name(DescriptorType.ENTITY, name=str(number)))
    net.wait(3)


@flood(100_000)
def stream_ids(net, count):
    for number in range(count):
        header = struct.pack(">BBBBQI", 2, 0x81, 0, 0, number + 1, 0) + bytes.fromhex("0250022000300000")
        net.send(_mac(1), MULTICAST, header + bytes(48))


@flood(2000)
def msrp_attributes(net, count):
    """Each frame declares a thousand listeners."""
    for number in range(count):
        vector = struct.pack(">HQ", 1000, (number + 1) << 16) + bytes([43] * 334 + [0xAA] * 250) + b"\0\0"
        message = struct.pack(">BBBH", 0, 3, 8, len(vector)) + vector + b"\0\0"
        net.send(_mac(number % 50), bytes.fromhex("0180c200000e"), message, 0x22EA)
    net.wait(200)


@flood(120_000)
def restarts(net, count):
    device = net.ieee()
    for _ in range(count):
        device.advertise()
        device.restart()


@flood(60_000)
def ports(net, count):
    for _ in range(count // 10):
        device = net.ieee()
        for index in range(1, 10):
            device.mac = bytes([6, index]) + device.mac[2:]
            device.advertise(interface_index=index)


@flood(19_000)
def grandmasters(net, count):
    for number in range(count):
        net.ieee(gptp_grandmaster_id=number + 1)


@flood(5000)
def msrp_stations(net, count):
    """All declare both ends of one stream."""
    stream = net.ieee().stream
    for number in range(count):
        avb.declare(station := avb.station(net, _mac(number).hex()), stream)
        avb.listen(station, stream)
    net.wait(10)


@flood(5000)
def mvrp_stations(net, count):
    for number in range(count):
        avb.join_vlan(avb.station(net, _mac(number).hex()), 2)


@flood(5000)
def stream_senders(net, count):
    for number in range(count):
        avb.Audio(avb.station(net, _mac(number).hex()), stream_id=1).send()


@flood(250_000)
def findings(net, count):
    talker, *devices = (net.ieee() for _ in range(1 + max(count // 800, 1)))
    for number in range(count):
        net.controller.sequence = iter([number % 2**16])
        device = devices[number % len(devices)]
        device.reply(net.controller.acmp(AcmpMessage.GET_RX_STATE_COMMAND, device, talker), status=30)


@flood(20_000)
def time_jumps(net, count):
    talker, listener = net.milan(), net.milan()
    for number in range(count):
        net.now = (number % 2 * (2**32 - 10) + 1) * 10**9
        talker.advertise()
        net.controller.settle(listener, talker)


def _bomb(net, mebibytes, compress, start, end):
    frames = (struct.pack("<IIII", net.now // 10**9, 0, 1008, 1008) + bytes(12) + b"\x08\x06" + bytes(994)) * 1024
    return start + compress(net.pcap()) + b"".join(compress(frames) for _ in range(mebibytes)) + end()


@flood(1024)
def gzip_bomb(net, count):
    packer = zlib.compressobj(wbits=31)
    return _bomb(net, count, packer.compress, b"", packer.flush)


@flood(8192)
def zstd_bomb(net, count):
    packer = zstandard.ZstdCompressor().compressobj()
    return _bomb(net, count, packer.compress, b"", packer.flush)


@flood(2048)
def lz4_bomb(net, count):
    packer = lz4.frame.LZ4FrameCompressor(block_size=lz4.frame.BLOCKSIZE_MAX4MB)
    return _bomb(net, count, packer.compress, packer.begin(), packer.flush)


@flood(2**32 - 1)
def frame_size(net, count):
    return net.pcap() + struct.pack("<IIII", 0, 0, count, count) + bytes(100)


@flood(2**32 - 4)
def block_size(_, count):
    section = struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)
    return section + struct.pack("<IIHHII", 1, 20, 1, 0, 0, 20) + struct.pack("<II", 6, count) + bytes(100)


def _write(name, path):
    capture, size = FLOODS[name]
    path.write_bytes(capture(size))


def _cap():
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))
    signal.alarm(10 * SECONDS)  # for one that waits, and so uses no processor time


def main(directory, *names):
    for name in names or FLOODS:
        path = Path(directory, f"{name}.pcap")
        if not path.exists():
            with ProcessPoolExecutor(1) as apart:  # or the check would be measured with this memory in it
                apart.submit(_write, name, path).result(timeout=30 * SECONDS)
        with path.with_suffix(".txt").open("wb") as report:
            check = subprocess.Popen([*PROGRAM, path], stdout=report, stderr=report, preexec_fn=_cap)
            _, status, used = os.wait4(check.pid, 0)
        print(f"{name}: status {status}, {used.ru_utime + used.ru_stime:.1f} s, {used.ru_maxrss >> 10} MB", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
