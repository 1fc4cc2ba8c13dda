"""A build back end (PEP 517) that has CMake build the package, and zips it as a wheel.

pip builds in an empty environment, and would have to download any other back end.
"""

from __future__ import annotations

import base64
import hashlib
import os
import re
import shlex
import subprocess
import sysconfig
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]

METADATA = """\
Metadata-Version: 2.1
Name: htlr
Version: {version}
Summary: Volume integral operators as hierarchical Tucker low-rank matrices, on MPI
Requires-Python: >=3.9
Requires-Dist: numpy>=1.21
Provides-Extra: scipy
Requires-Dist: scipy; extra == "scipy"
Provides-Extra: mpi
Requires-Dist: mpi4py; extra == "mpi"
"""

WHEEL = """\
Wheel-Version: 1.0
Generator: htlr
Root-Is-Purelib: false
Tag: {tag}
"""


class UnsupportedOperation(Exception):
    """Tells a front end to build the wheel straight from the folder."""


def _version() -> str:
    found = re.search(r"project\(htlr VERSION ([\d.]+)", (ROOT / "CMakeLists.txt").read_text())
    if not found:
        raise RuntimeError(f"{ROOT} is not a checkout of htlr")
    return found[1]


def _build_package() -> dict[str, bytes]:
    jobs = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or str(min(8, os.cpu_count() or 1))
    # In the checkout, relative paths are those of any other build, so that ccache knows them.
    with tempfile.TemporaryDirectory(dir=ROOT if os.access(ROOT, os.W_OK) else None) as build:
        subprocess.run(["cmake", "-S", str(ROOT), "-B", build, "-DHTLR_BUILD_PYTHON=ON",
                        "-DHTLR_BUILD_APPS=OFF", "-DHTLR_BUILD_TESTS=OFF",
                        "-DHTLR_BUILD_FORTRAN=OFF", *shlex.split(os.environ.get("CMAKE_ARGS", ""))],
                       check=True)
        subprocess.run(["cmake", "--build", build, "--target", "htlr_python", "--parallel", jobs],
                       check=True)
        return {f"htlr/{path.name}": path.read_bytes()
                for path in sorted(Path(build, "python", "htlr").iterdir())}


def _record_line(name: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(content)}\n"


def build_wheel(wheel_directory: str, config_settings: object = None,
                metadata_directory: object = None) -> str:
    version = _version()
    # The library is called through ctypes, so one wheel serves every version of Python.
    tag = "py3-none-" + re.sub(r"[-.]", "_", sysconfig.get_platform())
    about = f"htlr-{version}.dist-info"
    files = _build_package()
    files[f"{about}/METADATA"] = METADATA.format(version=version).encode()
    files[f"{about}/WHEEL"] = WHEEL.format(tag=tag).encode()
    record = "".join(_record_line(*file) for file in files.items()) + f"{about}/RECORD,,\n"
    files[f"{about}/RECORD"] = record.encode()

    name = f"htlr-{version}-{tag}.whl"
    with zipfile.ZipFile(Path(wheel_directory, name), "w", zipfile.ZIP_DEFLATED) as wheel:
        for member, content in files.items():
            wheel.writestr(member, content)
    return name


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    raise UnsupportedOperation("the source of this package is the whole htlr repository")
