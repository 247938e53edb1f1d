"""The figures under Speed in docs/decoding.md: python -m tests.protocol.speed"""

from dataclasses import make_dataclass
from timeit import repeat

from msgspec import defstruct

from avdecc_analyze.protocol.codec import Decoder
from avdecc_analyze.protocol.enums import Subtype
from tests.protocol.traffic import avdecc_frames
from tests.support import SAMPLES


def report(what, function, per=1, number=1):
    print(f"{what}: {min(repeat(function, number=number, repeat=15)) / number / per * 1e6:.2f} us")


def decode_all(pdus):
    decode = Decoder().decode
    for data in pdus:
        decode(data)


def main():
    pdus = [frame.payload for path in sorted(SAMPLES.glob("*.pcapng")) for frame in avdecc_frames(path)]
    new = list({data[:4] + data[22:]: data for data in pdus if data[0] == Subtype.AECP}.values())
    report("a PDU", lambda: decode_all(pdus), len(pdus))
    report("an AECP body not seen before", lambda: decode_all(new), len(new))
    fields = [(f"field_{index}", int, 0) for index in range(16)]
    values = tuple(range(16))
    for name, declare in {
        "msgspec.Struct": lambda: defstruct("Record", fields, gc=False),
        "slotted dataclass": lambda: make_dataclass("Record", fields, slots=True),
    }.items():
        report(f"declaring a {name}", declare, number=20)
        report(f"making a {name}", lambda record=declare(): record(*values), number=20000)  # noqa: B008


if __name__ == "__main__":
    main()
