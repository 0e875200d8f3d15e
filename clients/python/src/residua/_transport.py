"""Connections to one daemon: JSON lines on a socket, or HTTP. They are pooled, and made again when lost."""

import contextlib
import http.client
import json
import os
import re
import socket
import time
import urllib.parse
from collections.abc import Callable
from typing import Any, TypeVar

from ._errors import BadValue, Busy, ConnectionFailed, Raised, from_json

T = TypeVar("T")

_CONNECT_SECONDS = 10


def _request(method: str, params: bytes) -> bytes:
    # A connection carries one request at a time, so one id does for all.
    return b'{"jsonrpc":"2.0","id":1,"method":%b,"params":%b}\n' % (json.dumps(method).encode(), params)


def _result(reply: bytes) -> Any:
    try:
        message = json.loads(reply)
        if "error" not in message:
            return message["result"]
        error = from_json(message["error"])
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ConnectionError(f"the reply is not JSON-RPC: {reply[:80]!r}") from None
    raise error


class _Lines:
    def __init__(self, endpoint: "Endpoint") -> None:
        url = endpoint.url
        if url.scheme == "tcp":
            self._socket = socket.create_connection((url.hostname, url.port or 0), _CONNECT_SECONDS)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            self._socket = socket.socket(socket.AF_UNIX)
        self._replies = self._socket.makefile("rb")
        try:
            self._socket.settimeout(endpoint.timeout)
            if url.scheme != "tcp":
                self._socket.connect(endpoint.address.removeprefix("unix:"))
            elif endpoint.token:
                self.ask("authenticate", json.dumps({"token": endpoint.token}).encode())
        except BaseException:
            self.close()
            raise

    def ask(self, method: str, params: bytes) -> Any:
        # A daemon that hangs up on a request has often said why first.
        with contextlib.suppress(ConnectionError):
            self._socket.sendall(_request(method, params))
        reply = self._replies.readline()
        if not reply.endswith(b"\n"):
            raise ConnectionError("the daemon closed the connection")
        return _result(reply)

    def post(self, path: str, content_type: str, body: bytes | memoryview) -> bytes:
        raise ValueError("this is not an HTTP address")

    def close(self) -> None:
        self._replies.close()
        self._socket.close()


class _Http:
    def __init__(self, endpoint: "Endpoint") -> None:
        url = endpoint.url
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        self._connection = kind(url.netloc, timeout=endpoint.timeout)
        self._prefix = url.path.rstrip("/").removesuffix("/rpc")
        self._headers = {"Authorization": f"Bearer {endpoint.token}"} if endpoint.token else {}

    def ask(self, method: str, params: bytes) -> Any:
        return _result(self.post("/rpc", "application/json", _request(method, params)))

    def post(self, path: str, content_type: str, body: bytes | memoryview) -> bytes:
        with contextlib.suppress(BrokenPipeError, ConnectionResetError):
            headers = {"Content-Type": content_type, **self._headers}
            self._connection.request("POST", self._prefix + path, body, headers)
        response = self._connection.getresponse()
        reply = response.read()
        if response.status == 200:
            return reply
        if reply.startswith(b"{"):
            _result(reply)
        raise ConnectionError(f"HTTP {response.status} {response.reason}")

    def close(self) -> None:
        self._connection.close()


class Endpoint:
    """Every request may be repeated safely, so one that meets a lost connection or `busy` is sent again."""

    def __init__(self, address: str, token: str | None, timeout: float | None, retry_for: float) -> None:
        self.address, self.token, self.timeout, self.retry_for = address, token, timeout, retry_for
        self.url = urllib.parse.urlsplit(address if "://" in address else "unix:")
        if self.url.scheme not in ("unix", "tcp", "http", "https") or re.fullmatch(r"[^/]*:\d+", address):
            raise ValueError(f"{address!r} is not a socket's path, tcp://HOST:PORT or http://HOST:PORT")
        self.is_http = self.url.scheme.startswith("http")
        self._idle: list[_Lines | _Http] = []
        self._process = os.getpid()
        self._closed = False

    def ask(self, method: str, params: bytes) -> Any:
        return self._persist(lambda connection: connection.ask(method, params))

    def post(self, path: str, content_type: str, body: bytes | memoryview) -> bytes:
        return self._persist(lambda connection: connection.post(path, content_type, body))

    def close(self) -> None:
        self._closed = True
        self._drop_idle()

    def _persist(self, exchange: Callable[[_Lines | _Http], T]) -> T:
        if self._closed:
            raise ConnectionFailed("the client is closed")
        pause, give_up = 0.0, None
        while True:
            try:
                return self._attempt(exchange)
            except (Busy, OSError, http.client.HTTPException) as error:
                give_up = give_up or time.monotonic() + self.retry_for
                # The first retry is free: an idle connection may just have gone stale.
                if isinstance(error, TimeoutError) or (pause and time.monotonic() + pause > give_up):
                    if isinstance(error, Busy):
                        raise
                    raise ConnectionFailed(f"no answer from Residua at {self.address}: {error}") from error
            time.sleep(pause)
            pause = min(2 * pause + 0.01, 0.5)

    def _attempt(self, exchange: Callable[[_Lines | _Http], T]) -> T:
        if self._process != os.getpid():
            # After a fork, the parent still reads from these.
            self._process = os.getpid()
            self._drop_idle()
        try:
            connection = self._idle.pop()
        except IndexError:
            connection = _Http(self) if self.is_http else _Lines(self)
        try:
            result = exchange(connection)
        except (Raised, BadValue):
            self._idle.append(connection)
            raise
        except BaseException as error:
            # After an interrupt, this also tells the daemon to stop working on the request.
            connection.close()
            if isinstance(error, OSError | http.client.HTTPException):
                self._drop_idle()
            raise
        self._idle.append(connection)
        return result

    def _drop_idle(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop().close()
