"""A specialization, as a Python callable."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from . import _columns, _rows, _tables
from ._errors import (
    BadValue,
    BatchError,
    Busy,
    ConnectionFailed,
    Error,
    LimitExceeded,
    Unauthorized,
    UnknownHandle,
    from_row,
)
from ._values import Decoders

if TYPE_CHECKING:
    from ._client import Client

T = TypeVar("T")

_BATCH_ROWS = 20_000
_COLUMN_ROWS = 250_000


def milliseconds(seconds: float | None) -> int | None:
    return None if seconds is None else math.ceil(seconds * 1000)


class Function:
    """Native code in the daemon. If the daemon has forgotten it, it is specialized again on its next use."""

    def __init__(self, client: "Client", specialize: Callable[[], Any], timeout: float | None) -> None:
        self._client, self._specialize, self.timeout = client, specialize, timeout
        reply = specialize()
        self.handle: str = reply["handle"]
        self.params: dict[str, str] = {param["name"]: param["type"] for param in reply["params"]}
        self.returns: str = reply["returns"]
        self.stats: dict[str, int] = reply["stats"]
        self.warnings: list[str] = reply.get("warnings", [])
        self._decode = Decoders(reply.get("types", {})).of(self.returns)

    def __call__(self, /, *args: Any, **named: Any) -> Any:
        if args and named:
            by_position = dict(zip(self.params, args, strict=False))
            if len(by_position) < len(args) or by_position.keys() & named.keys():
                raise TypeError(f"too many arguments for {self!r}")
            named.update(by_position)
        return self._decode(
            self._ask("call", args=named or args, timeout_ms=milliseconds(self.timeout))["value"]
        )

    def map(self, rows: Any) -> Any:
        """Calls the function on each row, in few requests. If any row fails, raises `BatchError`.

        An iterable of rows gives a list. A pandas frame gives a series, a NumPy array an array and a pyarrow
        table an array; their columns go in binary where they can.
        """
        errors: dict[int, Error] = {}
        table = _tables.recognise(rows, self.params)
        if table is None:
            values = self._map_rows(_rows.arguments(rows, self.params), errors)
        elif (column := self._map_columns(table, errors)) is not None:
            values = table.result_from_arrow(column, self.returns)
        else:
            errors.clear()
            values = table.result_from_list(self._map_rows(table.rows(), errors), self.returns)
        if errors:
            raise BatchError(errors, values) from errors[min(errors)]
        return values

    def measure(self, rows: Any) -> dict[str, Any]:
        """Times these typical rows, specialized and with nothing static, and says when specializing pays."""
        table = _tables.recognise(rows, self.params)
        rows = _rows.arguments(rows, self.params) if table is None else table.rows()
        figures: dict[str, Any] = self._ask("measure", rows=list(rows), timeout_ms=milliseconds(self.timeout))
        return figures

    @property
    def residual(self) -> str:
        """What is left of the program, as OCaml."""
        return self.inspect("ocaml")

    def inspect(self, view: str) -> str:
        """One of `ocaml`, `ir`, `clif`, `asm`, `c` and `decisions`."""
        text: str = self._ask("inspect", show=[view])[view]
        return text

    def release(self) -> None:
        """Frees the native code now. The function can still be called."""
        with contextlib.suppress(UnknownHandle):
            self._client.request("release", handle=self.handle)

    def __repr__(self) -> str:
        params = ", ".join(f"{name}: {ocaml_type}" for name, ocaml_type in self.params.items())
        return f"<residua.Function ({params}) -> {self.returns}>"

    def _with_handle(self, use: Callable[[str], T]) -> T:
        try:
            return use(self.handle)
        except UnknownHandle:
            self.handle = self._specialize()["handle"]
            return use(self.handle)

    def _ask(self, method: str, **params: Any) -> Any:
        return self._with_handle(lambda handle: self._client.request(method, handle=handle, **params))

    def _map_rows(self, rows: Iterable[Any], errors: dict[int, Error]) -> list[Any]:
        values: list[Any] = []

        def send(batch: Sequence[Any]) -> None:
            reply = self._ask("call_batch", rows=batch, timeout_ms=milliseconds(self.timeout))
            for error in reply["errors"]:
                row = len(values) + error["row"]
                errors[row] = from_row(error, row)
            values.extend([None if value is None else self._decode(value) for value in reply["values"]])

        rows = iter(rows)
        while batch := list(itertools.islice(rows, _BATCH_ROWS)):
            _in_parts_that_fit(batch, send)
        return values

    def _map_columns(self, table: _tables.Table, errors: dict[int, Error]) -> Any:
        """An Arrow column of results, or None if this table or this daemon needs JSON."""
        columns = _columns.to_arrow(table, self.returns)
        endpoint = None if columns is None else self._client._http_endpoint()
        if endpoint is None:
            return None
        query = "" if self.timeout is None else f"?timeout_ms={milliseconds(self.timeout)}"
        parts: list[Any] = []

        def send(part: Any) -> None:
            body = _columns.write(part)
            reply = self._with_handle(
                lambda handle: endpoint.post(f"/columns/{handle}{query}", _columns.MEDIA_TYPE, body)
            )
            parts.append(_columns.read(reply, sum(map(len, parts)), errors))

        try:
            for start in range(0, len(columns), _COLUMN_ROWS):
                _in_parts_that_fit(columns[start : start + _COLUMN_ROWS], send)
        except (BadValue, Busy, ConnectionFailed, Unauthorized):
            # JSON takes columns of other types, reports a misfit by its row, and may get through.
            return None
        return _columns.join(parts)


def _in_parts_that_fit(rows: Any, send: Callable[[Any], None]) -> None:
    try:
        send(rows)
    except LimitExceeded as error:
        if len(rows) < 2 or error.limit not in ("request_size", "reply_size"):
            raise
        _in_parts_that_fit(rows[: len(rows) // 2], send)
        _in_parts_that_fit(rows[len(rows) // 2 :], send)
