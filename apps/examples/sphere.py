"""Scatters light off a glass sphere, and compares the extinction with Mie's series.

    python3 sphere.py CELLS [PICTURE.png]
"""

import sys
from typing import Any

import numpy as np
from scipy import special

import htlr

Array = np.ndarray[Any, Any]

INDEX = 1.5


def scatter(cells: int, k: float) -> tuple[Array, float, int]:
    """For a radius of 1: the field, the efficiency of extinction, and the iterations."""
    # The cells whose centres lie in a ball, scaled to have the sphere's volume.
    inside = np.linalg.norm(np.indices(3 * (cells,)) - (cells - 1) / 2, axis=0) < cells / 2
    h = (4 / 3 * np.pi / inside.sum()) ** (1 / 3)
    contrast = (INDEX**2 - 1) * inside

    # E - K (contrast E) is the incident wave.
    A = htlr.Operator(inside.shape, f"maxwell:k={k}", box=3 * [(-h * cells / 2, h * cells / 2)],
                      tol=1e-4, diag=1, right=-contrast)
    incident = np.exp(1j * k * A.points()[2])[..., None] * [1, 0, 0]
    solver = htlr.Solver(A, rtol=1e-4)
    field = solver.solve(incident)
    cross_section = k * h**3 * np.vdot(incident, contrast[..., None] * field).imag
    return field, float(cross_section / np.pi), solver.iterations


def mie(k: float) -> float:
    n = np.arange(1, int(k) + 20)

    def riccati(bessel: Any, z: float) -> tuple[Array, Array]:
        return z * bessel(n, z), bessel(n, z) + z * bessel(n, z, derivative=True)

    inner, inner_slope = riccati(special.spherical_jn, INDEX * k)
    regular = np.array(riccati(special.spherical_jn, k))
    outgoing = regular + 1j * np.array(riccati(special.spherical_yn, k))
    both = sum((m * inner * regular[1] - inner_slope * regular[0])
               / (m * inner * outgoing[1] - inner_slope * outgoing[0]) for m in (INDEX, 1 / INDEX))
    return float(2 / k**2 * np.sum((2 * n + 1) * np.real(both)))


def draw(efficiencies: dict[int, float], field: Array, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    curve, cut = figure.subplots(1, 2)
    sizes = np.linspace(0.1, max(efficiencies) + 0.5, 200)
    curve.plot(sizes, [mie(k) for k in sizes], label="Mie's series")
    curve.plot(list(efficiencies), list(efficiencies.values()), "o", label="htlr")
    curve.set(xlabel="k times the radius", ylabel="efficiency of extinction")
    curve.legend()
    size = np.linalg.norm(field[:, len(field) // 2], axis=-1)
    figure.colorbar(cut.imshow(size, origin="lower", extent=(-1, 1, -1, 1), cmap="magma"))
    cut.set(title=f"|E| at k = {max(efficiencies)}", xlabel="x3", ylabel="x1")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or not sys.argv[1].isdigit():
        sys.exit(__doc__)
    side, found = int(sys.argv[1]), {}
    for wavenumber in range(1, max(2, side // 8 + 1)):
        last, found[wavenumber], iterations = scatter(side, wavenumber)
        print(f"k = {wavenumber}: extinction {found[wavenumber]:.4f}, "
              f"Mie {mie(wavenumber):.4f}, {iterations} iterations")
    if len(sys.argv) == 3:
        draw(found, last, sys.argv[2])
