"""No module imports another in a circle, also under TYPE_CHECKING. The layers are held by `lint-imports`."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from tests.support import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "avdecc_analyze").rglob("*.py")
}


def imported_by(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" if f"{base}.{alias.name}" in SOURCES else base for alias in node.names)


def test_there_is_no_circle():
    graph = {name: SOURCES.keys() & set(imported_by(path)) for name, path in SOURCES.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(SOURCES)  # a circle raises CycleError, which names it
