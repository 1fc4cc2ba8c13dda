"""Compiles or runs the code blocks of README.md and docs/, against an installed copy.

c        A program is run on two ranks. A fragment is compiled, and may use the names in GIVEN.
fortran  A program is run on two ranks.
python   The blocks of a page are run as one script.
cmake    A block that calls find_package is the CMakeLists.txt of a program `app`.
sh       Each htlr command is run, on a grid cut down to a moment's work, with made-up input files.
"""

import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import numpy as np

ROOT, BUILD = Path(sys.argv.pop(1)), Path(sys.argv.pop(1))
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)

HEADERS = "".join(f"#include <{name}.h>\n" for name in ("htlr/htlr", "math", "stdio", "stdlib"))
GIVEN = """extern MPI_Comm comm; extern htlr_problem *problem; extern htlr_operator *op;
extern htlr_solver *solver; extern htlr_mesh *mesh; extern htlr_status status;
extern double *u, *f; extern int dim; extern int64_t shape[3];\n"""
TWO_TRIANGLES = ("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
                 "$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
                 "$Elements\n2\n1 2 0 1 2 3\n2 2 0 1 3 4\n$EndElements\n")


def blocks(language, pages=PAGES):
    return [(page.name, code) for page in pages for tag, code in FENCE.findall(page.read_text())
            if tag == language]


def htlr_commands(script):
    """The arguments of each call of htlr in a shell script, and whether mpirun starts it."""
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        for place, word in enumerate(words[:-1]):
            job = re.fullmatch(r".*jobs/(\w+)\.sbatch", word)
            if job or Path(word).name == "htlr" and (not place or words[0] in ("mpirun", "srun")):
                subcommand = {"strong": ["bench"], "weak": ["bench"], "hybrid": []}.get(
                    job[1], [job[1]]) if job else []
                rest = words[place + 1:]
                end = next((i for i, word in enumerate(rest) if word[0] in "|>&"), None)
                yield subcommand + rest[:end], place > 0
                break


def cut_down(arguments):
    """Shrinks --grid, and returns the shape of a vector."""
    if "--grid" not in arguments:
        return (200,) if "--points" in arguments else (2,)
    place = arguments.index("--grid") + 1
    shape = [int(side) for side in arguments[place].split("x")]
    # A wave needs its cells, and a covariance with a small diagonal is indefinite on a coarse grid.
    most = 128**2 if "cg" in arguments or "helmholtz" in " ".join(arguments) else 48**2
    while math.prod(shape) > most:
        shape = [(side + 1) // 2 for side in shape]
    arguments[place] = "x".join(map(str, shape))
    return shape


def make_inputs(arguments, shape):
    columns = 3 if "1,2,3" in arguments else 2
    for option, value in zip(arguments, arguments[1:]):
        table = option in ("--points", "--targets")
        values = np.random.default_rng(0).uniform(1, 2, (*shape, columns) if table else shape)
        if option == "--out":
            continue
        if value.endswith(".npy"):
            np.save(value, values)
        elif value.endswith((".csv", ".txt")):
            np.savetxt(value, values if table else values.ravel())
        elif value.endswith(".msh"):
            Path(value).write_text(TWO_TRIANGLES)


class Snippets(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        folder = tempfile.TemporaryDirectory()
        cls.addClassCleanup(folder.cleanup)
        os.chdir(folder.name)
        cls.prefix = Path(folder.name, "prefix")
        subprocess.run(["cmake", "--install", BUILD, "--prefix", cls.prefix], check=True,
                       stdout=subprocess.DEVNULL)
        libraries = next(cls.prefix.rglob("libhtlr.so")).parent
        cls.flags = [f"-I{cls.prefix}/include", f"-L{libraries}", f"-Wl,-rpath,{libraries}",
                     "-lhtlr", "-lm"]
        Path("build").symlink_to(BUILD)

    def succeeds(self, *command):
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        self.assertEqual(done.returncode, 0, f"{command}\n{done.stdout}{done.stderr}")

    def test_c(self):
        self.assertTrue(blocks("c"))
        for page, code in blocks("c"):
            with self.subTest(page=page, code=code[:60]):
                self.compile_c(code)

    def compile_c(self, code):
        compiler = ["mpicc", "-Wall", "-Wno-unused", "-Werror", "snippet.c", *self.flags]
        if "petsc" in code:
            petsc = subprocess.run(["pkg-config", "--cflags", "--libs", "petsc"], text=True,
                                   capture_output=True)
            if petsc.returncode:
                self.skipTest("PETSc is not installed")
            compiler += petsc.stdout.split()
        if "int main(" in code:
            Path("snippet.c").write_text(code)
            self.succeeds(*compiler, "-o", "snippet")
            self.succeeds("mpirun", "-n", "2", "./snippet")
            return
        # Includes and functions stay outside; the statements after them become a function.
        outside = re.match(r"(?:.*^(?:#include.*?|})\n)?", code, re.M | re.S)[0]
        if not re.search(r"^(#include|\w[^=;\n]* \*?\w+\([^;]*\) {$)", outside, re.M):
            outside = ""
        Path("snippet.c").write_text(f"{HEADERS}{GIVEN}{outside}\nint fragment(void) {{\n"
                                     f"{code[len(outside):]}\nreturn 0;\n}}\n")
        self.succeeds(*compiler, "-c")

    def test_fortran(self):
        if not shutil.which("mpifort") or not list(self.prefix.rglob("htlr.mod")):
            self.skipTest("there is no Fortran compiler")
        for page, code in blocks("fortran"):
            with self.subTest(page=page):
                Path("snippet.f90").write_text(code)
                self.succeeds("mpifort", self.prefix / "include/htlr/fortran/htlr.f90",
                              "snippet.f90", *self.flags, "-o", "snippet")
                self.succeeds("mpirun", "-n", "2", "./snippet")

    def test_python(self):
        for page in PAGES:
            script = "".join(code for _, code in blocks("python", [page]))
            if script:
                with self.subTest(page=page.name):
                    self.succeeds(sys.executable, "-c", script)

    def test_cmake(self):
        for number, (page, code) in enumerate(blocks("cmake")):
            if "find_package" in code:
                with self.subTest(page=page):
                    project = Path(f"project{number}")
                    project.mkdir()
                    shutil.copy(ROOT / "tests/package/c/main.c", project / "app.c")
                    (project / "CMakeLists.txt").write_text(code)
                    self.succeeds("cmake", "-S", project, "-B", project / "build",
                                  f"-DCMAKE_PREFIX_PATH={self.prefix}")
                    self.succeeds("cmake", "--build", project / "build")

    def test_shell(self):
        commands = 0
        for page, script in blocks("sh"):
            self.succeeds("bash", "-n", "-c", script)
            for path in re.findall(r"(?<![\w/])(?:jobs|tests|apps|src)/[\w./]+", script):
                self.assertTrue((ROOT / path).exists(), f"{page} names {path}")
            for arguments, launched in htlr_commands(script):
                with self.subTest(page=page, arguments=shlex.join(arguments)):
                    make_inputs(arguments, cut_down(arguments))
                    launcher = ["mpirun", "-n", "2"] if launched else []
                    self.succeeds(*launcher, self.prefix / "bin/htlr", *arguments)
                    commands += 1
        self.assertGreater(commands, 3)

    def test_every_block_names_a_known_language(self):
        for page in PAGES:
            for tag, _ in FENCE.findall(page.read_text()):
                self.assertIn(tag, ("c", "fortran", "python", "cmake", "sh", "text", "json", ""))

    def test_links(self):
        for page in PAGES:
            for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)",
                                           FENCE.sub("", page.read_text())):
                with self.subTest(page=page.name, link=f"{path}#{anchor}"):
                    target = page.parent / path if path else page
                    self.assertTrue(target.exists())
                    if anchor:
                        titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                        self.assertIn(anchor, [re.sub(r"[^\w -]", "", title).replace(" ", "-")
                                               for title in titles])

    def test_the_reference_lists_the_public_functions(self):
        headers = "".join(path.read_text() for path in ROOT.glob("include/htlr/*.h"))
        declared = set(re.findall(r"^HTLR_API [\w *]+?(htlr_\w+)\(", headers, re.M))
        listed = set(re.findall(r"\bhtlr_\w+", (ROOT / "docs/api.md").read_text()))
        self.assertEqual(declared - listed, set())
        self.assertEqual(listed - set(re.findall(r"\bhtlr_\w+", headers)), set())


unittest.main()
