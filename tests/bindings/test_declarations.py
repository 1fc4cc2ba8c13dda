"""Neither ctypes nor Fortran checks a declaration against C, so this does."""

import re
import sys
import unittest
from pathlib import Path

from htlr import _errors, _kernel, _library, _view

ROOT = Path(sys.argv.pop(1))
HEADERS = re.sub(r"/\*.*?\*/", "", "".join(
    path.read_text() for pattern in ("include/htlr/*.h", "src/bindings/*.h",
                                     "src/bindings/python/*.c")
    for path in ROOT.glob(pattern)), flags=re.S)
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


class Declarations(unittest.TestCase):
    def test_python_prototypes(self):
        self.assertEqual(_library.PROTOTYPES, {name: C[name] for name in _library.PROTOTYPES})

    def test_python_constants(self):
        for name in "COMPLEX", "TRANSLATION_INVARIANT", "SYMMETRIC", "FINITE", "SERIAL":
            self.assertEqual(getattr(_kernel, name), CONSTANTS[f"HTLR_KERNEL_{name}"])
        for name in "Argument", "Input", "Kernel", "Accuracy", "Convergence":
            self.assertIs(_errors.BY_STATUS[CONSTANTS[f"HTLR_ERROR_{name.upper()}"]],
                          getattr(_errors, f"{name}Error"))
        self.assertEqual(_view.MOST_LEVELS, CONSTANTS["HTLR_MOST_LEVELS"])
        for value, name in enumerate(_view.PHASES):
            self.assertEqual(value, CONSTANTS[f"HTLR_PHASE_{name.upper()}"])

    def test_fortran_constants(self):
        found = {name: int(value) for name, value in re.findall(r"(HTLR_\w+) = (\d+)", FORTRAN)}
        self.assertGreater(len(found), 30)
        self.assertEqual(found, {name: CONSTANTS[name] for name in found})

    def test_fortran_interfaces(self):
        interfaces = re.findall(r'(\S*) (?:function|subroutine) (\w+)\(([^)]*)\)\s+'
                                r'bind\(c(?:, name="(\w+)")?\)(.*?)\n *end ', FORTRAN, re.S)
        self.assertEqual(len(interfaces), len(re.findall(r"\) +bind\(c", FORTRAN)))
        for result, name, arguments, label, body in interfaces:
            if label == "strlen":
                continue
            letters = {argument: fortran_letter(kind, "value" in kind)
                       for kind, names in re.findall(r"(.*) :: (.*)", body)
                       for argument in re.findall(r"\w+", names)}
            prototype = (fortran_letter(result) if result else "v") + ":" + "".join(
                letters[argument] for argument in re.findall(r"\w+", arguments))
            expected = C[(label or name)[len("htlr_"):]].replace("s", "p").replace("u", "i")
            self.assertEqual(prototype, expected, name)


unittest.main()
