"""What the daemon, the library and the Python client add to a call."""

import importlib.util
import json
import subprocess
import sys

from report import ROOT, Run, Skipped, timed, verify

SCORE = "let main a b c d e f = if a < b then (c *. d) +. e else sqrt f -. a"


def run(run: Run) -> None:
    run.item("socket", socket)
    run.item("library", library)
    run.item("columns", columns)
    run.item("tutorial", tutorial)


def _probe(run: Run, *arguments: str) -> dict[str, float]:
    """Python is too slow a client for these: its own time would hide the differences."""
    figures: dict[str, float] = json.loads(subprocess.check_output(["residua-probe", *arguments]))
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
    as_json, from_json = run.best(lambda: timed(lambda: score.map(rows)))
    as_columns, from_columns = run.best(lambda: timed(lambda: score.map(table)))
    a, b, c, d, e, f = numbers
    expected = numpy.where(a < b, c * d + e, numpy.sqrt(f) - a).tolist()
    verify("call_batch", from_json, expected)
    verify("the call with columns", from_columns.to_pylist(), expected)
    for what, seconds in [("JSON", as_json), ("columns", as_columns)]:
        run.report.add(
            "service", {"what": f"row of six floats from Python, as {what}", "ns": seconds / count * 1e9}
        )
    run.report.at_least(10, f"`map` of {count:,} rows: JSON / columns", [as_json / as_columns])


def tutorial(run: Run, name: str) -> None:
    command = [
        sys.executable,
        "-B",
        str(ROOT / "examples/rules/compare.py"),
        "--orders",
        "2000" if run.quick else "20000",
    ]
    run.report.texts["tutorial"] = subprocess.check_output(command, text=True)
