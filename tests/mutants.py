"""Breaks random places in the machines, rules and reports, and lists those that no test notices.

python -m tests.mutants COUNT [SEED] works on a copy of the tree. Each mutant meets the tests that run its line.
"""

import ast
import copy
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from coverage import CoverageData

from tests.support import ROOT

FOLDERS = "engine", "machines", "connections", "installation", "rules", "report"
TESTS = [f"tests/{each}" for each in ("rules", "connections", "gptp", "streams", "report", "html/test_content.py")]
TESTS += ["tests/library", "tests/simulation/test_regressions.py", "tests/simulation/test_venue.py"]
WHOLE_PROGRAM = ["tests/test_samples.py", "tests/rules/test_docs.py"]  # for what the others do not notice
PAIRS = (ast.Eq, ast.NotEq), (ast.Lt, ast.GtE), (ast.Gt, ast.LtE), (ast.Is, ast.IsNot), (ast.In, ast.NotIn)
PAIRS += (ast.And, ast.Or), (ast.Add, ast.Sub)
OPPOSITE = dict(PAIRS) | {second: first for first, second in PAIRS}


def mutated(node):
    """The broken form of a node, or None if there is none."""
    match node:
        case ast.Compare(ops=[first, *others]):
            return ast.Compare(node.left, [OPPOSITE[type(first)](), *others], node.comparators)
        case ast.BoolOp(op=operator) | ast.BinOp(op=operator) if type(operator) in OPPOSITE:
            (broken := copy.copy(node)).op = OPPOSITE[type(operator)]()
            return broken
        case ast.UnaryOp(op=ast.Not()):
            return node.operand
        case ast.Constant(value=bool() as value):
            return ast.Constant(not value)
        case ast.Constant(value=int() as value):
            return ast.Constant(2 * value or 1)
    return None


def places(root):
    """Inside functions. One line of a string's code cannot be replaced by itself before Python 3.12."""
    for path in sorted(each for folder in FOLDERS for each in (root / "avdecc_analyze" / folder).rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        bodies = (part for each in nodes if isinstance(each, ast.FunctionDef) for part in each.body)
        inside = {inner for each in bodies for inner in ast.walk(each)}
        inside -= {inner for each in nodes if isinstance(each, ast.JoinedStr) for inner in ast.walk(each)}
        yield from ((path, each) for each in nodes if each in inside and mutated(each))


def with_mutant(source, node):
    lines = source.splitlines(keepends=True)
    start = sum(map(len, lines[: node.lineno - 1])) + node.col_offset
    end = sum(map(len, lines[: node.end_lineno - 1])) + node.end_col_offset
    return source[:start] + f"({ast.unparse(mutated(node))})".encode() + source[end:]


def passes(root, *arguments):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--snapshot-warn-unused", *arguments]
    environment = {**os.environ, "PYTHONPATH": str(root)}
    try:
        status = subprocess.run(command, cwd=root, env=environment, capture_output=True, timeout=1800).returncode
    except subprocess.TimeoutExpired:
        return False
    assert status in (0, 1, 2), f"pytest could not run: status {status}"
    return not status


def tests_at(data, path, node):
    contexts = data.contexts_by_lineno(str(path))
    names = {name for line in range(node.lineno, node.end_lineno + 1) for name in contexts.get(line, ())}
    tests = {name.rpartition("|")[0].partition("[")[0] for name in names if name}
    return sorted(tests, key=lambda name: (path.parent.name not in name, TESTS[0] not in name, name))


def main(count, seed=0):
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(shutil.copytree(ROOT, Path(scratch, "tree"), ignore=shutil.ignore_patterns(".*")))
        chosen, survivors = random.Random(seed).sample(list(places(root)), count), 0
        covered = [f"--cov=avdecc_analyze/{folder}" for folder in FOLDERS]
        assert passes(root, *covered, "--cov-context=test", "--cov-report=", *TESTS), "the tests fail as they are"
        assert passes(root, *WHOLE_PROGRAM), "the tests fail as they are"
        (data := CoverageData(str(root / ".coverage"))).read()
        for number, (path, node) in enumerate(chosen, 1):
            source, tests = path.read_bytes(), tests_at(data, path, node)
            path.write_bytes(with_mutant(source, node))
            if (not tests or passes(root, "-x", *tests)) and passes(root, "-x", *WHOLE_PROGRAM):
                survivors += 1
                change = f"{ast.unparse(node)}  ->  {ast.unparse(mutated(node))}"
                print(f"{number}. {path.relative_to(root)}:{node.lineno} ({len(tests)} tests): {change}", flush=True)
            path.write_bytes(source)
        print(f"{count - survivors} of {count} killed")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
