"""The electric field of a Gaussian bunch of charge, 100 times as long as wide.

    python3 bunch.py [CELLS [PICTURE]]
"""

import sys
import warnings
from typing import Any

import numpy as np

import htlr

Array = np.ndarray[Any, Any]

SIGMAS = np.array([1.0, 1.0, 100.0])


def closed_form(points: Array) -> Array:
    """For unit charge: an integral over ever wider Gaussians, by the trapezoidal rule in log q."""
    field = np.zeros_like(points)
    for q in np.exp(np.arange(-20, 30, 0.5)):
        spreads = 2 * SIGMAS**2 + q
        weight = 0.5 * q * np.exp(-(points**2 / spreads).sum(axis=-1)) / np.sqrt(spreads.prod())
        field += weight[..., None] * points / spreads
    return np.asarray(field / (2 * np.pi**1.5))


def solve(cells: int, quadrature: str) -> tuple[Array, Array]:
    """The cells' centres and the field there, both with a last axis of three."""
    A = htlr.Operator(3 * (cells,), "laplace-gradient", box=np.outer(SIGMAS, [-5, 5]), tol=1e-5,
                      quadrature=quadrature)
    points = np.moveaxis(A.points(), 0, -1)
    density = np.exp(-(points**2 / SIGMAS**2).sum(axis=-1) / 2) / (2 * np.pi)**1.5 / SIGMAS.prod()
    return points, -(A @ density)


def draw(points: Array, fields: dict[str, Array], path: str) -> None:
    from matplotlib.figure import Figure

    middle = len(points) // 2
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for axes, k in zip(figure.subplots(1, 2), (0, 2)):
        line: Any = tuple(slice(None) if axis == k else middle for axis in range(3))
        exact = closed_form(points[line])[:, k]
        axes.plot(points[line][:, k], exact, "k", label="closed form")
        for (name, field), mark in zip(fields.items(), "x.+"):
            axes.plot(points[line][:, k], field[line][:, k], mark, label=name)
        axes.set(xlabel=f"x{k + 1}", ylabel=f"E{k + 1}", ylim=1.5 * exact.max() * np.array([-1, 1]))
        axes.legend()
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    warnings.simplefilter("ignore", htlr.OperatorWarning)  # that midpoint does not suit these cells
    fields = {}
    for name in "galerkin", "cell", "midpoint":
        centres, fields[name] = solve(int(sys.argv[1]) if sys.argv[1:] else 64, name)
    expected = closed_form(centres)
    for name, found in fields.items():
        errors = abs(found - expected).max(axis=(0, 1, 2)) / abs(expected).max(axis=(0, 1, 2))
        print(f"{name}: error {errors[0]:.2e} across, {errors[2]:.2e} along")
    if sys.argv[2:]:
        draw(centres, fields, sys.argv[2])
