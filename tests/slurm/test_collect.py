"""The collector of scaling sweeps, on reports whose table can be worked out by hand."""

import json
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

COLLECT = sys.argv.pop(1)


class Collect(unittest.TestCase):
    def setUp(self):
        temporary = tempfile.TemporaryDirectory()
        self.addCleanup(temporary.cleanup)
        self.folder = Path(temporary.name)

    def report(self, ranks, threads, unknowns, seconds):
        (self.folder / f"{ranks}.json").write_text(json.dumps(dict(
            ranks=ranks, threads=threads, unknowns=unknowns, apply_seconds=seconds,
            construct_seconds=0.5, operator_bytes=2500000, simd="avx2")))

    def collect(self):
        return subprocess.run([sys.executable, COLLECT, self.folder], capture_output=True,
                              text=True)

    def last_columns(self):
        done = self.collect()
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertEqual(done.stdout, (self.folder / "scaling.md").read_text())
        self.assertEqual((self.folder / "scaling.png").read_bytes()[1:4], b"PNG")
        return [line.replace("|", " ").split()[-2:] for line in done.stdout.splitlines()[2:]]

    def test_strong_scaling_counts_from_the_smallest_run(self):
        for ranks, seconds in (16, 2.0), (2, 8.0), (4, 5.0):
            self.report(ranks, 3, 1000, seconds)
        self.assertEqual(self.last_columns(), [["1.00", "100%"], ["1.60", "80%"], ["4.00", "50%"]])

    def test_weak_scaling_counts_the_unknowns(self):
        self.report(1, 1, 1000, 1.0)
        self.report(8, 1, 8000, 1.25)
        self.assertEqual(self.last_columns(), [["1.00", "100%"], ["6.40", "80%"]])

    def test_bad_reports_are_named(self):
        self.assertIn("no .json reports", self.collect().stderr)
        self.report(1, 1, 1000, 0.0)
        for text in (self.folder / "1.json").read_text(), "", "[1]", '{"ranks": 1}':
            (self.folder / "1.json").write_text(text)
            done = self.collect()
            self.assertEqual(done.returncode, 2)
            self.assertIn("1.json is not a report", done.stderr)


unittest.main()
