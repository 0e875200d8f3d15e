"""What the tests share. They run against the `residua` binary on PATH."""

import contextlib
import importlib.util
import subprocess
import time
import unittest
from pathlib import Path

import residua

ROOT = Path(__file__).resolve().parents[3]
POWER = "let rec main n x = if n = 0 then 1 else x * main (n - 1) x"


def has(*modules):
    return all(importlib.util.find_spec(module) for module in modules)


def needs(*modules):
    return unittest.skipUnless(has(*modules), f"needs {', '.join(modules)}")


def serve(test, socket, *flags):
    """A daemon without a token, which ends with the test."""
    command = ["residua", "serve", "--socket", socket, "--store", "none", *flags]
    daemon = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    test.addCleanup(daemon.wait)
    test.addCleanup(daemon.kill)
    return daemon


def connect_when_up(socket):
    for _ in range(3000):
        with contextlib.suppress(residua.ConnectionFailed):
            return residua.connect(socket, retry_for=30)
        time.sleep(0.01)
    raise AssertionError("the daemon did not start")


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
