"""Running the command in a folder of its own, and dense matrices to compare it with."""
import json
import os
import shlex
import shutil
import subprocess
import tempfile
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

HTLR = os.environ["HTLR"]


def centres(shape, box=None):
    """The cells' centres, one to a row in C order, and a cell's sides."""
    lower, upper = np.array(box or len(shape) * [(0, 1)], dtype=float).T
    sides = (upper - lower) / shape
    return lower + (np.indices(shape).reshape(len(shape), -1).T + 0.5) * sides, sides


def dense(kernel, shape, box=None, diagonal=None):
    """K for kernel(x, y), whose last axis is the coordinate. Unless the diagonal is given, the
    kernel must be smooth."""
    x, sides = centres(shape, box)
    with np.errstate(divide="ignore", invalid="ignore"):
        matrix = kernel(x[:, None], x[None, :]) * sides.prod()
    if diagonal is None:
        nodes, weights = np.polynomial.legendre.leggauss(8)
        picks = np.indices(len(shape) * [8]).reshape(len(shape), -1).T
        y = x[:, None] + nodes[picks] * sides / 2
        diagonal = kernel(x[:, None], y) @ (weights[picks] * sides / 2).prod(axis=1)
    np.fill_diagonal(matrix, diagonal)
    return matrix


def distance(x, y):
    return np.linalg.norm(x - y, axis=-1)


def laplace_on_square(side):
    own = (np.log(side) + 1.0611754268825) / (2 * np.pi * side**2)
    return dense(lambda x, y: -np.log(distance(x, y)) / (2 * np.pi), (side, side), diagonal=own)


def together(function, cases):
    """A short run mostly waits for MPI to start, so several go at once."""
    with ThreadPoolExecutor(6) as pool:
        return list(pool.map(function, cases))


class CommandTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.folder)
        self.random = np.random.default_rng(11)

    def start(self, words, ranks=1, environment=None, **options):
        """One rank runs without mpirun. Open MPI's launches race to make their common folder, so
        each gets its own."""
        launcher = [os.environ["MPIEXEC"], "--quiet", "-n", str(ranks)] if ranks > 1 else []
        session = tempfile.mkdtemp()
        self.addCleanup(shutil.rmtree, session)
        settings = dict(os.environ)
        settings.update({"TMPDIR": session, **(environment or {})})
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        return subprocess.Popen([*launcher, HTLR, *shlex.split(words)], cwd=self.folder, text=True,
                                env=settings, stdin=subprocess.DEVNULL, **options)

    def finish(self, process):
        try:
            output, errors = process.communicate(timeout=200)
        except subprocess.TimeoutExpired:
            process.terminate()
            raise
        return subprocess.CompletedProcess(process.args, process.returncode, output, errors)

    def htlr(self, words, ranks=1, **options):
        return self.finish(self.start(words, ranks, **options))

    def report(self, words, ranks=1, status=0, **options):
        result = self.htlr(words + " --json", ranks, **options)
        self.assertEqual(result.returncode, status, result.stderr)
        return json.loads(result.stdout)

    def save(self, name, array):
        np.save(self.folder / name, array)
        return array

    def load(self, name):
        return np.load(self.folder / name)

    def assert_close(self, found, expected, tolerance):
        self.assertEqual(found.shape, expected.shape)
        self.assertLessEqual(np.linalg.norm(found - expected), tolerance * np.linalg.norm(expected))
