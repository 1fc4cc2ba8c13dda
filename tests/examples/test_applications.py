"""The programs of docs/examples.md, on coarser grids."""

import re
import subprocess
import sys
import unittest
from pathlib import Path

import numpy as np

import htlr

sys.dont_write_bytecode = True

import film_by_fft  # noqa: E402

EXAMPLES = Path(__file__).resolve().parents[2] / "apps" / "examples"


def run(name, cells):
    """The numbers on each line that it prints, by the words before the colon."""
    text = subprocess.check_output([sys.executable, EXAMPLES / name, str(cells)], text=True)
    return {label: np.array(re.findall(r"-?\d\S*", rest), float)
            for label, rest in (line.split(":") for line in text.splitlines())}


class Examples(unittest.TestCase):
    def test_the_bunch_converges_at_second_order(self):
        coarse, fine = run("bunch.py", 16), run("bunch.py", 32)
        np.testing.assert_array_less(fine["galerkin"], 0.03)
        np.testing.assert_array_less(3 * fine["galerkin"], coarse["galerkin"])
        self.assertLess(3 * fine["cell"][0], coarse["cell"][0])
        self.assertGreater(fine["midpoint"][0], 1)

    def test_mumag_4(self):
        """MuMax3's values are for cells half as wide."""
        found = run("mumag4.py", 64)
        np.testing.assert_allclose(found["relaxed"], [0.96697, 0.12527, 0], atol=0.003)
        np.testing.assert_allclose(found["after 1 ns"], [-0.98461, 0.12604, 0.04327], atol=0.015)
        film = film_by_fft.Film(64)
        relaxed = film.relax()
        for label, m in ("relaxed", relaxed), ("after 1 ns", film.reverse(relaxed)):
            np.testing.assert_allclose(found[label], m.mean(axis=(1, 2)), atol=5e-5)

    def test_mumax3s_grid_has_newells_tensor_and_its_relaxed_state(self):
        film = film_by_fft.Film(128)
        K = htlr.Operator((128, 32, 1), "laplace-hessian", box=np.outer(film_by_fft.SIZE, [0, 1]),
                          quadrature="galerkin", threads=1)
        corner = np.zeros((3, 128, 32, 1, 3))
        corner[:, 0, 0, 0] = np.eye(3)
        found = K.apply(corner)[[0, 1, 2, 0], ..., 0, [0, 1, 2, 1]]
        exact = film_by_fft.newell(film.shape, film.h)[:, 127:, 31:]
        self.assertLess(np.linalg.norm(found - exact), 1e-6 * np.linalg.norm(exact))
        np.testing.assert_allclose(film.relax().mean(axis=(1, 2)), [0.96697, 0.12527, 0], atol=4e-5)


unittest.main()
