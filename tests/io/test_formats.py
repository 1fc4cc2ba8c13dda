"""Files that NumPy and people write go through the library, and NumPy and VTK read the result."""
import io
import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

import numpy as np

INPUT_ERROR = 2
TABLE = np.array([[1.5, -2.25, 0.001], [4.0, 1250.5, -6.125]])
CLEAN = "1.5,-2.25,0.001\n4,1250.5,-6.125\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def npy(array, version=None):
    stream = io.BytesIO()
    np.lib.format.write_array(stream, np.asanyarray(array), version=version)
    return stream.getvalue()


def savetxt(array, **options):
    stream = io.BytesIO()
    np.savetxt(stream, array, **options)
    return stream.getvalue()


class Formats(unittest.TestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.folder)
        self.environment = dict(os.environ, LC_ALL="C")
        self.random = np.random.default_rng(5)

    def copy(self, grid, contents, source, target=".npy", ranks=3):
        """Returns the status, message and output path for each of the files' contents."""
        paths = []
        for number, content in enumerate(contents):
            paths += [self.folder / f"in{number}{source}", self.folder / f"out{number}{target}"]
            paths[-2].write_bytes(content.encode() if isinstance(content, str) else content)
        lines = subprocess.run(
            [os.environ["MPIEXEC"], "-n", str(ranks), os.environ["COPY_VECTORS"], grid, *paths],
            env=self.environment, check=True, stdout=subprocess.PIPE, text=True, timeout=200,
        ).stdout.splitlines()
        self.decimal_mark = lines.pop(0)
        self.assertEqual(len(lines), len(contents))
        return [(int(line[0]), line[2:], path) for line, path in zip(lines, paths[1::2])]

    def assert_read(self, grid, cases, source, ranks=3):
        results = self.copy(grid, [content for content, _ in cases], source, ranks=ranks)
        for (content, expected), (status, message, path) in zip(cases, results):
            with self.subTest(content=content[:90]):
                self.assertEqual((status, message), (0, ""))
                kind = complex if np.iscomplexobj(expected) else float
                np.testing.assert_array_equal(np.load(path), expected.astype(kind), strict=True)

    def assert_refused(self, grid, cases, source):
        results = self.copy(grid, [content for content, *_ in cases], source)
        for (content, *words), (status, message, path) in zip(cases, results):
            with self.subTest(content=content[:90]):
                self.assertEqual(status, INPUT_ERROR)
                self.assertFalse(path.exists())
                for word in [str(self.folder / "in"), *words]:
                    self.assertIn(word, message)

    def test_npy_in_every_form(self):
        arrays = []
        for code in "? i1 i2 i4 i8 u1 u2 u4 u8 f2 f4 f8 g c8 c16 G".split():
            for order in "<>":
                kind = np.dtype(code).newbyteorder(order)
                values = self.random.normal(size=(3, 4, 5)) * 10.0 ** np.arange(-6, 4, 2)
                if kind.kind in "iu":
                    limits = np.iinfo(code)
                    values = self.random.integers(limits.min, limits.max, (3, 4, 5), dtype=code)
                elif kind.kind in "bc":
                    values = values > 0 if kind.kind == "b" else values + 1j * values[::-1]
                arrays.append(values.astype(kind))
        for shape in (3, 4, 5), (60,), (1, 60), (7, 60), (1, 3, 4, 5), (2, 3, 4, 5):
            values = self.random.normal(size=shape)
            arrays += [values, np.asfortranarray(values), np.asfortranarray(values * (1 + 2j))]
        cases = [(npy(array), array) for array in arrays]
        cases += [(npy(arrays[-1], (major, 0)), arrays[-1]) for major in (1, 2, 3)]
        for ranks in 1, 5:
            self.assert_read("3x4x5", cases, ".npy", ranks)

    def test_more_ranks_than_entries(self):
        column = np.array([[1.0], [2.0]])
        self.assert_read("1", [(npy([7]), np.array([7])), (npy(column), column)], ".npy")
        self.assert_read("1x1", [("7", np.array([[7]])), ("1\n2\n", column)], ".txt")

    def test_bad_npy(self):
        good, holed = npy(TABLE), TABLE.copy()
        holed[1, 0] = np.nan
        archive = io.BytesIO()
        np.savez(archive, u=TABLE)
        self.assert_refused("2x3", [
            (b"", "empty"),
            *[(good[:length], "truncated", f"byte {length}") for length in (3, 9, 50, 128, 175)],
            (good + good, "more than one array"),
            (npy(holed), "NaN", "(1, 0)"),
            (npy(np.asfortranarray(holed)), "NaN", "(1, 0)"),
            (npy(np.where(TABLE < -6, np.inf, TABLE).astype("f2")), "infinity", "(1, 2)"),
            (npy(TABLE.T), "(3, 2)", "(2, 3)", "transposed"),
            (npy(np.zeros((2, 3, 4))), "(2, 3, 4)", "first axis"),
            (npy(np.zeros(7)), "(7,)", "(6,)"),
            (npy(np.zeros((0, 2, 3))), "(0, 2, 3)"),
            (npy(1.0), "shape ()"),
            (npy(TABLE.astype(str)), "'<U32'"),
            (npy(TABLE.astype(object)), "'|O'"),
            (npy(np.zeros(6, dtype=[("u", float)])), "records"),
            (good[:6] + b"\4" + good[7:], "version 4"),
            (good.replace(b"'shape'", b"'shap!'"), "malformed", "byte"),
            (good.replace(b"(2, 3), }" + 20 * b" ", b"(4294967296, 4294967296), }  "), "limit"),
            (archive.getvalue(), ".npz"),
            (CLEAN, "not a .npy file"),
        ], ".npy")

    def text_cases(self):
        tables = [
            CLEAN, CLEAN.strip(), GERMAN, CLEAN.replace(",", ";"), CLEAN.replace(",", "\t"),
            GERMAN.replace(";", "\t"), GERMAN.replace(";", "  "), CLEAN.replace(",", " ,\t"),
            CLEAN.replace("\n", "\r\n"), CLEAN.replace("\n", "\r"), CLEAN.replace("\n", ",,\n\n"),
            CLEAN.replace("-", "\u2212"), CLEAN.replace(",", "\u00a0,"), CLEAN + ",,\n\x1a",
            CLEAN.replace("1", "\uff11"),
            "# 1 2 3\n% 4\n" + CLEAN.replace("\n", " # metres\n"), "sep=;\n" + GERMAN,
            "Run 3 of 2024-05-01\n\nu1,u2,u3\n" + CLEAN, '"a, b";"c";"d"\n' + GERMAN,
            ",,,\n,1.5,-2.25,0.001\n,4,1250.5,-6.125\n",
            '"1,5","-2,25","0,001"\n"4","1250,5","-6,125"\n',
            " 1.5D0 -0.225d+01 1.0D-3\n +4. .12505E4 -0.6125+001\n",
            "   1.5000000e+00\t  -2.2500000e+00\t   1.0000000e-03\t\n 4\t1250.5\t-6.125\t\n",
            savetxt(TABLE, header="u\nmore", footer="end"),
            ("Gr\u00f6\u00dfe \u00b5m\n" + GERMAN).encode("cp1252"),
        ]
        for encoding in "utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be":
            tables += [(mark + CLEAN).encode(encoding) for mark in ("", "\ufeff", "\ufeff\u4e00\n")]
        flat, waves = TABLE.ravel(), TABLE * (1 - 2j)
        return [(table, TABLE) for table in tables] + [
            (savetxt(flat), flat), (savetxt([flat]), flat), (GERMAN.replace(";", "\n"), flat),
            ("u\n" + CLEAN.replace(",", "\r\n"), flat),
            (savetxt([flat, -flat]), np.array([flat, -flat])),
            (savetxt(waves), waves), (savetxt(waves, delimiter=","), waves),
            ("1+2i,3,-4i\n1e-3-1e+3i,(1+-2j),0\n",
             np.array([[1 + 2j, 3, -4j], [1e-3 - 1e3j, 1 - 2j, 0]])),
        ]

    def test_text_as_people_save_it(self):
        self.assert_read("2x3", self.text_cases(), ".csv")

    def test_bad_text(self):
        self.assert_refused("2x3", [
            ("1,2,3\n4,,6\n", "line 2, column 2", "empty"),
            ("1\t\t3\n4\t5\t6\n", "line 1, column 2", "empty"),
            ('1,2,3\n4,"",6\n', "line 2, column 2", "empty"),
            ("1,2,3\n,5,6\n", "line 2, column 1", "empty"),
            ("1,2,3\n4,5,\n", "line 2, column 3", "empty"),
            ("1,2,3\n,4,5,6\n", "line 2, column 1", "empty"),
            ("1,2,3\n4,5", "line 2", "truncated"),
            ("1\n2\n\n4\n5\n6\n", "(5,)", "line 3 is blank"),
            ("NaN,2,3\n4,5,6\n", "line 1, column 1", "finite"),
            ("1,5;2;3\n4;5;-Inf\n", "line 2, column 3", "finite"),
            ("1,5;NaN;3\n4;5;6\n", "line 1, column 2", "finite"),
            ("1 2 3\n4 1e999 6\n", "line 2, column 2", "finite"),
            ("1,2,3\n4,5,#DIV/0!\n", "line 2, column 3", "#DIV/0!"),
            ("1,2,3\n4,five,6\n", "line 2, column 2", "'five'"),
            ("1,2,x,4,5,6\n1,2,3,4,5,6\n", "line 1, column 3", "'x'"),
            ("1,2,3\n4,(5),6\n", "line 2, column 2", "'(5)'"),
            ("1,2,3\n4,0x10,6\n", "'0x10'"),
            ("1 %\n2 %\n3 %\n4 %\n5 %\n6 %\n", "percent"),
            ("1,2\n3,4\n5,6\n", "(3, 2)", "(2, 3)", "transposed"),
            (savetxt(np.ones((6, 2))), "(6, 2)", "one to a row"),
            ("0,1,2\n" + CLEAN, "(3, 3)", "line 1 seems to number the columns", "header=False"),
            ("0\n" + CLEAN.replace(",", "\n"), "(7,)", "line 1 seems to number the columns"),
            (",0,1,2\n0,1,2,3\n1,4,5,6\n", "line 2, column 1", "number the rows", "index=False"),
            (",a,b,c\n0,1,2,3\n1,4,5,6\n", "(2, 4)", "number the rows"),
            ("1,234\t5\t6\n7\t8\t9\n", "line 1", "'1,234'", "thousands"),
            ("1.234;5;6\n7;8;9\n", "line 1", "'1.234'", "thousands"),
            ("1,5;2;3\n1.234;5;6\n", "line 2", "decimal mark"),
            ("1,5;2;3\n1.234,5;5;6\n", "line 2", "thousands"),
            ("0,7\n1,9\n2,4\n3,4\n4,1\n5,8\n", "row's number"),
            ("1,checked\n", "line 1, column 2", "'checked'", "text beside"),
            ("Run 3 of May\nname,u\n" + 6 * "a,1.5\n", "line 3, column 1", "'a'", "text beside"),
            (6 * "1.5\tm\n", "line 1, column 2", "'m'", "text beside"),
            ("u,v\n", "no line of numbers", "'u'"),
            ("NA,1\n" + 6 * "4,5\n", "line 2", "'4,5'", "line 1 has two cells"),
            ("x,y\n" + 6 * "4,5\n", "line 2", "'4,5'", "line 1 has two cells"),
            ("N/A,2,3\n4,5,6\n", "line 1, column 1", "'N/A'"),
            ("N/A\n1\n2\n3\n4\n5\n6\n", "line 1, column 1", "'N/A'", "missing"),
            ("one\n2\n3\n4\n5\n6\n", "(5,)", "line 1 was taken for a header", "'one'"),
            ("1,2,3\n4,5," + 900 * "1", "799 characters"),
            (CLEAN.encode("utf-16")[:-1], "truncated"),
            (TABLE.tobytes(), "binary"),
        ], ".csv")

    def test_no_vector_is_lost_or_gained(self):
        """Any number of rows is a right shape here, so the shape gives nothing away."""
        row = "4.5,5.5,6.5\n"
        marks = ("NA n/a <NA> NULL None missing - -- . NaN -nan(ind) 1.#QNAN -1.#IND Err:502 "
                 "#N/A #NV #WERT! #SPILL! #NOM?").split()
        self.assert_refused("3", [
            *[(f"{mark},{mark},{last}\n{row}", "line 1, column 1", f"'{mark}'")
              for mark in marks for last in ("1.5", mark)],
            (row + "#NV,2,3\n" + row, "line 2, column 1", "'#NV'"),
            ("u,v,w\nNA,NA,1.5\n" + row, "line 2, column 1", "missing"),
            ("lost,lost,1.5\n" + row, "line 1, column 1", "'lost'", "start it with #"),
            ("1.5 TRUE FALSE\n4 5 6\n", "line 1, column 2", "'TRUE'"),
            ("u,v,w\n-,-,1.5\n" + row, "line 2, column 1", "missing"),
            ("u,v,w\n,,\n" + row, "line 2", "every cell is empty"),
            (",,\n" + row, "line 1", "every cell is empty"),
            (row + '"","",""\n' + row, "line 2", "every cell is empty"),
            ("0,1,2\n" + row, "line 1", "header=False", "0.0"),
            ("# saved\n0\t1\t2\n4\t5\t6\n7\t8\t9\n", "line 2", "header=False"),
            (",u,v\n0,1.5,2.5\n1,3.5,4.5\n", "line 2", "index=False"),
            ('"u" "v"\n"1" 1.5 2.5\n"2" 3.5 4.5\n', "line 2", "number the rows"),
        ], ".csv")
        last, both = np.array([4.5, 5.5, 6.5]), np.array([[0, 1, 2], [4.5, 5.5, 6.5]])
        self.assert_read("3", [
            ("0,1,2\n", both[0]), ("0.0,1,2\n" + row, both), ("u,v,w\n0,1,2\n" + row, both),
            ("1,2,3\n" + row, both + [[1], [0]]), ("x,NA,y\n" + row, last),
            ("Run 3 final\n" + row, last), ("# lost,lost,1.5\n" + row, last),
            ("#NVIDIA\n#Note!\n" + row + ",,\n", last), ("Title,,\n,,\nu,v,w\n" + row, last),
            ("Title,,\n,,\n" + row, last), ("u,v,w\n-,m,-\n" + row, last),
            ("Length, m\n4,5\n5,5\n6,5\n", last),
        ], ".csv")
        self.assert_read("2x3", [("0,1,2\n" + row, both), ("a,b,1\n" + CLEAN, TABLE)], ".csv")
        (_, _, path), = self.copy("3", [npy(both)], ".npy", ".csv")
        self.assert_read("3", [(path.read_text(), both)], ".csv")

    def check_text_output(self):
        wide = self.random.normal(size=(2, 2, 3)) * 10.0 ** self.random.integers(-300, 300, 3)
        arrays = [wide[0], wide[0].ravel(), wide[0] + 1j * wide[1], wide]
        expected = arrays[:3] + [wide.reshape(2, 6)]
        for target, delimiter in (".csv", ","), (".TXT", " "):
            results = self.copy("2x3", [npy(array) for array in arrays], ".npy", target)
            for array, (_, _, path) in zip(expected, results):
                found = np.loadtxt(path, delimiter=delimiter, dtype=array.dtype)
                np.testing.assert_array_equal(found, array, strict=True)

    def test_text_output_is_exact(self):
        self.check_text_output()

    def test_a_locale_with_decimal_commas_changes_nothing(self):
        made = subprocess.run("localedef -i tr_TR -f ISO-8859-9 ./commas", shell=True,
                              cwd=self.folder, capture_output=True)
        if made.returncode:
            self.skipTest("the sources of locales are not installed")
        self.environment.update(LOCPATH=str(self.folder), LC_ALL="commas")
        self.assert_read("2x3", self.text_cases(), ".csv")
        self.assertEqual(self.decimal_mark, ",")
        self.check_text_output()
        (_, _, path), = self.copy("2x3", [CLEAN], ".csv", ".VTI")
        self.assertIn(b'Spacing="0.5 0.66666666666666663 1"', path.read_bytes())

    def test_vtk_reads_vti(self):
        try:
            from vtkmodules.util.numpy_support import vtk_to_numpy
            from vtkmodules.vtkIOXML import vtkXMLImageDataReader
        except ImportError:
            self.skipTest("VTK's Python package is not installed")
        for shape in (7,), (5, 3), (3, 4, 5):
            # Each cell holds a number made of its own centre.
            centres = [(k + 1) * (1 + (np.arange(n) + 0.5) / n) for k, n in enumerate(shape)]
            weights = [1, 10, 100][:len(shape)]
            field = sum(w * x for w, x in zip(weights, np.meshgrid(*centres, indexing="ij")))
            arrays = [field, field.ravel(), np.array([field * (1 + 2j), field * (3 + 4j)])]
            factors = 2 * [{"values": [1]}] + [{"values_0": [1, 2], "values_1": [3, 4]}]
            results = self.copy("x".join(map(str, shape)), list(map(npy, arrays)), ".npy", ".vti")
            for named, (_, _, path) in zip(factors, results):
                reader = vtkXMLImageDataReader()
                reader.SetFileName(str(path))
                reader.Update()
                image = reader.GetOutput()
                self.assertEqual(image.GetNumberOfCells(), field.size)
                bounds = np.array([image.GetCell(i).GetBounds() for i in range(field.size)])
                expected = bounds.reshape(-1, 3, 2).mean(axis=2)[:, :len(shape)] @ weights
                for name, parts in named.items():
                    found = vtk_to_numpy(image.GetCellData().GetArray(name))
                    np.testing.assert_allclose(found.reshape(field.size, -1),
                                               np.outer(expected, parts), rtol=1e-13)


if __name__ == "__main__":
    unittest.main()
