"""What the daemon, the library and the Python client add to a call."""

import contextlib
import http.client
import importlib.util
import io
import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from peers import require
from report import ROOT, Run, Skipped, timed, verify

SCORE = "let main a b c d e f = if a < b then (c *. d) +. e else sqrt f -. a"
ARROW = "application/vnd.apache.arrow.stream"
# As JSON, this many rows fit the default limit on a request.
REQUEST_ROWS = 250_000


def run(run: Run) -> None:
    run.item("socket", socket)
    run.item("library", library)
    run.item("columns", columns)
    run.item("tutorial", tutorial)


def _probe(run: Run, *arguments: str) -> dict[str, float]:
    """Python is too slow a client for these: its own time would hide the differences."""
    figures: dict[str, float] = json.loads(subprocess.check_output([require("residua-probe"), *arguments]))
    for what, nanoseconds in figures.items():
        run.report.add("service", {"what": what, "ns": nanoseconds})
    return figures


def socket(run: Run, name: str) -> None:
    ns, report = _probe(run, "socket", run.client.address), run.report
    report.at_most(1.3, "`call` / `ping`", [ns["call"] / ns["ping"]])
    report.at_most(1.3, "cached `specialize` / `ping`", [ns["cached specialize"] / ns["ping"]])
    report.at_least(0.5, "rate of pipelined calls / pings", [ns["pipelined ping"] / ns["pipelined call"]])
    report.at_most(
        2,
        "`call_batch` of 10,000 rows / serde_json",
        [ns["row of call_batch"] / ns["row through serde_json"]],
    )


def library(run: Run, name: str) -> None:
    run.report.at_most(20, "ns for a whole in-process call of `x + 1`", _probe(run, "library").values())


def columns(run: Run, name: str) -> None:
    for module in ("numpy", "pyarrow"):
        if importlib.util.find_spec(module) is None:
            raise Skipped(f"{module} is not installed")
    import numpy
    import pyarrow

    count = 100_000 if run.quick else 1_000_000
    score = run.client.specialize(SCORE)
    numbers = numpy.random.default_rng(1).random((6, count))
    table, rows = pyarrow.table(list(numbers), names=list(score.params)), numbers.T.tolist()
    a, b, c, d, e, f = numbers
    expected = numpy.where(a < b, c * d + e, numpy.sqrt(f) - a).tolist()

    def through_map(rows: Any) -> float:
        seconds, values = run.best(lambda: timed(lambda: score.map(rows)))
        verify("`map`", numpy.asarray(values).tolist(), expected)
        return seconds

    def posted(
        path: str, media_type: str, bodies: list[bytes], read: Callable[[bytes], list[float]]
    ) -> float:
        seconds, replies = run.best(
            lambda: timed(lambda: [_post(run, path, media_type, it) for it in bodies])
        )
        verify(path, [value for reply in replies for value in read(reply)], expected)
        return seconds

    def as_json(start: int) -> bytes:
        params = {"handle": score.handle, "rows": rows[start : start + REQUEST_ROWS]}
        return json.dumps({"jsonrpc": "2.0", "id": 1, "method": "call_batch", "params": params}).encode()

    def as_arrow(start: int) -> bytes:
        sink = io.BytesIO()
        with pyarrow.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table[start : start + REQUEST_ROWS])
        return sink.getvalue()

    def from_json(reply: bytes) -> Any:
        return json.loads(reply)["result"]["values"]

    def from_arrow(reply: bytes) -> Any:
        return pyarrow.ipc.open_stream(reply).read_all()["value"].to_pylist()

    starts = range(0, count, REQUEST_ROWS)
    times = {
        "over HTTP": (
            posted("/rpc", "application/json", list(map(as_json, starts)), from_json),
            posted(f"/columns/{score.handle}", ARROW, list(map(as_arrow, starts)), from_arrow),
        ),
        "through `map`": (through_map(rows), through_map(table)),
    }
    for way, (batches, streams) in times.items():
        for form, seconds in [("JSON", batches), ("columns", streams)]:
            what = f"row of six floats {way}, as {form}"
            run.report.add("service", {"what": what, "ns": seconds / count * 1e9})
        run.report.at_least(10, f"{count:,} rows {way}: JSON / columns", [batches / streams])


def _post(run: Run, path: str, media_type: str, body: bytes) -> bytes:
    token = Path(run.client.address).with_name("token").read_text()
    with contextlib.closing(http.client.HTTPConnection(run.client.request("ping")["http"])) as daemon:
        daemon.request("POST", path, body, {"Content-Type": media_type, "Authorization": f"Bearer {token}"})
        response = daemon.getresponse()
        verify(f"the status of {path}", response.status, 200)
        return response.read()


def tutorial(run: Run, name: str) -> None:
    script, orders = ROOT / "examples/rules/compare.py", "2000" if run.quick else "20000"
    said = subprocess.check_output([sys.executable, "-B", script, "--orders", orders], text=True)
    run.report.texts["tutorial"] = said
