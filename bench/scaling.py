"""How the cost of specializing grows with the guest, and with unrolling."""

import itertools
import json
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from report import ROOT, Report, Row, Run, verify
from workloads import FOLDER

# Budgets that let a loop be unrolled whole.
UNROLL_ALL = {"unroll_ops": 1_000_000, "residual_ops": 1_000_000}
# Limits that allow those budgets, and the largest guests on a slow machine.
FLAGS = ["--max-residual-ops", "1000000", "--max-compile-ms", "120000"]

_PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def _bin(operator: str, left: Any, right: Any) -> Any:
    operands = [
        {"Int": x} if isinstance(x, int) else {"Var": x} if isinstance(x, str) else x for x in (left, right)
    ]
    return {"Bin": [operator, *operands]}


def _imp(body: list[Any], variables: list[str]) -> dict[str, Any]:
    return {
        "program": {
            "input": "n",
            "locals": ["s", *variables],
            "body": {"Block": body},
            "output": {"Var": "s"},
        }
    }


def imp_branches(count: int) -> dict[str, Any]:
    def branch(i: int) -> Any:
        return {
            "If": [
                _bin("Less", _bin("Mul", "n", i), "s"),
                {"Assign": ["s", _bin("Sub", "s", i)]},
                {"Assign": ["s", _bin("Add", "s", "n")]},
            ]
        }

    return _imp([branch(i % 7) for i in range(count)], [])


def imp_nest(depth: int) -> dict[str, Any]:
    counters = [f"i{level}" for level in range(depth)]
    body: list[Any] = [{"Assign": ["s", _bin("Add", "s", counters[0])]}]
    for i in counters:
        step = {"Assign": [i, _bin("Add", i, 1)]}
        body = [{"Assign": [i, {"Int": 0}]}, {"While": [_bin("Less", i, "n"), {"Block": [*body, step]}]}]
    return _imp(body, counters)


def stackvm_branches(count: int) -> dict[str, Any]:
    code: list[Any] = []
    for i in range(count):
        code += [{"Load": 1}, {"Push": 3 * i}, "Less", {"JumpIfZero": len(code) + 8}]
        code += [{"Load": 1}, {"Load": 0}, "Add", {"Store": 1}]
    return {"code": [{"Load": 0}, {"Store": 1}, *_shifted(code, 2), {"Load": 1}, "Halt"]}


def _shifted(code: list[Any], by: int) -> list[Any]:
    return [
        {k: v + by if k.startswith("Jump") else v for k, v in i.items()} if isinstance(i, dict) else i
        for i in code
    ]


def stackvm_nest(depth: int) -> dict[str, Any]:
    code: list[Any] = [{"Load": 1}, {"Load": 2}, "Add", {"Store": 1}]
    for i in range(2, 2 + depth):
        step = [{"Load": i}, {"Push": 1}, "Add", {"Store": i}, {"Jump": 2}]
        test = [{"Push": 0}, {"Store": i}, {"Load": i}, {"Load": 0}, "Less", {"JumpIfZero": len(code) + 11}]
        code = [*test, *_shifted(code, 6), *step]
    return {"code": [*code, {"Load": 1}, "Halt"]}


def bpf_branches(count: int) -> dict[str, Any]:
    """Adds to X for each of many bytes that has some value."""
    code = []
    for i in range(count):
        code += [(0x30, 0, 0, i % 40), (0x15, 0, 3, i % 5), (0x87, 0, 0, 0), (0x04, 0, 0, i), (0x07, 0, 0, 0)]
    code += [(0x87, 0, 0, 0), (0x16, 0, 0, 0)]
    return {
        "filter": [dict(zip(("code", "jt", "jf", "k"), instruction, strict=True)) for instruction in code]
    }


def run(run: Run) -> None:
    sizes = [200, 2000] if run.quick else [200, 2000, 20_000]
    run.item("imp/branches", grow, imp_branches, sizes, {"n": 5})
    run.item("stackvm/branches", grow, stackvm_branches, sizes, {"input": 5})
    run.item("bpf/branches", grow, bpf_branches, sizes, {"packet": "\0\1\2\3" * 10})
    run.item("imp/nested loops", grow, imp_nest, [1, 3, 6, 12], {"n": 2})
    run.item("stackvm/nested loops", grow, stackvm_nest, [1, 3, 6, 12], {"input": 2})
    arrays = {"a": list(range(4000)), "b": list(range(7, 4007))}
    run.item("unrolling/dot product", unroll, "dot.ml", arrays)
    run.item("unrolling/polynomial", unroll, "horner.ml", {"x": 0.5})
    judge(run.report)


def judge(report: Report) -> None:
    def growths(column: str) -> list[float]:
        rows = zip(report.tables.get("scaling", []), report.column("scaling", column), strict=True)
        return [
            after / before
            for (small, before), (large, after) in itertools.pairwise(rows)
            if small["guest"] == large["guest"] and str(small["guest"]).endswith("branches")
        ]

    report.at_most(15, "time to specialize ten times the branches, worst", growths("specialize"))
    whole = growths("with passes and compiling")
    report.at_most(15, "time to specialize and compile ten times the branches, worst", whole)
    report.at_most(15, "memory for ten times the branches, worst", growths("peak MB"))
    unrolling = report.column("unrolling", "growth")
    report.at_most(13, "time to specialize and compile ten times the unrolling, worst", unrolling)


def _compile(
    run: Run, source: str, static: dict[str, Any], args: dict[str, Any], options: dict[str, int]
) -> dict[str, int]:
    """The statistics of the fastest of some compilations."""
    program = run.client.define(source)

    def once() -> tuple[float, Any]:
        function = program.specialize(static, options=options)
        verify("the specialization", function(**args), expected)
        function.release()
        return _total_ms(function.stats) / 1e3, function.stats

    expected = program.eval({**static, **args})
    stats: dict[str, int] = run.best(once)[1]
    return stats


def _total_ms(stats: dict[str, int]) -> float:
    return (stats["specialize_us"] + stats["optimize_us"] + stats["compile_us"]) / 1e3


def grow(
    run: Run, name: str, guest: Callable[[int], dict[str, Any]], sizes: list[int], args: dict[str, Any]
) -> None:
    path = FOLDER / f"{name.split('/')[0]}.ml"
    before = None
    for size in sizes:
        stats = _compile(run, path.read_text(), guest(size), args, {})
        row: Row = {"guest": name, "size": size, "operations": stats["residual_ops"], "steps": stats["steps"]}
        row |= {
            "specialize": stats["specialize_us"] / 1e3,
            "growth": before and stats["specialize_us"] / before,
        }
        row |= {
            "with passes and compiling": _total_ms(stats),
            "peak MB": _peak_mb(run, str(path), guest(size), args),
        }
        run.report.add("scaling", row)
        before = stats["specialize_us"]


def _peak_mb(run: Run, path: str, static: dict[str, Any], args: dict[str, Any]) -> float:
    """The resident memory of a `residua run` that does the same."""
    command = ["residua", "run", path, *FLAGS]
    for flag, values in [("--static", static), ("--arg", args)]:
        for name, value in values.items():
            (run.scratch / name).write_text(json.dumps(value))
            command += [flag, f"{name}=@{run.scratch / name}"]
    # A process starts with the peak of the one that made it, so a small one stands between.
    return int(subprocess.check_output([sys.executable, "-S", "-c", _PEAK, *command])) / 1024


def unroll(run: Run, name: str, file: str, args: dict[str, Any]) -> None:
    before = None
    for size in (400, 4000):
        stats = _compile(run, (ROOT / "bench/programs" / file).read_text(), {"n": size}, args, UNROLL_ALL)
        verify("whether it was unrolled", stats["residual_ops"] >= size, True)
        total = _total_ms(stats)
        row: Row = {"program": name.split("/")[1], "terms": size, "operations": stats["residual_ops"]}
        row |= {"specialize and compile": total, "growth": before and total / before}
        run.report.add("unrolling", row)
        before = total
