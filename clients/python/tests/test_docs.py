"""Every Python example in the manual, run from the project's root."""

import doctest
import os
import re
import subprocess
import sys
from unittest import mock

import residua

from support import ROOT, WithDaemon, has

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


class Manual(WithDaemon):
    def test_examples(self):
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(ROOT)
        runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        for page in filter(os.path.exists, PAGES):
            names = {}
            with self.subTest(page.name), mock.patch.dict(os.environ, RESIDUA_ADDRESS=self.r.address):
                for kind, code in re.findall(r"^```(python|pycon)\n(.*?)^```", page.read_text(), re.M | re.S):
                    if "pandas" in code and not has("pandas"):
                        continue
                    if kind == "python":
                        exec(code, names)
                    else:
                        session = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
                        self.assertEqual(runner.run(session, clear_globs=False).failed, 0)
                        names = session.globs
        self.assertGreater(runner.tries, 20)

    def test_the_package_docstring(self):
        self.assertEqual(doctest.testmod(residua), (0, 2))

    def test_the_tutorial_quotes_its_files(self):
        tutorial = (ROOT / "docs/tutorial.md").read_text()
        for name in ["slow.py", "rules.ml"]:
            self.assertIn((ROOT / "examples/rules" / name).read_text(), tutorial)

    def test_the_tutorial_comparison(self):
        said = subprocess.check_output(
            [sys.executable, "-B", ROOT / "examples/rules/compare.py", "--orders", "200"], text=True
        )
        self.assertIn("score.map(orders)", said)
