"""Our own residual, through the C back end and gcc."""

import ctypes
import struct
from typing import Any

import residua

import peers
from report import Run, WrongAnswer, timed
from workloads import Workload

# Far more than a `residua_context` takes. Its first two words are the limits on heap and stack.
_CONTEXT_WORDS = 512
_HEAP_LIMIT = 2 << 30


def _word(value: Any, objects: list[Any]) -> bytes:
    """A `residua_value`. What it points to stays alive in `objects`."""
    if isinstance(value, int | float):
        return struct.pack("q" if isinstance(value, int) else "d", value)
    if isinstance(value, list):
        length, body = len(value), b"".join(_word(item, objects) for item in value)
    else:
        body = value.encode() if isinstance(value, str) else bytes.fromhex(value["hex"])
        length = len(body)
    objects.append(ctypes.create_string_buffer(struct.pack("q", length) + body))
    return struct.pack("P", ctypes.addressof(objects[-1]))


def _answer(word: bytes, ocaml_type: str) -> Any:
    (value,) = struct.unpack({"int": "q", "float": "d", "string": "P"}[ocaml_type], word)
    if ocaml_type != "string":
        return value
    return ctypes.string_at(value + 8, ctypes.c_int64.from_address(value).value).decode()


def time(run: Run, workload: Workload, function: residua.Function) -> peers.Timing:
    source = run.scratch / "residual.c"
    source.write_text(function.inspect("c"))
    library = ctypes.CDLL(str(peers.gcc(run, source, "-lm")[1]))
    objects: list[Any] = []
    given = workload.args(workload.size)
    args = ctypes.create_string_buffer(b"".join(_word(given[name], objects) for name in function.params))
    context, result = (ctypes.c_uint64 * _CONTEXT_WORDS)(_HEAP_LIMIT), ctypes.create_string_buffer(8)

    def once() -> peers.Timing:
        seconds, status = timed(lambda: library.residua_run(context, args, result))
        if status != 0:
            raise WrongAnswer(f"the C residual ended with status {status}")
        answer = _answer(result.raw, function.returns)
        library.residua_release(context)
        return seconds, answer

    return run.best(once)
