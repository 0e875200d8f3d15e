"""Client for Residua: send a program and the inputs that you know, and call what is left as native code.

>>> import residua
>>> with residua.start() as r:
...     cube = r.specialize("let rec main n x = if n = 0 then 1 else x * main (n - 1) x", static={"n": 3})
...     cube(2)
8
"""

from ._client import Client, Program, connect
from ._daemon import start
from ._errors import (
    BadRequest,
    BadValue,
    BatchError,
    Busy,
    CompileError,
    ConnectionFailed,
    Error,
    InternalError,
    LimitExceeded,
    Raised,
    Unauthorized,
    UnknownHandle,
    UnknownProgram,
)
from ._function import Function

__all__ = [
    "BadRequest",
    "BadValue",
    "BatchError",
    "Busy",
    "Client",
    "CompileError",
    "ConnectionFailed",
    "Error",
    "Function",
    "InternalError",
    "LimitExceeded",
    "Program",
    "Raised",
    "Unauthorized",
    "UnknownHandle",
    "UnknownProgram",
    "connect",
    "start",
]
