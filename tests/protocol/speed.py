"""The figures under Speed in docs/decoding.md: python -m tests.protocol.speed"""

from timeit import repeat

from avdecc_analyze.protocol.avdecc.codec import Decoder
from avdecc_analyze.protocol.avdecc.enums import Subtype
from tests.protocol.traffic import avdecc_frames
from tests.support import SAMPLES


def report(what, function, per):
    print(f"{what}: {min(repeat(function, number=1, repeat=15)) / per * 1e6:.2f} us")


def decode_all(pdus):
    decode = Decoder().decode
    for data in pdus:
        decode(data)


def main():
    pdus = [frame.payload for path in sorted(SAMPLES.glob("*.pcapng")) for frame in avdecc_frames(path)]
    new = list({data[:4] + data[22:]: data for data in pdus if data[0] == Subtype.AECP}.values())
    report("a PDU", lambda: decode_all(pdus), len(pdus))
    report("an AECP body not seen before", lambda: decode_all(new), len(new))


if __name__ == "__main__":
    main()
