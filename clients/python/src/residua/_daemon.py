"""A private daemon, which lives as long as its client."""

import os
import secrets
import shutil
import subprocess
import tempfile
import time
import weakref
from pathlib import Path

from ._client import Client
from ._errors import ConnectionFailed
from ._transport import Endpoint

_START_SECONDS = 30
_STOP_SECONDS = 2


def start(*flags: str, binary: str | os.PathLike[str] = "residua") -> Client:
    """Starts a daemon of our own, with more `flags` for `residua serve`.

    It stops when the client is closed or this process ends.
    """
    program = shutil.which(os.fspath(binary))
    if program is None:
        raise ConnectionFailed(f"cannot find `{binary}`: put it on PATH, or give its path as `binary`")
    folder = Path(tempfile.mkdtemp(prefix="residua-"))
    # HTTP carries columns. Other users of the machine can reach its port, hence the token.
    token = secrets.token_hex(16)
    (folder / "token").write_text(token)
    command = [program, "serve", "--exit-with-stdin", "--socket", f"{folder}/socket"]
    command += ["--token-file", f"{folder}/token", *flags]
    for flag, default in [("--http", "127.0.0.1:0"), ("--store", "none")]:
        if not any(given.partition("=")[0] == flag for given in flags):
            command += [flag, default]
    with open(folder / "log", "wb") as log:
        # In its own session, Ctrl-C in a terminal interrupts a call and spares the daemon.
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
        )

    endpoint = Endpoint(f"{folder}/socket", token, timeout=None, retry_for=0)
    stop = weakref.finalize(endpoint, _stop, process, folder, os.getpid())
    give_up = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < give_up:
        try:
            endpoint.ask("ping", b"{}")
        except ConnectionFailed:
            time.sleep(0.002)
        else:
            endpoint.retry_for = 5
            return Client(endpoint, stop)
    said = (folder / "log").read_text(errors="replace").strip()
    stop()
    raise ConnectionFailed(f"`{binary} serve` did not start: {said}")


def _stop(process: "subprocess.Popen[bytes]", folder: Path, owner: int) -> None:
    if os.getpid() != owner:
        # A forked child lets go of its parent's daemon.
        if process.stdin:
            process.stdin.close()
        process.poll()
        return
    process.terminate()
    try:
        process.communicate(timeout=_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    shutil.rmtree(folder, ignore_errors=True)
