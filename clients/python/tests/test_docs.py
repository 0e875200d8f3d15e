"""Every Python example in the manual."""

import doctest
import os
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from unittest import mock

import residua

from support import ROOT, connect_when_up, has, serve

TUTORIAL = ROOT / "docs/tutorial.md"


class Manual(unittest.TestCase):
    def setUp(self):
        """The manual's default socket and `localhost:7878` stand for a daemon of the test's own."""
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.socket = f"{folder.name}/socket"
        serve(self, self.socket, "--http", "127.0.0.1:0")
        with connect_when_up(self.socket) as r:
            self.http = r.request("ping")["http"]

    def run_page(self, page):
        """Gives the number of examples that ran."""
        runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        names, count = {}, 0
        for kind, code in re.findall(r"^```(python|pycon)\n(.*?)^```", page.read_text(), re.M | re.S):
            code = code.replace("localhost:7878", self.http)
            if any(module in code and not has(module) for module in ("pandas", "jsonrpclib")):
                continue
            if kind == "python":
                exec(code, names)
                continue
            session = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            failed, attempted = runner.run(session, clear_globs=False)
            self.assertEqual(failed, 0)
            names, count = session.globs, count + attempted
        return count

    def work_in(self, folder):
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(folder)

    def test_the_pages_from_the_root(self):
        self.work_in(ROOT)
        count = 0
        for page in {*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")} - {TUTORIAL}:
            with self.subTest(page.name), mock.patch.dict(os.environ, RESIDUA_ADDRESS=self.socket):
                count += self.run_page(page)
        self.assertGreater(count, 15)

    def test_the_tutorial_in_an_empty_folder(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.work_in(folder.name)
        files = re.findall(r"Save this as `(.*?)`.*?^```\w+\n(.*?)^```", TUTORIAL.read_text(), re.M | re.S)
        for name, text in files:
            self.assertEqual(text, (ROOT / "examples/rules" / name).read_text())
            Path(name).write_text(text)
        with mock.patch.object(sys, "path", [folder.name, *sys.path]):
            self.assertGreater(self.run_page(TUTORIAL), 10)

    def test_the_package_docstring(self):
        self.assertEqual(doctest.testmod(residua), (0, 2))

    def test_the_tutorial_comparison(self):
        said = subprocess.check_output(
            [sys.executable, "-B", ROOT / "examples/rules/compare.py", "--orders", "200"], text=True
        )
        self.assertIn("score.map(orders)", said)
