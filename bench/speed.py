"""For each workload: what specializing costs, what a call then takes beside its peers, and when that pays."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import residua

import back_end
import peers
import workloads
from peers import Timing
from report import Report, Row, Run, mean, timed, verify
from workloads import Workload

_fresh = itertools.count()


def run(run: Run) -> None:
    for workload in workloads.load():
        run.item(workload.name, measure, workload)
    judge(run.report)


def measure(run: Run, name: str, workload: Workload) -> None:
    def specialize_cold() -> tuple[float, residua.Function]:
        # With a new definition, the daemon has seen nothing of the program.
        source = f"{workload.source}\nlet fresh = {next(_fresh)}\n"
        return timed(lambda: run.client.specialize(source, workload.static, entry=workload.entry))

    cost, function = run.best(specialize_cold)
    if workload.recorded:
        verify("the specialization", function(**workload.recorded["args"]), workload.recorded["value"])
    gcc = None
    if by_hand := workload.c:
        gcc = run.attempt(name, lambda: run.best(lambda: peers.gcc(run, by_hand)))
    stats = function.stats
    costs: Row = {"workload": name, "round trip": cost * 1e3}
    costs |= {phase: stats[f"{phase}_us"] / 1e3 for phase in ("check", "specialize", "optimize", "compile")}
    costs |= {"operations": stats["residual_ops"], "code bytes": stats["code_bytes"]}
    if gcc:
        costs |= {"gcc": gcc[0] * 1e3, "gcc / round trip": gcc[0] / cost}
    run.report.add("costs", costs)

    args, kind = list(workload.args(workload.size).values()), function.returns
    contestants: dict[str, Callable[[], Timing | None]] = {
        "nothing static": lambda: ours(
            run, workload, run.client.specialize(workload.source, entry=workload.entry)
        ),
        "C": lambda: gcc and peers.c_function(run, gcc[1], kind, args),
        "our C": lambda: back_end.time(run, workload, function),
        "ocamlopt": lambda: peers.ocaml(run, workload, kind, "ocamlopt", "-inline", "200"),
        "bytecode": lambda: peers.ocaml(run, workload, kind, "ocamlc"),
        "libpcap": lambda: peers.libpcap(run, workload) if "filter" in workload.static else None,
        "LuaJIT": lambda: peers.luajit(run, workload, workload.lua) if workload.lua else None,
    }
    seconds, answer = ours(run, workload, function)
    each = {"specialized": seconds / workload.calls}
    for who, contestant in contestants.items():
        if timing := run.attempt(f"{name}, {who}", contestant):
            verify(who, timing[1], answer)
            each[who] = timing[0] / workload.calls
    record(run.report, workload, cost, each)
    starts = {
        "specialized": cost,
        "nothing static": 0,
        "ocamlopt": 0,
        "bytecode": 0,
        "C": gcc[0] if gcc else 0,
    }
    run.report.curves[name] = {who: (start, each[who]) for who, start in starts.items() if who in each}


def ours(run: Run, workload: Workload, function: residua.Function) -> Timing:
    """One long call, less the same request with no work in it."""

    def call(size: int) -> Timing:
        args: dict[str, Any] = {**workload.static, **workload.args(size)}
        return run.best(lambda: timed(lambda: function(*(args[name] for name in function.params))))

    (seconds, answer), (overhead, _) = call(workload.size), call(0)
    return seconds - min(overhead, seconds / 2), answer


def record(report: Report, workload: Workload, cost: float, each: dict[str, float]) -> None:
    label: Row = {"workload": workload.name}
    report.add("calls", label | {who: seconds * 1e9 for who, seconds in each.items()})
    pairs = [
        ("specialized", "C"),
        ("specialized", "our C"),
        ("ocamlopt", "specialized"),
        ("libpcap", "specialized"),
    ]
    pairs += [("LuaJIT", "specialized"), ("nothing static", "specialized"), ("nothing static", "ocamlopt")]
    ratios: Row = {f"{a} / {b}": each[a] / each[b] if a in each and b in each else None for a, b in pairs}
    report.add("ratios" if workload.recorded else "variants", label | ratios)
    saved = {
        who: each[who] - each["specialized"]
        for who in ("nothing static", "ocamlopt", "bytecode", "libpcap")
        if who in each
    }
    report.add(
        "amortization",
        label | {who: math.ceil(cost / gain) if gain > 0 else "never" for who, gain in saved.items()},
    )


def judge(report: Report) -> None:
    against_c = report.column("ratios", "specialized / C")
    report.at_most(1.5, "specialized / C, geometric mean", against_c, mean)
    report.at_most(3, "specialized / C, worst", against_c)
    for bound, name, target in [
        (20, "ocamlopt / specialized", report.at_least),
        (1.5, "nothing static / ocamlopt", report.at_most),
    ]:
        target(bound, f"{name}, geometric mean", report.column("ratios", name), mean)
    against_pcap = [
        ratio for table in ("ratios", "variants") for ratio in report.column(table, "libpcap / specialized")
    ]
    report.at_least(5, "libpcap / specialized, geometric mean of the filters", against_pcap, mean)
    report.at_least(
        20, "gcc / cold `specialize`, geometric mean", report.column("costs", "gcc / round trip"), mean
    )
    filters = [
        row for row in report.tables.get("amortization", []) if str(row["workload"]).startswith("bpf/")
    ]
    packets = [row["bytecode"] for row in filters if "bytecode" in row]
    report.at_most(
        1000,
        "packets to break even with bytecode, worst filter",
        [n if isinstance(n, int) else math.inf for n in packets],
    )
    if rows := report.tables.get("ratios"):
        columns = {name: report.column("ratios", name) for name in rows[0]}
        report.add(
            "ratios",
            {"workload": "geometric mean"}
            | {name: mean(ratios) for name, ratios in columns.items() if ratios},
        )
