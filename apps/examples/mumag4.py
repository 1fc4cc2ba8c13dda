"""muMAG standard problem 4: a film of permalloy is relaxed, and then reversed by a field.

    python3 mumag4.py [CELLS [PICTURE]]
"""

import sys
from typing import Any

import numpy as np

import htlr

Array = np.ndarray[Any, Any]

SIZE = np.array([500e-9, 125e-9, 3e-9])
SATURATION, STIFFNESS, DAMPING = 8e5, 1.3e-11, 0.02
GAMMA, MU0 = 1.7595e11, 4e-7 * np.pi
APPLIED = np.array([-24.6e-3, 4.3e-3, 0])

cells = int(sys.argv[1]) if sys.argv[1:] else 128
shape = (cells, cells // 4, 1)
sides = SIZE / shape
stray = htlr.Operator(shape, "laplace-hessian", box=np.outer(SIZE, [0, 1]), quadrature="galerkin",
                      left=MU0 * SATURATION, threads=1)


def field(m: Array) -> Array:
    """In tesla: the stray field, and the exchange between neighbours."""
    total = stray @ m
    for axis in 0, 1:
        flux = np.diff(m, axis=axis) * (2 * STIFFNESS / SATURATION / sides[axis]**2)
        total += np.diff(flux, axis=axis, prepend=0, append=0)
    return total


def unit(m: Array) -> Array:
    return np.asarray(m / np.linalg.norm(m, axis=-1, keepdims=True))


def relax(m: Array) -> Array:
    """Steepest descent, with the steps of Barzilai and Borwein."""
    def descent(m: Array) -> Array:
        return np.asarray(np.cross(np.cross(m, field(m)), m))

    step, slope = 0.01, descent(m)
    while abs(slope).max() > 1e-7:
        former, former_slope = m, slope
        m = unit(m + step * slope)
        slope = descent(m)
        change = former_slope - slope
        step = abs(np.vdot(m - former, change)) / np.vdot(change, change)
    return m


def rate(m: Array) -> Array:
    """The Landau-Lifshitz-Gilbert equation."""
    torque = np.cross(m, field(m) + APPLIED)
    return np.asarray(-GAMMA / (1 + DAMPING**2) * (torque + DAMPING * np.cross(m, torque)))


m = relax(unit(np.ones((*shape, 3)) * [1, 0.1, 0]))
means, steps = [m.mean(axis=(0, 1, 2))], max(1000, cells**2 // 8)
dt = 1e-9 / steps
for _ in range(steps):
    k1 = rate(m)
    k2 = rate(m + dt / 2 * k1)
    k3 = rate(m + dt / 2 * k2)
    m = unit(m + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rate(m + dt * k3)))
    means.append(m.mean(axis=(0, 1, 2)))
for name, mean in ("relaxed", means[0]), ("after 1 ns", means[-1]):
    print(f"{name}: {mean[0]:.5f} {mean[1]:.5f} {mean[2]:.5f}")

if sys.argv[2:]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.linspace(0, 1, steps + 1), means, label=["m1", "m2", "m3"])
    axes.set(xlabel="time (ns)", ylabel="mean magnetisation")
    axes.legend()
    figure.savefig(sys.argv[2], dpi=80)
