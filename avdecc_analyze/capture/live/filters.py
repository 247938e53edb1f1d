"""The kernel's filter, as a program for Linux and as an expression for libpcap: AVB frames, with audio on request."""

import struct

from ..items import AVTP, GPTP, MSRP, MVRP
from ..limits import MAX_FRAME_BYTES
from ..links import FIRST_CONTROL_SUBTYPE, MAX_TAGS, VLAN_TAGS

_ALWAYS = (MSRP, MVRP, GPTP)
_OFFSETS = range(12, 16 + 4 * MAX_TAGS, 4)  # of the EtherType, behind each number of tags
_LOAD_HALF, _LOAD_BYTE, _IF_EQUAL, _IF_AT_LEAST, _RETURN = 0x28, 0x30, 0x15, 0x35, 0x06


def expression(streams: bool) -> str:
    """By offset, because `ether proto` misses tagged frames and `vlan` behaves differently on each platform."""
    text = ""
    for at in reversed(_OFFSETS):
        field = f"ether[{at}:2]="
        terms = [f"{field}{ethertype:#x}" for ethertype in _ALWAYS]
        terms.append(f"({field}{AVTP:#x}" + (")" if streams else f" and ether[{at + 2}]>={FIRST_CONTROL_SUBTYPE})"))
        if text:
            terms.append(f"(({' or '.join(f'{field}{tag:#x}' for tag in sorted(VLAN_TAGS))}) and ({text}))")
        text = " or ".join(terms)
    return text


def program(streams: bool) -> bytes:
    """Classic BPF. A jump names how many instructions it skips, or a verdict."""
    lines: list[tuple[int, int, int | str, int | str]] = []
    for at in _OFFSETS:
        lines.append((_LOAD_HALF, at, 0, 0))
        lines += [(_IF_EQUAL, ethertype, "keep", 0) for ethertype in _ALWAYS]
        lines += [(_IF_EQUAL, AVTP, 0, 2), (_LOAD_BYTE, at + 2, 0, 0)]
        lines.append((_IF_AT_LEAST, 0 if streams else FIRST_CONTROL_SUBTYPE, "keep", "drop"))
        if at != _OFFSETS[-1]:
            skips = reversed(range(len(VLAN_TAGS)))
            lines += [(_IF_EQUAL, tag, n, 0 if n else "drop") for tag, n in zip(VLAN_TAGS, skips, strict=True)]
    verdicts = {"drop": len(lines), "keep": len(lines) + 1}
    lines += [(_RETURN, 0, 0, 0), (_RETURN, MAX_FRAME_BYTES, 0, 0)]
    return b"".join(
        struct.pack("HBBI", code, *(verdicts[to] - n - 1 if isinstance(to, str) else to for to in jumps), value)
        for n, (code, value, *jumps) in enumerate(lines)
    )
