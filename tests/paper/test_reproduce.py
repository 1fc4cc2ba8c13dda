"""A quick run of the paper's experiments, against the paper's figures and plain linear algebra."""

import importlib
import json
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import numpy as np

FOLDER, PROGRAM = sys.argv[1:3]
sys.path.insert(0, FOLDER)
block_ranks = importlib.import_module("block_ranks")


def reproduce(*arguments):
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, f"{FOLDER}/reproduce.py", "--program", PROGRAM, "--out", out]
        subprocess.run([*command, "--quick", *arguments], check=True, stdout=subprocess.DEVNULL)
        return {path.name: path.read_bytes() for path in Path(out).iterdir()}


class Paper(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.files = reproduce("--memory", "0.3")
        cls.figures = json.loads(cls.files["figures.json"])

    def test_every_section_has_tables_and_a_picture(self):
        for name in ("blocks", "grids-2d", "grids-3d", "meshes"):
            self.assertEqual(self.files[f"paper-{name}.png"][:4], b"\x89PNG")
        self.assertEqual(self.files["tables.md"].count(b"\n### "), 7)

    def test_the_three_formats_are_one_matrix(self):
        bounds = {"gaussian 2": 1.5e-10, "laplace 2": 2e-7, "gaussian 3": 5.4e-5, "laplace 3": 6e-4}
        for case, bound in bounds.items():
            side = "64" if case.endswith("2") else "16"
            runs = [self.figures[f"{form} {case}"] for form in ("h-matrix", "per-block", "shared")]
            results = [run[side] for run in runs if side in run]
            self.assertEqual(len(results), 2 if case == "laplace 3" else 3)
            for result in results:
                self.assertLess(result["error"], bound)
                self.assertAlmostEqual(result["error"] / results[-1]["error"], 1, delta=0.01)
            sizes = [result["operator_bytes"] for result in results]
            self.assertEqual(sizes, sorted(sizes, reverse=True))

    def test_sizes_that_do_not_fit_are_left_out(self):
        self.assertIn("128", self.figures["shared laplace 2"])
        self.assertNotIn("128", self.figures["h-matrix laplace 2"])

    def test_mesh_errors_fall_with_size_and_oversampling(self):
        for kernel in ("gaussian", "laplace"):
            errors = {
                (rho, side): self.figures[f"mesh {kernel} {rho}"][str(side)]["error"]
                for rho in (2, 4)
                for side in (32, 64)
            }
            self.assertLess(errors[2, 64], errors[2, 32] / 2)
            self.assertLess(errors[4, 64], errors[2, 64])

    def test_block_errors_are_those_of_the_definitions(self):
        block = block_ranks.Block(dim=2, kernel="laplace", shift=1, points=6)
        errors = block_ranks.errors_by_method(block)
        line = (np.arange(6) + 0.5) / 24
        x = np.array([(a, b) for a in line for b in line])
        matrix = -np.log(np.linalg.norm(x[:, None] - (x + (0.25, 0))[None], axis=2)) / (2 * np.pi)
        norm = np.linalg.norm(matrix)
        tail = np.linalg.svd(matrix, compute_uv=False)[4:]
        self.assertAlmostEqual(errors["SVD"][1], np.linalg.norm(tail) / norm)
        tensor = matrix.reshape((6,) * 4)
        for _ in range(4):
            basis = np.linalg.svd(tensor.reshape(6, -1))[0][:, :2]
            tensor = np.tensordot(tensor, basis @ basis.T, axes=(0, 0))
        error = np.linalg.norm(tensor.reshape(36, 36) - matrix) / norm
        self.assertAlmostEqual(errors["STHOSVD"][1], error)
        self.assertLess(error, errors["interpolation"][1])
        self.assertLess(self.figures["2D Gaussian, neighbours"]["interpolation"][7], 1e-12)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
