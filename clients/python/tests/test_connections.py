"""Transports, tokens, private daemons and recovery."""

import os
import subprocess
import sys
import tempfile
import threading
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import residua

from support import POWER, WithDaemon, connect_when_up, serve


class Transports(WithDaemon):
    flags = ("--tcp", "127.0.0.1:0", "--max-request-mb", "1")

    def addresses(self):
        ping = self.r.request("ping")
        return [f"tcp://{ping['tcp']}", f"http://{ping['http']}"]

    def each_client(self):
        token = Path(self.r.address).with_name("token").read_text()
        for address in [self.r.address, f"unix:{self.r.address}", *self.addresses()]:
            with self.subTest(address), residua.connect(address, token=token) as r:
                yield r

    def test_each_calls(self):
        for r in self.each_client():
            self.assertEqual(r.specialize(POWER, {"n": 3})(2), 8)

    def test_a_wrong_token_is_refused(self):
        for address in self.addresses():
            self.failure(residua.Unauthorized, residua.connect, address, token="wrong")

    def test_map_stays_within_the_request_limit(self):
        for r in self.each_client():
            length = r.specialize("let main s = String.length s")
            self.assertEqual(length.map(["a" * 30_000] * 100), [30_000] * 100)
            self.assertEqual(
                self.failure(residua.LimitExceeded, length, "a" * 3_000_000).limit, "request_size"
            )

    def test_threads_share_a_client(self):
        square = self.r.specialize(POWER, {"n": 2})
        with ThreadPoolExecutor(8) as threads:
            self.assertEqual(list(threads.map(square, range(2000))), [x * x for x in range(2000)])

    def test_a_forked_child_has_its_own_connections(self):
        square = self.r.specialize(POWER, {"n": 2})
        child = os.fork()
        numbers = range(child % 1000, child % 1000 + 300)
        try:
            right = all(square(x) == x * x for x in numbers)
        except BaseException:
            right = False
        if child == 0:
            self.r.close()
            os._exit(0 if right else 1)
        self.assertEqual((right, os.waitpid(child, 0)[1], square(3)), (True, 0, 9))


class Lifetimes(unittest.TestCase):
    def test_nobody_listening(self):
        with (
            self.assertRaisesRegex(residua.ConnectionFailed, "nowhere"),
            tempfile.TemporaryDirectory() as folder,
        ):
            residua.connect(f"{folder}/nowhere")

    def test_an_address_without_its_scheme(self):
        self.assertRaisesRegex(ValueError, "tcp://HOST:PORT", residua.connect, "localhost:0")

    def test_a_daemon_that_cannot_start_says_why(self):
        with self.assertRaisesRegex(residua.ConnectionFailed, "--no-such-flag"):
            residua.start("--no-such-flag")
        with self.assertRaisesRegex(residua.ConnectionFailed, "PATH"):
            residua.start(binary="no-such-binary")

    def test_closing_stops_the_daemon(self):
        with residua.start() as r:
            f = r.specialize(POWER)
        self.assertFalse(Path(r.address).parent.exists())
        self.assertRaises(residua.ConnectionFailed, f, 1, 1)

    def test_the_daemon_ends_with_a_process_that_dies(self):
        script = "import os, residua; r = residua.start(); print(r.address, flush=True); os._exit(1)"
        with tempfile.TemporaryDirectory() as folder:
            environment = {**os.environ, "TMPDIR": folder}
            address = subprocess.run(
                [sys.executable, "-c", script], env=environment, capture_output=True, text=True
            ).stdout.strip()
            self.assertTrue(address.startswith(folder))
            with self.assertRaises(residua.ConnectionFailed):
                for _ in range(600):
                    residua.connect(address).close()
                    time.sleep(0.05)

    def test_functions_outlive_a_daemon_that_forgets_them(self):
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/socket"
            first = serve(self, path)
            with connect_when_up(path) as r:
                static = {"n": 3}
                cube, square = r.specialize(POWER, static), r.define(POWER + " + 0").specialize({"n": 2})
                static["n"] = 4
                first.kill()
                first.wait()
                threading.Timer(0.2, serve, [self, path]).start()
                self.assertEqual((square.map([3]), cube(2)), ([9], 8))
