"""What the tests share. They run against the `residua` binary on PATH."""

import importlib.util
import unittest
from pathlib import Path

import residua

ROOT = Path(__file__).resolve().parents[3]
POWER = "let rec main n x = if n = 0 then 1 else x * main (n - 1) x"


def has(*modules):
    return all(importlib.util.find_spec(module) for module in modules)


def needs(*modules):
    return unittest.skipUnless(has(*modules), f"needs {', '.join(modules)}")


class WithDaemon(unittest.TestCase):
    flags = ()

    @classmethod
    def setUpClass(cls):
        cls.r = residua.start(*cls.flags)
        cls.addClassCleanup(cls.r.close)

    def identity(self, ocaml_type, declarations=""):
        return self.r.specialize(f"{declarations}\nlet main (x : {ocaml_type}) = x")

    def failure(self, kind, action, *args, **named):
        with self.assertRaises(kind) as caught:
            action(*args, **named)
        return caught.exception
