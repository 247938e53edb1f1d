"""CPU time of the `tshark` on the path, with the dissector and without: python -m tests.wireshark.speed"""

import resource
import tempfile

from tests.protocol.traffic import avdecc_frames
from tests.support import SAMPLES
from tests.wireshark.tshark import Tshark, pcap


def seconds(run, *arguments):
    """The least of three runs."""
    times = []
    for _ in range(3):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        run("-n", *arguments)
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


def main():
    with tempfile.TemporaryDirectory() as home:
        tshark = Tshark(home)
        pdus = [frame.payload for frame in avdecc_frames(SAMPLES / "milan-enumerate.pcapng")] * 20
        dense = tshark.put("dense.pcap", pcap(pdus))
        others = (pdu[:4] + number.to_bytes(8) + pdu[12:] for number, pdu in enumerate(pdus))  # other entities'
        distinct = tshark.put("distinct.pcap", pcap(others))
        mixed = tshark.put("mixed.pcapng", (SAMPLES / "milan-bind-unbind.pcapng").read_bytes() * 5)
        print("Wireshark {}.{}".format(*tshark.version))
        for label, arguments in {
            "mixed traffic, packet list": ("-r", mixed),
            f"{len(pdus)} PDUs, packet list": ("-r", dense),
            "the same, no two alike": ("-r", distinct),
            f"{len(pdus)} PDUs, filter": ("-r", dense, "-Y", "ieee17221.message_type == 15"),
            f"{len(pdus)} PDUs, every field": ("-Vr", dense),
        }.items():
            built_in = seconds(tshark.bare, *arguments)
            ours = seconds(tshark.run, *(str(each).replace("ieee17221.", "avdecc.") for each in arguments))
            print(f"{label:28}{built_in:6.2f} s{ours:6.2f} s{ours / built_in:6.1f} x")


if __name__ == "__main__":
    main()
