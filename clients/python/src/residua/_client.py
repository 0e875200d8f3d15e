"""A client of one daemon, and the programs that it has defined there."""

import codecs
import os
import re
import urllib.parse
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ._errors import UnknownProgram
from ._function import Function, milliseconds
from ._transport import Endpoint
from ._values import Decoders, dumps, result_type

# OCaml text, the path of a file that holds it, or a JSON term.
Source = str | bytes | os.PathLike[str] | Mapping[str, Any]

_Self = TypeVar("_Self", bound="Client")


def _members(source: Source) -> dict[str, Any]:
    if isinstance(source, os.PathLike):
        source = Path(source).read_bytes()
    if isinstance(source, bytes):
        has_utf16_mark = source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return {"source": source.decode("utf-16" if has_utf16_mark else "utf-8-sig")}
    if isinstance(source, str) and re.fullmatch(r"\S+\.ml", source):
        raise ValueError(f"a string is the program's text: to read that file, pass Path({source!r})")
    return {"source" if isinstance(source, str) else "term": source}


def _params(members: Mapping[str, Any]) -> bytes:
    return dumps({name: value for name, value in members.items() if value is not None})


class Client:
    """Made by `connect` or `start`. Threads may share one, and it may be used after a fork."""

    def __init__(self, endpoint: Endpoint, on_close: Callable[[], object] = lambda: None) -> None:
        self._endpoint, self._on_close = endpoint, on_close
        self._http: Endpoint | None = None

    @property
    def address(self) -> str:
        return self._endpoint.address

    def specialize(
        self,
        source: Source,
        static: Mapping[str, Any] | None = None,
        *,
        entry: str = "main",
        options: Mapping[str, int] | None = None,
        timeout: float | None = None,
    ) -> Function:
        """Compiles `entry` for the inputs in `static`. `timeout` bounds each later call, in seconds."""
        params = _params({**_members(source), "entry": entry, "static": static, "options": options})
        return Function(self, lambda: self._endpoint.ask("specialize", params), timeout)

    def define(self, source: Source) -> "Program":
        """Checks a program once, for many specializations."""
        return Program(self, _members(source))

    def request(self, method: str, /, **params: Any) -> Any:
        """Any method of the protocol. The result is its plain JSON."""
        return self._endpoint.ask(method, _params(params))

    def close(self) -> None:
        """Closes the connections, and stops the daemon if `start` made it."""
        self._endpoint.close()
        if self._http:
            self._http.close()
        self._on_close()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<residua.Client {self.address}>"

    def _http_endpoint(self) -> Endpoint | None:
        """Where the same daemon serves HTTP, if it does and that is on the host that we reach it by."""
        own = self._endpoint
        if own.is_http:
            return own
        announced = urllib.parse.urlsplit("//" + self.request("ping").get("http", ""))
        host = announced.hostname
        if host in ("0.0.0.0", "::"):
            host = own.url.hostname or "localhost"
        if host is None or own.url.hostname not in (None, host):
            return None
        address = f"http://[{host}]:{announced.port}" if ":" in host else f"http://{host}:{announced.port}"
        if self._http is None or self._http.address != address:
            if self._http:
                self._http.close()
            self._http = Endpoint(address, own.token, own.timeout, retry_for=0)
        return self._http


class Program:
    """A checked program, which later requests name by its id. A daemon that forgets it is told again."""

    def __init__(
        self, client: Client, members: dict[str, Any], static_names: list[str] | None = None
    ) -> None:
        self._client, self._members, self._static_names = client, members, static_names
        self._define()

    def _define(self) -> None:
        defined = self._client.request("define", **{k: v for k, v in self._members.items() if k != "entry"})
        self.functions: dict[str, str] = defined["functions"]
        if self._static_names is not None:
            defined = self._client.request("prepare", **self._members, static_names=self._static_names)
        self.id: str = defined["program"]

    def _ask(self, method: str, params: bytes) -> Any:
        try:
            return self._client._endpoint.ask(method, params)
        except UnknownProgram:
            self._define()
            return self._client._endpoint.ask(method, params)

    def prepare(self, static_names: Sequence[str], *, entry: str = "main") -> "Program":
        """The same program, ready to be specialized faster to many values of these parameters."""
        return Program(self._client, {**self._members, "entry": entry}, list(static_names))

    def specialize(
        self,
        static: Mapping[str, Any] | None = None,
        *,
        entry: str | None = None,
        options: Mapping[str, int] | None = None,
        timeout: float | None = None,
    ) -> Function:
        """As `Client.specialize`."""
        entry = entry or self._members.get("entry")
        params = _params({"program": self.id, "entry": entry, "static": static, "options": options})
        return Function(self._client, lambda: self._ask("specialize", params), timeout)

    def eval(
        self, args: Sequence[Any] | Mapping[str, Any], *, entry: str = "main", timeout: float | None = None
    ) -> Any:
        """Runs `entry` in the reference interpreter. Nothing is compiled."""
        params = {"program": self.id, "entry": entry, "args": args, "timeout_ms": milliseconds(timeout)}
        value = self._ask("eval", _params(params))["value"]
        return Decoders({}).of(result_type(self.functions.get(entry, "")))(value)


def default_address() -> str:
    if address := os.environ.get("RESIDUA_ADDRESS"):
        return address
    if folder := os.environ.get("XDG_RUNTIME_DIR"):
        return f"{folder}/residua.sock"
    return f"{os.environ.get('XDG_CACHE_HOME') or Path.home() / '.cache'}/residua/socket"


def connect(
    address: str | os.PathLike[str] | None = None,
    *,
    token: str | None = None,
    timeout: float | None = None,
    retry_for: float = 5.0,
) -> Client:
    """Connects to a running daemon: a socket's path, `tcp://HOST:PORT` or `http://HOST:PORT`.

    The address and the token default to those of the command line. `timeout` bounds the wait for each reply.
    While the daemon is away or busy, a request is repeated for `retry_for` seconds.
    """
    address = default_address() if address is None else os.fspath(address)
    endpoint = Endpoint(address, token or os.environ.get("RESIDUA_TOKEN"), timeout, retry_for=0)
    endpoint.ask("ping", b"{}")
    endpoint.retry_for = retry_for
    return Client(endpoint)
