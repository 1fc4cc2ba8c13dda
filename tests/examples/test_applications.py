"""The programs of docs/examples.md, on coarser grids."""

import re
import subprocess
import sys
import unittest
from pathlib import Path

import numpy as np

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


unittest.main()
