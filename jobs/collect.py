#!/usr/bin/python3
"""Makes scaling.md and scaling.png from a folder of `htlr bench --json` reports."""

from __future__ import annotations

import argparse
import json
import math
import sys
from pathlib import Path
from typing import NamedTuple


class Run(NamedTuple):
    ranks: int
    threads: int
    unknowns: int
    construct_seconds: float
    apply_seconds: float
    operator_bytes: int

    @property
    def cores(self) -> int:
        return self.ranks * self.threads

    @property
    def rate(self) -> float:
        """Unknowns a second: it grows with the cores in ideal strong and weak scaling alike."""
        return self.unknowns / self.apply_seconds


def read_run(path: Path) -> Run:
    try:
        report = json.loads(path.read_bytes())
        run = Run(*(report[key] for key in Run._fields))
        if not all(0 <= value < math.inf for value in run) or not run.cores * run.rate > 0:
            raise ValueError("a figure is out of range")
    except KeyError as key:
        raise ValueError(f"{path} is not a report of htlr bench: it lacks {key}") from None
    except (OSError, ValueError, TypeError, ZeroDivisionError) as error:
        raise ValueError(f"{path} is not a report of htlr bench: {error}") from None
    return run


def efficiency(run: Run, first: Run) -> float:
    return (run.rate / run.cores) / (first.rate / first.cores)


def table(runs: list[Run]) -> str:
    rows = [("ranks", "threads", "unknowns", "construct, s", "apply, s", "operator, MB",
             "speed-up", "efficiency"), ("---:",) * 8]
    rows += [(str(run.ranks), str(run.threads), str(run.unknowns), f"{run.construct_seconds:.3g}",
              f"{run.apply_seconds:.3g}", f"{run.operator_bytes / 1e6:.1f}",
              f"{run.rate / runs[0].rate:.2f}", f"{efficiency(run, runs[0]):.0%}") for run in runs]
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "".join("| " + " | ".join(map(str.rjust, row, widths)) + " |\n" for row in rows)


def plot(runs: list[Run], path: Path) -> None:
    from matplotlib.figure import Figure

    cores = [run.cores for run in runs]
    ideal = [run.apply_seconds * efficiency(run, runs[0]) for run in runs]
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    strong = len({run.unknowns for run in runs}) == 1
    figure.suptitle(f"{'Strong' if strong else 'Weak'} scaling of one product")
    times, shares = figure.subplots(1, 2)
    times.loglog(cores, [run.apply_seconds for run in runs], "o-", label="measured")
    times.loglog(cores, ideal, "--", color="grey", label="ideal")
    times.set_ylabel("seconds")
    times.legend()
    shares.semilogx(cores, [100 * efficiency(run, runs[0]) for run in runs], "o-")
    shares.axhline(100, linestyle="--", color="grey")
    shares.set_ylabel("efficiency, %")
    shares.set_ylim(0, 1.1 * shares.get_ylim()[1])
    for axes in (times, shares):
        axes.set_xlabel("cores")
        axes.set_xticks(cores, map(str, cores))
        axes.set_xticks([], minor=True)
    figure.savefig(path, dpi=120)


def collect(folder: Path) -> None:
    runs = sorted(map(read_run, folder.glob("*.json")), key=lambda run: (run.cores, run.ranks))
    if not runs:
        raise ValueError(f"{folder} holds no .json reports")
    print(table(runs), end="")
    (folder / "scaling.md").write_text(table(runs))
    try:
        plot(runs, folder / "scaling.png")
    except ImportError:
        print("No plot without matplotlib: run this again where it is installed.", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    try:
        collect(parser.parse_args().folder)
    except (OSError, ValueError) as error:
        parser.exit(2, f"{parser.prog}: {error}\n")


if __name__ == "__main__":
    main()
