"""The example of kriging, with few stations and a coarse map."""
import sys
import unittest
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "apps/examples"))
sys.dont_write_bytecode = True

import kriging  # noqa: E402


class Kriging(unittest.TestCase):
    def test_the_map_is_the_dense_one_and_near_the_terrain(self):
        problem = (*kriging.survey(800), kriging.map_points(25))
        found, _ = kriging.krige(*problem)
        self.assertLess(abs(found - kriging.krige_densely(*problem)).max(), 1e-6)
        self.assertLess((found - kriging.terrain(problem[2])).std(), 0.2 * found.std())


if __name__ == "__main__":
    unittest.main()
