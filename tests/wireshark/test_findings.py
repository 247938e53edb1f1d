"""Findings on their frames: from comments of this release, of the first, and of one to come."""

import re
from pathlib import Path

import pytest
from msgspec.structs import replace

from avdecc_analyze.report.files.comments import comments
from avdecc_analyze.rules import catalogue
from avdecc_analyze.rules.finding import Finding
from avdecc_analyze.rules.rule import ERROR, NETWORK
from tests.capture import build
from tests.wireshark.test_dissector import command
from tests.wireshark.tshark import commented, pcap

RELEASED = Path(__file__).with_name("released")
RULE = "pdu-length-overrun"
FINDING = Finding(
    capture="",
    frame=3,
    time="",
    seconds=0,
    severity=ERROR,
    rule=RULE,
    entity_id="0x020000fffe000a01",
    entity_name='Bühne | fix: "%s"\n',
    mac=None,
    message="It is " + "very " * 60 + "long.",
    expected="A | B",
    observed="||A|",
    reference="Milan 1.2 5.6.2 (a)",
    related_frames=(1, 2),
    count=4,
    category=NETWORK,
    affected=("0x020000fffe000a02", "0x020000fffe000a03"),
)


def groups(tshark, path):
    """The kinds of expert item of the findings, by which Expert Information groups them."""
    return re.findall(r'name="avdecc\.finding\.(\w+\.[\w-]+)"', tshark.run("-r", path, "-Tpdml"))


def test_a_finding_shows_on_a_frame_of_any_protocol(tshark):
    frames = [build.ethernet(command()), build.ethernet(bytes(46), ethertype=0x22EA), build.ethernet(build.aaf(1))]
    frames += [build.ethernet(b"\x10\x02\x00\x2c" + bytes(42), ethertype=0x88F7), frames[0]]
    notes = {
        1: [
            "avdecc-analyze: info entity-restarted: “Bühne” restarted. (IEEE 1722.1-2021)",
            "my own note",
            "avdecc-analyze: error adp-valid-time: It is 62 s (31), not 20 s: 100%s. (Milan 1.2, 5.6.2 (a))",
        ],
        2: ["avdecc-analyze: warning msrp-late: Late. (Milan)"],
        3: ["avdecc-analyze: error stream-format: Wrong. (Milan)"],
        4: [f"avdecc-analyze: info gptp-{name}: So. (AS)" for name in "aabcd"],
        5: ["avdecc-analyze: is a tool", "see avdecc-analyze: error a: b (c)", "avdecc-analyze: fatal a: b (c)"],
    }
    path = commented(tshark, build.pcap(list(enumerate(frames))), notes)
    names = [f"finding.{name}" for name in ("severity", "rule", "message", "reference")]
    labels = [
        "[error adp-valid-time, info entity-restarted] ",
        "[warning msrp-late] ",
        "[error stream-format] ",
        "[info gptp-a, info gptp-b, +2] ",
        "",
    ]
    plain = tshark.info(tshark.put("plain.pcap", build.pcap(list(enumerate(frames)))))
    for passes in ([], ["-2"]):
        assert tshark.fields(path, *names, options=[*passes, "-Eaggregator=|"])[:2] == [
            (
                "error|info",
                "adp-valid-time|entity-restarted",
                "It is 62 s (31), not 20 s: 100%s.|“Bühne” restarted.",
                "Milan 1.2, 5.6.2 (a)|IEEE 1722.1-2021",
            ),
            ("warning", "msrp-late", "Late.", "Milan"),
        ]
        assert tshark.info(path, passes) == [label + line for label, line in zip(labels, plain, strict=True)]
    assert tshark.numbers(path, "avdecc.finding") == [1, 2, 3, 4]
    assert tshark.numbers(path, 'avdecc.finding.severity == "error"') == [1, 3]
    assert tshark.numbers(path, "avdecc.finding.warning") == [2]
    assert "stream-format: Wrong." in tshark.run("-r", path, "-q", "-z", "expert,error")


def test_the_tree_has_the_details(tshark):
    path = commented(tshark, pcap([command()] * 3), comments([FINDING]))
    values = {
        "message": FINDING.message,
        "expected": "A | B",
        "observed": "||A|",
        "reference": "Milan 1.2 5.6.2 (a)",
        "fix": catalogue()[RULE].explanation.split("Fix: ")[1],
        "category": "network",
        "count": "4",
        "related_frames": "1,2",
        "affected": "0x020000fffe000a02,0x020000fffe000a03",
    }
    assert tshark.fields(path, *(f"finding.{name}" for name in values))[2] == tuple(values.values())
    tree = tshark.run("-r", path, "-Oavdecc.finding").partition(f"\navdecc-analyze: error {RULE}\n")[2]
    assert r'entity: "Bühne | fix: "%s"\n" (0x020000fffe000a01)' in tree
    assert f"message: {FINDING.message} entity:" in " ".join(tree.split())  # on several lines, and not cut


def test_a_frame_whose_number_has_changed_has_no_links(tshark):
    path = commented(tshark, pcap([command()] * 3), {2: comments([FINDING])[3]})
    assert tshark.fields(path, "finding.count", "finding.related_frames")[1] == ("4", "")


def test_details_that_are_unknown_or_damaged_do_no_harm(tshark):
    statement = comments([replace(FINDING, message="So.")])[3][0]
    details = "avdecc-analyze details | frame: 1 | novel: x | severity: x | count: x | related_frames: 99999999999 2 |"
    path = commented(tshark, pcap([command()] * 2), {1: [statement, details], 2: [details]})
    rows = tshark.fields(path, "finding.severity", "finding.count", "finding.related_frames", "_ws.lua.error")
    assert rows == [("error", "", "2", ""), ("", "", "", "")]


def test_each_rule_has_a_group_even_if_it_is_newer_than_the_plugin(tshark):
    rules = [RULE, "novel-a", "novel-b", "novel-a", *(f"flood-{number}" for number in range(100))]
    notes = {frame: [f"avdecc-analyze: error {rule}: So. (Milan)"] for frame, rule in enumerate(rules, 1)}
    path = commented(tshark, pcap([command()] * len(rules)), notes)
    found = groups(tshark, path)
    assert found[:4] == [f"error.{RULE}", "error.other_1", "error.other_2", "error.other_1"]
    assert (len(found), len(set(found))) == (len(rules), 1 + 32)  # MAX_NEWER_RULES
    assert tshark.fields(path, "finding.rule") == [(rule,) for rule in rules]


@pytest.mark.parametrize(("name", "has_findings"), [("annotated.pcapng", True), ("live.pcapng", False)])
def test_the_files_of_the_first_release_still_work(tshark, name, has_findings):
    content = (RELEASED / name).read_bytes()
    stored = [tuple(map(bytes.decode, each)) for each in re.findall(rb"avdecc-analyze: (\w+) ([\w-]+): ", content)]
    path = tshark.put(name, content)
    rows = tshark.fields(path, "finding.severity", "finding.rule", where="avdecc.finding")
    shown = [each for row in rows for each in zip(*(column.split(",") for column in row), strict=True)]
    assert (sorted(shown), bool(shown), len(groups(tshark, path))) == (sorted(stored), has_findings, len(stored))
    assert tshark.info(path)[6].startswith(f"[error {RULE}] READ_DESCRIPTOR") == has_findings
    assert tshark.numbers(path, "_ws.lua.error") == []
