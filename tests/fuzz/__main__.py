"""Run a target. The first input for each kind of fault is saved, and the run goes on."""

import gc
import random
import re
import subprocess
import sys
import time
import traceback
import zlib
from functools import cache
from pathlib import Path

# Every input runs these alike, and tracing them would take most of the time.
_PLUMBING = "engine.bus", "rules.runner", "rules.coverage", "rules.rule", "report.terminal.text"
_BEYOND_READERS = "protocol", "engine", "machines", "connections", "installation", "rules", "report", "cli"
_BEYOND_DECODERS = "capture", *_BEYOND_READERS[1:]
_UNTRACED = {"files": _BEYOND_READERS, "wrappings": _BEYOND_READERS, "pdus": _BEYOND_DECODERS}


class Attempts:
    def __init__(self, name, directory):
        import avdecc_analyze.machines.avtp.meter  # noqa: F401 (it is otherwise imported on use, and not traced)
        from avdecc_analyze.report.html import page
        from avdecc_analyze.rules import catalogue
        from tests.fuzz import mutations, targets

        catalogue()
        page._environment = cache(page._environment)  # spares compiling the templates for each input
        gc.freeze()
        gc.set_threshold(50_000)  # the command line all but switches it off
        self.name, self.directory, self.faults = name, directory, set()
        self.target, self.mutations = targets.TARGETS[name], mutations

    def attempt(self, data):
        try:
            self.target(data)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            swallowed = re.sub(r"\d+|/\S+", "", str(error)) if place.name == "_not_swallowed" else ""
            if (kind := f"{place.filename}:{place.lineno} {swallowed}") not in self.faults:
                self.faults.add(kind)
                path = Path(self.directory, f"fault-{self.name}-{zlib.crc32(kind.encode()):08x}")
                path.write_bytes(data)
                print(f"FAULT {path}", traceback.format_exc(), sep="\n", file=sys.stderr)


def guided(name, corpus, options):
    import atheris

    untraced = [f"avdecc_analyze.{each}" for each in (*_PLUMBING, *_UNTRACED.get(name, ()))]
    with atheris.instrument_imports(include=["avdecc_analyze"], exclude=untraced):
        attempts = Attempts(name, corpus.parent)
    how = attempts.mutations.MUTATORS.get(name, {})
    limits = ["-timeout=60", "-print_final_stats=1", f"-artifact_prefix={corpus.parent}/"]
    limits += ["-max_len=1000000"] * bool(how)
    atheris.Setup([sys.argv[0], str(corpus), *limits, *options], attempts.attempt, **how)
    atheris.Fuzz()


def blind(name, corpus, seconds):
    """With no tracing, many more inputs run in the same processor time. That suits seeds that are deep already."""
    attempts, dice, runs = Attempts(name, corpus.parent), random.Random(), 0
    how, inputs = attempts.mutations.MUTATORS.get(name, {}), [path.read_bytes() for path in corpus.iterdir()]
    mutate, cross = how.get("custom_mutator", attempts.mutations.mutate_bytes), how.get("custom_crossover")
    end = time.process_time() + seconds
    while time.process_time() < end:
        data, runs = dice.choice(inputs), runs + 1
        if cross and dice.random() < 0.2:
            data = cross(data, dice.choice(inputs), 0, dice.random())
        for _ in range(dice.choice([1, 1, 2, 4])):
            data = mutate(data, 0, dice.random())
        attempts.attempt(data)
    print(f"{name}: {runs:,} inputs, {len(attempts.faults)} kinds of fault")


def main(name, directory, *options):
    if not (corpus := Path(directory, name)).exists():  # in another process, since tracing would make it slow
        subprocess.run([sys.executable, "-m", "tests.fuzz.seeds", name, corpus], check=True, timeout=1200)
    if options[:1] == ("--blind",):
        blind(name, corpus, float(options[1]))
    else:
        guided(name, corpus, options)


if __name__ == "__main__":
    main(*sys.argv[1:])
