"""bench, plan, info and --help."""
import os
import pty
import re
import unittest

from support import CommandTest, together

COMMANDS = ["apply", "solve", "bench", "plan", "info"]


class Reports(CommandTest):
    def test_plan_foretells_what_bench_measures(self):
        problem = "--grid 200x136 --kernel laplace --tol 1e-5 --threads 1"
        bench, plan = together(lambda run: self.report(*run), [
            (f"bench {problem} --repeat 2 --check 30", 5), (f"plan {problem} --ranks 5", 2)])
        for key in "unknowns", "ranks", "max_neighbours", "max_received_values", "imbalance":
            self.assertAlmostEqual(plan[key], bench[key], msg=key)
        self.assertAlmostEqual(plan["max_bytes_per_rank"] / bench["max_bytes_per_rank"], 1,
                               delta=0.15)
        self.assertIn(bench["max_neighbours"], range(2, 5))
        self.assertLess(bench["error"], 1e-4)
        rate = bench["flops"] / bench["apply_seconds"] / 5e9
        self.assertAlmostEqual(bench["gflops_per_core"] / rate, 1)
        self.assertAlmostEqual(bench["fraction_of_dgemm"], rate / bench["dgemm_gflops_per_core"])
        self.assertGreater(bench["peak_bytes_per_rank"], bench["max_bytes_per_rank"])

    def test_the_view_adds_up_to_the_report(self):
        problem = "--grid 96x40 --kernel laplace --tol 1e-4 --threads 1 --view"
        reports = together(lambda run: self.report(*run), [
            (f"bench {problem} --repeat 1", 3), (f"plan {problem} --ranks 3", 1),
            (f"apply {problem} --diag x1 --in 1 --out f.npy", 1),
            (f"solve {problem} --diag 1 --rhs 1 --out u.npy", 2)])
        bench = reports[0]
        for report in reports:
            rows = report["view"]
            for key, total in ("bytes", "operator_bytes"), ("flops", "flops"):
                if total in report:
                    self.assertAlmostEqual(sum(row[key] for row in rows), report[total],
                                           delta=len(rows))
            for key in "level", "cluster", "backend", "basis":
                self.assertEqual([row[key] for row in rows], [row[key] for row in bench["view"]])
            self.assertTrue(0 < sum(row["error_share"] for row in rows) <= 1)
        self.assertEqual(len(bench["view"]), bench["levels"])
        self.assertEqual(list(bench["phases"]),
                         ["contraction", "near", "far", "waiting", "expansion"])
        self.assertGreater(bench["phases"]["near"], 0)

    def test_a_person_gets_a_line_for_the_phases_and_for_each_level(self):
        lines = self.htlr("bench --grid 32x16 --kernel gaussian --rank 3 --leaf 8 --repeat 1 "
                          "--admissibility weak --view").stdout
        self.assertRegex(lines, r"\nphases +contraction \S+, near .*, expansion \S+\nns_per")
        self.assertRegex(lines, r"\nview +\n  level 0, cluster 32x16, backend shared, ")
        self.assertRegex(lines, r"cluster 8x8, backend shared, basis 9, bytes .*, error_share 0\n$")

    def test_info_has_a_line_for_each_rank_and_warns_once(self):
        crowd = 2 * os.cpu_count()
        report, result = together(lambda run: run(), [
            lambda: self.report("info", 3),
            lambda: self.htlr(f"info --threads {crowd}", 3, environment={"HTLR_SIMD": "portable"})])
        self.assertEqual([row["rank"] for row in report["binding"]], [0, 1, 2])
        self.assertEqual(self.htlr("--version").stdout, f"htlr {report['version']}\n")
        self.assertRegex(result.stdout, r"\nsimd +portable\n")
        self.assertRegex(result.stdout, rf"\n  rank 2, host .*, threads {crowd},")
        self.assertEqual(result.stderr.count("htlr: warning:"), 1)

    def test_the_examples_in_the_help_run(self):
        pages = together(lambda command: self.htlr(f"{command} --help", 2).stdout, COMMANDS)
        examples = []
        tables = {"x": "x,y\n0,0\n1,0\n0,3\n", "y": "x,y\n2,2\n4,5\n", "q": "1\n-1\n2\n"}
        for name, text in tables.items():
            (self.folder / f"{name}.csv").write_text(text)
        for command, page in zip(COMMANDS, pages):
            self.assertEqual(page.count("Usage:"), 1)
            found = re.findall(rf"^  htlr ({command}.*)$", page.replace("\\\n", ""), re.MULTILINE)
            self.assertTrue(found, command)
            examples += found
        results = together(lambda words: self.htlr(f"{words} --threads 1 --quiet"), examples)
        for words, result in zip(examples, results):
            self.assertEqual((result.returncode, result.stderr), (0, ""), words)
            self.assertEqual(bool(result.stdout), "--json" in words)

    def test_a_terminal_gets_one_line_that_is_redrawn(self):
        for ranks in 1, 2:
            screen, terminal = pty.openpty()
            self.addCleanup(os.close, screen)
            self.addCleanup(os.close, terminal)
            result = self.htlr("bench --grid 8 --kernel gaussian --repeat 1 --threads 1", ranks,
                               stderr=terminal, environment={"TERM": "xterm"})
            os.write(terminal, b".")
            shown = os.read(screen, 4096)
            self.assertRegex(shown, rb"\r\[ +\d+ s\] building the operator\x1b\[K\r")
            self.assertRegex(result.stdout, r"^unknowns +8\n")


if __name__ == "__main__":
    unittest.main()
