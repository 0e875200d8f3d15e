"""The protocol's errors, as exceptions."""

import re
from collections.abc import Mapping
from typing import Any


class Error(Exception):
    """Anything that Residua refuses or fails to do. `data` is the protocol's own description."""

    def __init__(self, message: str, data: Mapping[str, Any] | None = None) -> None:
        self.message, self.data = message, dict(data or {})
        self.kind: str | None = self.data.get("kind")
        super().__init__(self.data.get("rendered") or message)


class BadRequest(Error):
    """The request itself is malformed."""


class CompileError(Error):
    """The program is rejected: `kind` is `syntax`, `type`, `unsupported` or `binding_time`."""

    @property
    def line(self) -> int | None:
        return self.data.get("line")

    @property
    def column(self) -> int | None:
        return self.data.get("column")


class BadValue(Error, ValueError):
    """An input does not have its parameter's type."""

    @property
    def path(self) -> str | None:
        return self.data.get("path")


class Raised(Error):
    """The program raised an exception."""

    @property
    def exception(self) -> str | None:
        return self.data.get("exception")

    @property
    def payload(self) -> Any:
        return self.data.get("payload")


class LimitExceeded(Error):
    """The request met one of the daemon's limits, such as `time`, `memory` or `stack`."""

    @property
    def limit(self) -> str | None:
        return self.data.get("limit")


class UnknownHandle(Error):
    """The daemon does not know the handle. A `Function` recovers from this by itself."""


class UnknownProgram(Error):
    """The daemon does not know the program id. A `Program` recovers from this by itself."""


class Busy(Error):
    """The daemon stayed overloaded for as long as the client kept trying."""


class Unauthorized(Error):
    """The token is missing or wrong."""


class InternalError(Error):
    """A fault in the daemon or its store."""


class ConnectionFailed(Error, ConnectionError):
    """No daemon answered."""


class BatchError(Error):
    """Some rows of a `map` failed. `errors` has them by row, and `values` the result, with nulls for them."""

    def __init__(self, errors: dict[int, Error], values: Any) -> None:
        first = min(errors)
        super().__init__(f"{len(errors)} of {len(values)} rows failed; row {first}: {errors[first]}")
        self.errors, self.values = errors, values

    def __reduce__(self) -> tuple[Any, ...]:
        return BatchError, (self.errors, self.values)


_BY_KIND: dict[str, type[Error]] = {
    "bad_request": BadRequest,
    "syntax": CompileError,
    "type": CompileError,
    "unsupported": CompileError,
    "binding_time": CompileError,
    "bad_value": BadValue,
    "exception": Raised,
    "limit": LimitExceeded,
    "unknown_handle": UnknownHandle,
    "unknown_program": UnknownProgram,
    "busy": Busy,
    "unauthorized": Unauthorized,
    "internal": InternalError,
}


def from_json(error: Mapping[str, Any]) -> Error:
    data = error.get("data") or {}
    return _BY_KIND.get(data.get("kind", ""), Error)(error.get("message", ""), data)


def from_row(error: Mapping[str, Any], row: int) -> Error:
    """The daemon counts rows from the start of its request, and the caller from the start of the table."""

    def renumbered(text: str) -> str:
        return re.sub(r"^rows\[\d+\]", f"rows[{row}]", text)

    data = dict(error.get("data") or {})
    if "path" in data:
        data["path"] = renumbered(data["path"])
    return from_json({"message": renumbered(error.get("message", "")), "data": data})
