"""Archives, and files that are not read as they are: each is named, with a command that works."""

import bz2
import gzip
import io
import shlex
import shutil
import subprocess
import tarfile
import zipfile

import pytest

from avdecc_analyze.capture import CaptureError, limits, open_capture
from avdecc_analyze.capture.files import holds_capture
from tests.capture.build import Trickle, block, commands, frames_of, pcap, pcapng, read, zipped
from tests.support import require

FRAMES = [(time, frame.ljust(60, b"\0")) for time, frame in commands(5)]
CAPTURE = pcapng(FRAMES)
HEX_DUMP = "".join(
    f"{at:04x}  {frame[at : at + 16].hex(' ')}\n" for _, frame in FRAMES for at in range(0, len(frame), 16)
)


def refusal(folder, content):
    (path := folder / "FILE").write_bytes(content)
    with pytest.raises(CaptureError) as by_path:
        open_capture(path)
    with pytest.raises(CaptureError) as by_pipe:
        read(Trickle(content, 7))
    assert str(by_path.value).removeprefix(str(path)) == str(by_pipe.value).removeprefix("capture")
    return str(by_pipe.value)


def converted(folder, advice):
    subprocess.run(shlex.split(advice.split("`")[1]), cwd=folder, capture_output=True, timeout=60, check=True)
    return [frame.payload for frame in frames_of(folder / "out.pcapng")]


def tarred(content):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("x.pcapng")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def test_a_zip_is_read_for_its_one_capture(tmp_path):
    members = {"notes.txt": b"hello", "__MACOSX/._x": b"\0\5\x16\7", "folder/": b"", "report.docx": zipped(a=b"a")}
    (path := tmp_path / "mail").write_bytes(zipped(**members, **{"folder/Bühne.bin": CAPTURE}))
    items, info = read(path)
    assert items == read(CAPTURE)[0]
    assert (info.container, info.bytes_read) == ("pcapng, zip", info.bytes_total)


def locked(archive):
    at = archive.index(b"PK\1\2") + 8
    return archive[:at] + b"\1" + archive[at + 1 :]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped(a=CAPTURE, b=pcap(FRAMES)), "holds 2 captures ('a', 'b'): unpack it"),
        (zipped(notes=b"hello"), "holds no capture"),
        (zipped(), "holds no capture"),
        (zipped(a=CAPTURE)[:-30], "zip archive is damaged or cut short"),
        (locked(zipped(a=CAPTURE)), "has a password"),
        (zipped(zipfile.ZIP_BZIP2, a=CAPTURE), "unusual compression"),
        (zipped(a=b"LOGG" + bytes(200), notes=b"hello"), "Vector BLF"),
        (zipped(**dict.fromkeys(map(str, range(limits.MAX_ARCHIVE_MEMBERS + 1)), b"")), "more than 1,000 files"),
        (zipped(a=gzip.compress(zipped(b=bz2.compress(CAPTURE)))), "packed more than 3 times"),
        (tarred(CAPTURE), "tar -xf"),
        (b"7z\xbc\xaf\x27\x1c", "7-Zip"),
        (b"LOGG\x90" + bytes(200), "a Vector BLF log: convert it with `editcap"),
        (b"\xac\1\0\x1c" + pcap(FRAMES)[4:], "Ixia"),
        (bytes(104) + "C:\\PktMon.etl\0".encode("utf-16-le"), "pktmon etl2pcap"),
        (CAPTURE.replace(b"\n", b"\r\n"), "line ends were changed"),
        (CAPTURE.decode("cp437").encode("utf-16"), "saved as text"),
        (pcap(FRAMES, tick=1000).decode("cp437").encode("utf-16"), "saved as text"),
        (HEX_DUMP.encode("utf-16"), "a hex dump"),
        (f"No. Time\r\n  1 0.0\r\n\r\n{HEX_DUMP}".encode("utf-8-sig"), "a hex dump"),
        (b"12:00:00.1 AVB\n\t0x0000:  91e0 f001 0000 0200 0000 0a01 22f0 fa00\n", "tcpdump -w"),
        (b"whatever this is", "if Wireshark opens it, convert it with `editcap"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(tmp_path, content, cause):
    assert cause in refusal(tmp_path, content)


@pytest.mark.parametrize("pack", [lambda content: zipped(a=content), lambda content: zipped(a=gzip.compress(content))])
def test_a_bomb_in_an_archive_is_cut_off(pack):
    _, info = read(pack(CAPTURE + block(0x1234, bytes(8 << 20)) * 5))
    assert info.warnings == ["reading stopped after frame 5: it unpacks to more than 500 times its size"]


@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("k12text", "K12 text"),
        ("snoop", "snoop"),
        ("netmon2", "Network Monitor"),
        ("ngwsniffer_2_0", "Sniffer"),
        ("visual", "Visual Networks"),
        ("commview-ncf", "a capture in another format"),
    ],
)
def test_the_advice_converts_what_wireshark_can_open(tmp_path, form, name):
    require(shutil.which("editcap"), "editcap")
    subprocess.run(["editcap", "-F", form, "-", tmp_path / "made"], input=CAPTURE, timeout=60, check=True)
    content = (tmp_path / "made").read_bytes()
    assert name in (advice := refusal(tmp_path, content))
    assert holds_capture(tmp_path / "FILE")
    assert [payload[:46] for payload in converted(tmp_path, advice)] == [frame[14:] for _, frame in FRAMES]


@pytest.mark.parametrize(
    "text", [HEX_DUMP, "".join(f"{frame.hex()}\r\n" for _, frame in FRAMES)], ids=["offsets", "bare"]
)
def test_the_advice_converts_a_hex_dump(tmp_path, text):
    require(shutil.which("text2pcap"), "text2pcap")
    assert converted(tmp_path, refusal(tmp_path, text.encode())) == [frame[14:] for _, frame in FRAMES]
