"""What a package that pip installed must do. The argument is its version."""

import importlib.metadata
import sys

import numpy as np

import htlr

assert htlr.__version__ == importlib.metadata.version("htlr") == sys.argv[1]

# The demagnetising factor of a bar of cross section 1 x 2, along the longer side.
factor = (2 * np.arctan(1 / 2) + 2 * np.log(2) - 3 / 4 * np.log(5)) / np.pi
bar = htlr.Operator((8, 16), "laplace-hessian", box=[(0, 1), (0, 2)], quadrature="galerkin")
field = bar @ np.broadcast_to([0.0, 1.0], (8, 16, 2))
np.testing.assert_allclose(field.mean(axis=(0, 1)), [0, -factor], rtol=0, atol=1e-5)

# The potential of charges in the plane, against a dense sum. A distance of 1 contributes nothing.
random = np.random.default_rng(0)
x, q = random.random((1000, 2)) ** 2, random.random(1000)
exact = -np.log(np.linalg.norm(x[:, None] - x, axis=2) + np.eye(1000)) @ q / (2 * np.pi)
potential = htlr.Operator(htlr.Points(x), "laplace") @ q
assert np.linalg.norm(potential - exact) < 1e-6 * np.linalg.norm(exact)
