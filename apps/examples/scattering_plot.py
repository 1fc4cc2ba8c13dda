"""Compares the field that `scattering` wrote with the series solution, and draws both.

    python3 scattering_plot.py scattering.npy scattering.png
"""

import sys
from typing import Any

import numpy as np
from scipy import special

Array = np.ndarray[Any, Any]

# Those of scattering.c.
K, INDEX, RADIUS = 40.0, 1.4, 0.25


def series(cells: int) -> Array:
    """The total field at the cell centres: cylindrical waves, matched at the disc's rim."""
    axis = (np.arange(cells) + 0.5) / cells - 0.5
    place = axis[:, None] + 1j * axis
    radii, ring = np.unique(np.abs(place), return_inverse=True)
    inside = radii < RADIUS
    outer, inner = K * RADIUS, INDEX * K * RADIUS
    field: Array = np.where(np.abs(place) < RADIUS, 0, np.exp(1j * K * place.real))
    for m in range(int(inner) + 25):
        transmitted, scattered = np.linalg.solve(
            [[special.jv(m, inner), -special.hankel1(m, outer)],
             [INDEX * special.jvp(m, inner), -special.h1vp(m, outer)]],
            [special.jv(m, outer), special.jvp(m, outer)])
        radial = np.concatenate([transmitted * special.jv(m, INDEX * K * radii[inside]),
                                 scattered * special.hankel1(m, K * radii[~inside])])
        angular = (2 if m else 1) * 1j**m * np.cos(m * np.angle(place))
        field += angular * radial[ring].reshape(cells, cells)
    field *= np.exp(0.5j * K)
    return field


def relative_error(field: Array) -> float:
    exact = series(len(field))
    return float(np.linalg.norm(field - exact) / np.linalg.norm(exact))


def draw(field: Array, path: str) -> None:
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle

    reach = np.abs(field).max()
    panels = [("real part of u", field.real, "RdBu_r", -reach, reach),
              ("|u|", np.abs(field), "magma", 0, reach),
              ("|u - series|", np.abs(field - series(len(field))), "viridis", 0, None)]
    figure = Figure(figsize=(12.6, 3.4), layout="constrained")
    for axes, (title, values, colours, low, high) in zip(figure.subplots(1, 3), panels):
        image = axes.imshow(values.T, origin="lower", extent=(0, 1, 0, 1), cmap=colours,
                            vmin=low, vmax=high)
        axes.add_patch(Circle((0.5, 0.5), RADIUS, fill=False, color="grey"))
        axes.set(title=title, xlabel="x1", ylabel="x2")
        figure.colorbar(image)
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    computed = np.load(sys.argv[1])
    print(f"relative error against the series: {relative_error(computed):.2e}")
    draw(computed, sys.argv[2])
