"""Times the whole command, with all rules on, in alternation with a tshark that only decodes."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

import click
import inputs

OURS = [str(Path(sys.executable).with_name("avdecc-analyze"))]
TSHARK = "tshark -n --disable-protocol aaf -Y ieee17221 -T fields -e frame.number -e ieee17221.command_type -r"
GROWN = {
    "mixed": (inputs.mixed, 1_000_000),
    "streams": (inputs.streams, 1_000_000),
    "control": (inputs.control, 200_000),
}
NAMES = ["enumeration", *GROWN]


def run(command: list[str], environment: dict[str, str]) -> tuple[float, float]:
    """Seconds on the wall, and peak memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException(f"{' '.join(command)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1000


def _write(name: str, count: int, path: Path) -> None:
    inputs.write(path, GROWN[name][0](count))


def grow(name: str, count: int, path: Path) -> None:
    """In a process of its own: Linux counts this one's peak memory towards each command that it starts."""
    with ProcessPoolExecutor(1) as pool:
        pool.submit(_write, name, count, path).result()


def row(name: str, path: Path, commands: list[list[str]], rounds: int, environment: dict[str, str]) -> str:
    runs = [[run([*command, str(path)], environment) for command in commands] for _ in range(rounds)]
    results = [(median(each[0] for each in tool), max(each[1] for each in tool)) for tool in zip(*runs, strict=True)]
    cells = [f"{seconds:.2f} s, {memory:.0f} MB" for seconds, memory in results]
    cells += [f"{results[0][0] / results[1][0]:.3g}"] if len(results) > 1 else ["", ""]
    return f"| {name} | {' | '.join(cells)} |"


@click.command(help=__doc__)
@click.option("--rounds", default=5, show_default=True, help="Runs of each command; the median counts.")
@click.option("--scale", default=1.0, show_default=True, help="Multiplies the frames. 10 needs 3.3 GB of disk.")
@click.option("--tshark/--no-tshark", default=True, help="Whether to time tshark too.")
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
def main(rounds: int, scale: float, tshark: bool, names: tuple[str, ...]) -> None:
    if tshark and not shutil.which("tshark"):
        raise click.ClickException("tshark is not installed")
    with tempfile.TemporaryDirectory() as scratch:
        # An installed package has its bytecode compiled; a checkout gets it from the first run.
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": scratch}
        commands, path = [OURS, TSHARK.split()][: 1 + tshark], Path(scratch, "input.pcapng")
        grow("streams", 20_000, path)
        run([*OURS, str(path)], environment)
        click.echo("| Input | avdecc-analyze | tshark | Time, ours over tshark's |\n|---|---|---|---|")
        for name in names or NAMES:
            if name in GROWN:
                grow(name, count := round(GROWN[name][1] * scale), path)
                title = f"`{name}`, {count:,} frames ({path.stat().st_size / 1e6:.0f} MB)"
                click.echo(row(title, path, commands, rounds, environment))
            else:
                click.echo(row(f"`{name}`", inputs.ENUMERATION, commands, rounds, environment))


if __name__ == "__main__":
    main()
