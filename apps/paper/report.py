"""Markdown tables and plots."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.figure import Figure

STYLES = [("#c2571a", "s"), ("#1f6fb2", "o"), ("#2a8a4a", "^")]


@dataclass
class Panel:
    """One set of axes, with a curve of (x, y) points for each name."""

    title: str
    x_label: str
    y_label: str
    curves: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    log_x: bool = True


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table under its own heading."""
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def plot(path: Path, panels: Sequence[Panel], columns: int) -> None:
    """Draws the panels row by row, with one legend above them."""
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(3.1 * columns, 2.4 * rows + 0.4), layout="constrained")
    legend = {}
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        for (name, points), (colour, marker) in zip(panel.curves.items(), STYLES):
            if points:
                xs, ys = zip(*points)
                (legend[name],) = axes.plot(xs, ys, color=colour, marker=marker, markersize=4)
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set_title(panel.title, fontsize=10)
        axes.set_yscale("log")
        powers = [math.log10(y) for points in panel.curves.values() for _, y in points if y > 0]
        if powers and max(powers) - min(powers) < 3:  # whole decades, so that two have a label
            axes.set_ylim(10.0 ** math.floor(min(powers)), 10.0 ** (math.floor(max(powers)) + 1))
            axes.tick_params(axis="y", which="minor", labelleft=False)
        if panel.log_x:
            axes.set_xscale("log")
        else:
            axes.locator_params(axis="x", integer=True, nbins=8)
        axes.grid(color="0.9")
    band = 0.4 / figure.get_figheight()
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - band))
    figure.legend(legend.values(), legend.keys(), loc="upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=80)
