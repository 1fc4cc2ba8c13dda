#!/usr/bin/python3
"""Runs the experiments of Li and Liu's paper, and writes their tables and plots.

Each series grows until the next size would not fit in the memory given, or to the paper's largest.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from block_ranks import Block, errors_by_method
from report import Panel, plot, table

Result = dict[str, float]
Series = dict[int, Result]  # by the cells along a side

KERNELS = ("gaussian", "laplace")
FORMATS = ("h-matrix", "per-block", "shared")
OVERSAMPLES = (2, 3, 4)
LARGEST_SIDE = {"gaussian": {2: 8192, 3: 512}, "laplace": {2: 4096, 3: 128}}
QUANTITIES = (
    ("construct_seconds", "construction (s)", 1.0),
    ("operator_bytes", "memory (MB)", 1e6),
    ("apply_seconds", "apply (ms)", 1e-3),
)
TOO_LARGE = 4  # exit status of htlr-paper


@dataclass
class Run:
    """What the command line asked for, and every figure so far."""

    command: list[str]
    out: Path
    memory: float
    quick: bool
    figures: dict[str, object]

    def series(self, form: str, kernel: str, parameter: int, first: int, last: int) -> Series:
        """Doubles the side from `first` for as long as it fits."""
        results: Series = {}
        side = first
        while side <= last:
            arguments = [form, kernel, f"{self.memory:.0f}", str(side), str(parameter)]
            print("htlr-paper", *arguments, file=sys.stderr, flush=True)
            finished = subprocess.run(
                self.command + arguments,
                stdout=subprocess.PIPE,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                check=False,
            )
            if finished.returncode == TOO_LARGE:
                break
            if finished.returncode:
                sys.exit(f"reproduce.py: that measurement failed with status {finished.returncode}")
            results[side] = json.loads(finished.stdout)
            side *= 2
        self.figures[f"{form} {kernel} {parameter}"] = results
        return results


def figure_of(series: Series, side: int, key: str, unit: float = 1.0) -> str:
    """Three digits, or a dash for a size that did not fit."""
    if side not in series:
        return "-"
    value = series[side][key] / unit
    if key == "error":
        return f"{value:.1e}"
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.3g}"


def curve(series: Series, key: str, unit: float = 1.0) -> list[tuple[float, float]]:
    """One figure against the unknowns."""
    return [(result["unknowns"], result[key] / unit) for result in series.values()]


def blocks(run: Run) -> list[str]:
    """Section 5.1."""
    panels, rows = [], []
    for dim, kernel, shift in product((2, 3), KERNELS, (1, 2)):
        points = (32 if dim == 2 else 16) // (2 if run.quick else 1)
        if 5 * 8 * points ** (2 * dim) > run.memory:
            continue
        title = f"{dim}D {kernel.title()}, {'neighbours' if shift == 1 else 'separated'}"
        print(title, file=sys.stderr, flush=True)
        errors = errors_by_method(Block(dim, kernel, shift, points))
        run.figures[title] = errors
        panel = Panel(title, "rank p along an axis", "relative error", log_x=False)
        for method, values in errors.items():
            panel.curves[method] = [(p, max(error, 1e-16)) for p, error in enumerate(values, 1)]
        panels.append(panel)
        rank = 8 if dim == 2 else 4
        rows.append([title, str(rank), *(f"{values[rank - 1]:.1e}" for values in errors.values())])
    if panels:
        plot(run.out / "paper-blocks.png", panels, 4)
    header = ["block", "p", "interpolation", "STHOSVD", "SVD of rank p^d"]
    return [table("Relative error of one block", header, rows)]


def grids(run: Run, dim: int) -> list[str]:
    """Section 5.2 or 5.3."""
    panels, tables = [], []
    for kernel in KERNELS:
        first = 64 if dim == 2 else 16
        last = first * (4 - dim) if run.quick else LARGEST_SIDE[kernel][dim]
        formats = {form: run.series(form, kernel, dim, first, last) for form in FORMATS}
        columns = [*QUANTITIES, ("error", "error", 1.0)]
        rows = [
            [f"{side}^{dim}"]
            + [
                " / ".join(figure_of(series, side, key, unit) for series in formats.values())
                for key, _, unit in columns
            ]
            for side in formats["shared"]
        ]
        title = f"{dim}D {kernel.title()}"
        header = ["grid", *(label for _, label, _ in columns)]
        tables.append(table(f"{title}: {' / '.join(FORMATS)}", header, rows))
        for key, label, unit in columns:
            curves = {form: curve(series, key, unit) for form, series in formats.items()}
            panels.append(Panel(title, "unknowns", label, curves))
    plot(run.out / f"paper-grids-{dim}d.png", panels, 4)
    return tables


def meshes(run: Run) -> list[str]:
    """Section 5.4."""
    panels, tables = [], []
    first, last = (32, 64) if run.quick else (64, 512)
    for kernel in KERNELS:
        oversamples = {rho: run.series("mesh", kernel, rho, first, last) for rho in OVERSAMPLES}
        for series in oversamples.values():
            for result in series.values():
                result["transfer_applies"] = result["transfer_seconds"] / result["apply_seconds"]
        columns = [
            ("error", "error", 1.0),
            ("apply_seconds", "apply (ms)", 1e-3),
            ("transfer_applies", "building the transfer (applies)", 1.0),
        ]
        rows = [
            [f"{2 * side * side:,}"]
            + [
                " / ".join(figure_of(series, side, key, unit) for series in oversamples.values())
                for key, _, unit in columns
            ]
            for side in oversamples[OVERSAMPLES[0]]
        ]
        title = f"{kernel.title()} on triangles"
        header = ["triangles", *(label for _, label, _ in columns)]
        tables.append(table(f"{title}: rho = {' / '.join(map(str, OVERSAMPLES))}", header, rows))
        curves = {f"rho = {rho}": curve(series, "error") for rho, series in oversamples.items()}
        panels.append(Panel(title, "triangles", "relative error", curves))
    plot(run.out / "paper-meshes.png", panels, 2)
    return tables


SECTIONS: dict[str, Callable[[Run], list[str]]] = {
    "5.1": blocks,
    "5.2": lambda run: grids(run, 2),
    "5.3": lambda run: grids(run, 3),
    "5.4": meshes,
}


def read_arguments() -> argparse.Namespace:
    """The command line, checked."""
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[2] / "build/apps/paper/htlr-paper"
    parser.add_argument("--program", type=Path, default=default, help="the built htlr-paper")
    parser.add_argument("--out", type=Path, default=Path("paper-results"), help="folder to write")
    parser.add_argument("--memory", type=float, default=4, metavar="GB", help="default: 4")
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--quick", action="store_true", help="the smallest sizes only")
    parser.add_argument("--launcher", default="", help="starts each measurement: 'srun -n 1'")
    arguments = parser.parse_args()
    if not 0.05 <= arguments.memory < 1e6:
        parser.error("--memory is in GB, and at least 0.05")
    if arguments.sections != ["5.1"] and not arguments.program.is_file():
        parser.error(f"{arguments.program} does not exist: build the project, or give --program")
    return arguments


def main() -> None:
    """Writes the tables and figures again after each section, so that a long run keeps them."""
    arguments = read_arguments()
    command = [*shlex.split(arguments.launcher), str(arguments.program.resolve())]
    run = Run(command, arguments.out, arguments.memory * 1e9, arguments.quick, {})
    run.out.mkdir(parents=True, exist_ok=True)
    parts = []
    for section in arguments.sections:
        parts += [f"## Section {section}\n", *SECTIONS[section](run)]
        (run.out / "tables.md").write_text("\n".join(parts), encoding="utf-8")
        (run.out / "figures.json").write_text(json.dumps(run.figures, indent=1), encoding="utf-8")
    print(*parts, sep="\n")


if __name__ == "__main__":
    try:
        main()
    except OSError as error:
        sys.exit(f"reproduce.py: {error}")
