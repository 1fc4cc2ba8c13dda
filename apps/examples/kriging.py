"""Kriging: a map from noisy measurements at scattered stations.

    python3 kriging.py [STATIONS [PICTURE]]
"""

import sys
from typing import Any

import numpy as np

import htlr

Array = np.ndarray[Any, Any]

LENGTH, NUGGET, PIXELS = 0.3, 1e-3, 120


def terrain(x: Array) -> Array:
    ridge = np.exp(-60 * (x[:, 1] - 0.5 - 0.2 * np.sin(7 * x[:, 0]))**2)
    return np.asarray(ridge + 0.4 * np.sin(9 * x[:, 0]) * np.cos(6 * x[:, 1]))


def survey(count: int) -> tuple[Array, Array]:
    """Stations, most of them around five towns, and what they measure."""
    random = np.random.default_rng(1)
    towns = random.uniform(0.15, 0.85, (5, 2))[random.integers(5, size=count)]
    stations = np.where(random.random((count, 1)) < 0.2, random.random((count, 2)),
                        random.normal(towns, 0.04))
    return stations, terrain(stations) + random.normal(0, NUGGET**0.5, count)


def map_points(side: int) -> Array:
    return (np.indices((side, side)).reshape(2, -1).T + 0.5) / side


def krige(stations: Array, values: Array, places: Array) -> tuple[Array, int]:
    """The estimate at `places`, and the iterations that it took."""
    points, kernel = htlr.Points(stations), f"matern:nu=1.5,length={LENGTH}"
    solver = htlr.Solver(htlr.Operator(points, kernel, diag=NUGGET, tol=1e-10), method="cg")
    weights = solver.solve(values)
    return htlr.Operator(points, kernel, targets=places, tol=1e-10) @ weights, solver.iterations


def krige_densely(stations: Array, values: Array, places: Array) -> Array:
    def covariance(x: Array) -> Array:
        s = 3**0.5 / LENGTH * np.hypot(x[:, :1] - stations[:, 0], x[:, 1:] - stations[:, 1])
        return np.asarray((1 + s) * np.exp(-s))

    weights = np.linalg.solve(covariance(stations) + NUGGET * np.eye(len(values)), values)
    return np.concatenate([covariance(part) @ weights for part in np.array_split(places, 20)])


def draw(stations: Array, values: Array, estimate: Array, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    colours = dict(vmin=estimate.min(), vmax=estimate.max())
    left.scatter(*stations.T, c=values, s=3, **colours)
    figure.colorbar(right.imshow(estimate.reshape(PIXELS, PIXELS).T, origin="lower",
                                 extent=(0, 1, 0, 1), **colours))
    left.set(title="measurements", xlabel="x1", ylabel="x2", aspect=1, xlim=(0, 1), ylim=(0, 1))
    right.set(title="kriged map", xlabel="x1")
    figure.savefig(path, dpi=70)


if __name__ == "__main__":
    x, measured = survey(int(sys.argv[1]) if sys.argv[1:] else 4000)
    pixels = map_points(PIXELS)
    found, iterations = krige(x, measured, pixels)
    print(f"htlr: {iterations} iterations, mean {found.mean():.8f}, "
          f"rms from the terrain {np.mean((found - terrain(pixels))**2)**0.5:.6f}")
    if len(x) <= 10000:
        dense = krige_densely(x, measured, pixels)
        print(f"dense: mean {dense.mean():.8f}, rms from the terrain "
              f"{np.mean((dense - terrain(pixels))**2)**0.5:.6f}, "
              f"largest difference {abs(found - dense).max():.1e}")
    if sys.argv[2:]:
        draw(x, measured, found, sys.argv[2])
