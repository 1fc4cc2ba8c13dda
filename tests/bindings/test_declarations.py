"""Every public function is bound in Python and in Fortran, and as C declares it.

A new one needs an entry of PROTOTYPES in _library.py and a caller in the package, and an interface
in htlr.f90; or else a reason below. One that takes a communicator is bound through its namesake in
src/bindings/communicator.h.
"""

import re
import sys
import unittest
from pathlib import Path

from htlr import _errors, _files, _kernel, _library, _machine, _problem, _view

# The functions that have no binding, by their names after htlr_, and why.
IN_NEITHER = dict.fromkeys(("plugin_kernel", "plugin_setup", "plugin_shape", "plugin_diagonal"),
                           "a plugin defines it, and the library does not")
NOT_IN_FORTRAN = {**IN_NEITHER}
NOT_IN_PYTHON = {
    **IN_NEITHER,
    "apply": "Operator.apply calls htlr_apply_general, of which it is one case",
    "operator_set_coefficient": "it is one case of htlr_operator_set_blocks",
    "input_open": "it is one case of htlr_input_open_field",
    "write_vectors": "it is one case of htlr_write_target_fields",
    "mesh_write_vtu": "it is one case of htlr_mesh_write_fields",
    "problem_kernel_shape": "Python shows no problem, and an Operator has `components`",
    "plan": "htlr.plan calls htlr_plan_view, which gives the same and more",
}

ROOT = Path(sys.argv.pop(1))


def sources(*patterns):
    return re.sub(r"/\*.*?\*/", "", "".join(
        path.read_text() for pattern in patterns for path in ROOT.glob(pattern)), flags=re.S)


PUBLIC = sources("include/htlr/*.h")
HEADERS = PUBLIC + sources("src/bindings/*.h", "src/bindings/python/*.c")
CONSTANTS = {name: int(value) for name, value in re.findall(r"(HTLR_\w+) = (\d+)", HEADERS)}
FORTRAN = re.sub(r"&\s*", "", (ROOT / "src/bindings/fortran/htlr.f90").read_text())


def c_letter(declaration):
    for pattern, letter in (("char \\*", "s"), (r"\*|_fn\b", "p"), ("void", "v"), ("int64_t", "l"),
                            ("double", "d"), ("unsigned", "u")):
        if re.search(pattern, declaration):
            return letter
    return "i"


C = {name: c_letter(result) + ":" + "".join(map(c_letter, arguments.split(","))).strip("v")
     for result, name, arguments in re.findall(r"HTLR_API ([\w *]+?)htlr_(\w+)\((.*?)\);", HEADERS,
                                               re.S)}


def fortran_letter(declaration, by_value=True):
    letters = {"c_int)": "i", "c_int64_t": "l", "c_double": "d"}
    return next((letters[kind] for kind in letters if kind in declaration and by_value), "p")


class Coverage(unittest.TestCase):
    def assert_covered(self, bound, reasons):
        public = set(re.findall(r"HTLR_API [\w *]+?htlr_(\w+)\(", PUBLIC))
        self.assertIn("solve", public)
        bound = {name.removesuffix("_fint") for name in bound}
        self.assertEqual(public - bound - set(reasons), set(), "no binding, and no reason")
        self.assertEqual(set(reasons) - (public - bound), set(), "the reason is out of date")
        self.assertTrue(all(reasons.values()))

    def test_python(self):
        """A prototype counts only if the package has a use for it."""
        package = "".join(path.read_text() for path in ROOT.glob("src/bindings/python/htlr/*.py"))
        used = set(re.findall(r'"(\w+)"(?!:)', package))
        self.assert_covered(used & set(_library.PROTOTYPES), NOT_IN_PYTHON)

    def test_fortran(self):
        self.assert_covered(re.findall(r"(?:function|subroutine) htlr_(\w+)\(", FORTRAN),
                            NOT_IN_FORTRAN)


class Declarations(unittest.TestCase):
    def test_python_prototypes(self):
        self.assertEqual(_library.PROTOTYPES, {name: C[name] for name in _library.PROTOTYPES})

    def test_python_constants(self):
        for name in "COMPLEX", "TRANSLATION_INVARIANT", "SYMMETRIC", "FINITE", "SERIAL":
            self.assertEqual(getattr(_kernel, name), CONSTANTS[f"HTLR_KERNEL_{name}"])
        for name in "Argument", "Input", "Output", "Kernel", "Accuracy", "Convergence":
            self.assertIs(_errors.BY_STATUS[CONSTANTS[f"HTLR_ERROR_{name.upper()}"]],
                          getattr(_errors, f"{name}Error"))
        self.assertEqual(_view.MOST_LEVELS, CONSTANTS["HTLR_MOST_LEVELS"])
        self.assertEqual((_files.FLAT, _files.STACKED),
                         (CONSTANTS["HTLR_ARRAY_FLAT"], CONSTANTS["HTLR_ARRAY_STACKED"]))
        for kind, words in (("PHASE", _view.PHASES), ("FIGURE", _view.FIGURES),
                            ("RESOURCE", _machine.RESOURCES), ("STORAGE", _problem.STORAGES),
                            ("QUADRATURE", _problem.QUADRATURES)):
            prefix = f"HTLR_{kind}_"
            self.assertEqual(
                {prefix + word.upper().replace("-", "_"): i for i, word in enumerate(words)},
                {name: value for name, value in CONSTANTS.items() if name.startswith(prefix)})

    def test_fortran_constants(self):
        found = {name: int(value) for name, value in re.findall(r"(HTLR_\w+) = (\d+)", FORTRAN)}
        self.assertGreater(len(found), 30)
        self.assertEqual(found, CONSTANTS)

    def test_fortran_interfaces(self):
        interfaces = re.findall(r'(\S*) (?:function|subroutine) (\w+)\(([^)]*)\)\s+'
                                r'bind\(c(?:, name="(\w+)")?\)(.*?)\n *end ', FORTRAN, re.S)
        self.assertEqual(len(interfaces), len(re.findall(r"\) +bind\(c", FORTRAN)))
        for result, name, arguments, label, body in interfaces:
            if label == "strlen":
                continue
            letters = {argument: fortran_letter(kind, ", value" in kind)
                       for kind, names in re.findall(r"(.*) :: (.*)", body)
                       for argument in re.findall(r"\w+", names)}
            prototype = (fortran_letter(result) if result else "v") + ":" + "".join(
                letters[argument] for argument in re.findall(r"\w+", arguments))
            expected = C[(label or name)[len("htlr_"):]].replace("s", "p").replace("u", "i")
            self.assertEqual(prototype, expected, name)


unittest.main()
