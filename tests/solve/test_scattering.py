"""The scattering example converges to the series solution at second order."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "apps" / "examples"))
from scattering_plot import relative_error  # noqa: E402

mpiexec, example = sys.argv[1:]
errors = []
with tempfile.TemporaryDirectory() as folder:
    for cells in (64, 128):
        path = f"{folder}/u.npy"
        subprocess.run([mpiexec, "-n", "2", example, str(cells), path], check=True)
        errors.append(relative_error(np.load(path)))
print(errors)
assert errors[1] < 0.02, errors
assert 3.5 < errors[0] / errors[1] < 4.5, errors
