"""Run a target under atheris. The first input for each kind of fault is saved, and the run goes on."""

import sys
import traceback
import zlib
from functools import cache
from pathlib import Path

import atheris

# Every input runs these alike, and tracing them would take most of the time.
_PLUMBING = [
    f"avdecc_analyze.{name}"
    for name in ("engine.bus", "rules.runner", "rules.coverage", "rules.rule", "report.terminal.text")
]
_BEYOND_READERS = [
    f"avdecc_analyze.{name}" for name in ("protocol", "engine", "machines", "connections", "rules", "report")
]


def main(name, directory, *options):
    beyond_readers = _BEYOND_READERS if name in ("files", "wrappings") else []
    with atheris.instrument_imports(include=["avdecc_analyze"], exclude=_PLUMBING + beyond_readers):
        from avdecc_analyze.report.html import page
        from avdecc_analyze.rules import catalogue
        from tests.fuzz import mutations, seeds, targets

        catalogue()
    page._environment = cache(page._environment)  # spares compiling the templates for each input
    corpus, faults = Path(directory, name), set()
    if not corpus.exists():
        corpus.mkdir(parents=True)
        for number, seed in enumerate(getattr(seeds, name)()):
            (corpus / f"seed-{number}").write_bytes(seed)

    def attempt(data):
        try:
            targets.TARGETS[name](data)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            kind = f"{place.filename}:{place.lineno} {str(error).split(' at frame')[0] * (place.name == name)}"
            if kind not in faults:
                faults.add(kind)
                path = Path(directory, f"fault-{name}-{zlib.crc32(kind.encode()):08x}")
                path.write_bytes(data)
                print(f"FAULT {path}", traceback.format_exc(), sep="\n", file=sys.stderr)

    limits = ["-timeout=20", "-print_final_stats=1", f"-artifact_prefix={directory}/"]
    how = {"custom_mutator": mutations.mutate, "custom_crossover": mutations.cross} if name == "machines" else {}
    atheris.Setup([sys.argv[0], str(corpus), *limits, *(["-max_len=200000"] if how else []), *options], attempt, **how)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
