"""The example of scattering by a sphere, on a small grid."""
import sys
import unittest
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "apps/examples"))
sys.dont_write_bytecode = True

import sphere  # noqa: E402


class Sphere(unittest.TestCase):
    def test_series_has_rayleighs_limit(self):
        k, square = 0.01, sphere.INDEX**2
        rayleigh = 8 / 3 * k**4 * ((square - 1) / (square + 2))**2
        self.assertAlmostEqual(sphere.mie(k) / rayleigh, 1, delta=1e-3)

    def test_extinction_is_mies(self):
        _, extinction, _ = sphere.scatter(16, 2)
        self.assertAlmostEqual(extinction / sphere.mie(2), 1, delta=0.015)


if __name__ == "__main__":
    unittest.main()
