"""For each workload: what specializing costs, what a call then takes beside its peers, and when that pays."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import residua

import back_end
import peers
import workloads
from peers import Timing
from report import Report, Row, Run, figure, mean, timed, verify
from workloads import Workload

INTERPRETERS = ["nothing static", "ocamlopt", "bytecode", "libpcap"]
RATIOS = [
    ("specialized", "C"),
    ("specialized", "our C"),
    ("ocamlopt", "specialized"),
    ("libpcap", "specialized"),
    ("LuaJIT", "specialized"),
    ("nothing static", "specialized"),
    ("nothing static", "ocamlopt"),
]
# A smaller gap is within the noise.
LOSS = 1.15

_fresh = itertools.count()


def run(run: Run) -> None:
    for workload in workloads.load():
        run.item(workload.name, measure, workload)
    headlines(run.report)
    judge(run.report)


def measure(run: Run, name: str, workload: Workload) -> None:
    cold, function = run.best(partial(specialize_source, run, workload))
    cost, _ = run.best(partial(specialize_guest, run.client.define(workload.source), workload))
    if workload.recorded:
        verify("the specialization", function(**workload.recorded["args"]), workload.recorded["value"])
    gcc = run.attempt(name, partial(run.best, partial(peers.gcc, run, workload.c))) if workload.c else None

    stats = function.stats
    costs: Row = {"workload": name, "from source": cold * 1e3, "by id": cost * 1e3}
    costs |= {phase: stats[f"{phase}_us"] / 1e3 for phase in ("check", "specialize", "optimize", "compile")}
    costs |= {"operations": stats["residual_ops"], "code bytes": stats["code_bytes"]}
    if gcc:
        costs |= {"gcc": gcc[0] * 1e3, "gcc / from source": gcc[0] / cold}
    run.report.add("costs", costs)

    args, kind = list(workload.args(workload.size).values()), function.returns
    generic = run.client.specialize(workload.source, entry=workload.entry)
    contestants: dict[str, Callable[[], Timing | None]] = {
        "nothing static": lambda: ours(run, workload, generic),
        "C": lambda: peers.c_function(run, gcc[1], kind, args) if gcc else None,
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
    record_calls(run.report, workload, each)
    record_amortization(run.report, name, each, cost, cold, gcc[0] if gcc else 0)


def specialize_source(run: Run, workload: Workload) -> tuple[float, residua.Function]:
    # With a new definition, the daemon has seen nothing of the program.
    source = f"{workload.source}\nlet fresh = {next(_fresh)}\n"
    return timed(lambda: run.client.specialize(source, workload.static, entry=workload.entry))


def specialize_guest(program: residua.Program, workload: Workload) -> tuple[float, residua.Function]:
    # With a new budget, it is a new specialization of a program that the daemon knows.
    options = {"memory": (64 << 20) + next(_fresh)}
    return timed(lambda: program.specialize(workload.static, entry=workload.entry, options=options))


def ours(run: Run, workload: Workload, function: residua.Function) -> Timing:
    """One long call, less the same request with no work in it."""

    def call(size: int) -> Timing:
        args: dict[str, Any] = {**workload.static, **workload.args(size)}
        return run.best(lambda: timed(lambda: function(*(args[name] for name in function.params))))

    (seconds, answer), (overhead, _) = call(workload.size), call(0)
    return seconds - min(overhead, seconds / 2), answer


def record_calls(report: Report, workload: Workload, each: dict[str, float]) -> None:
    label: Row = {"workload": workload.name}
    report.add("calls", label | {who: seconds * 1e9 for who, seconds in each.items()})
    ratios: Row = {f"{a} / {b}": each[a] / each[b] if a in each and b in each else None for a, b in RATIOS}
    report.add("ratios" if workload.recorded else "variants", label | ratios)
    pairs = [("specialized", who) for who in each if who != "our C"] + [("nothing static", "ocamlopt")]
    for own, peer in pairs:
        if own in each and peer in each and (behind := each[own] / each[peer]) > LOSS:
            report.add("losses", label | {"ours": own, "against": peer, "times as long": behind})


def record_amortization(
    report: Report, name: str, each: dict[str, float], cost: float, cold: float, gcc: float
) -> None:
    def calls(cost: float, who: str) -> int | str:
        gain = each[who] - each["specialized"]
        return math.ceil(cost / gain) if gain > 0 else "never"

    row: Row = {"workload": name, **{who: calls(cost, who) if who in each else None for who in INTERPRETERS}}
    row["bytecode, from source"] = calls(cold, "bytecode") if "bytecode" in each else None
    report.add("amortization", row)
    starts = {"specialized": cost, "nothing static": 0, "ocamlopt": 0, "bytecode": 0, "C": gcc}
    report.curves[name] = {who: (start, each[who]) for who, start in starts.items() if who in each}


def judge(report: Report) -> None:
    ratios = partial(report.column, "ratios")
    report.at_most(1.5, "specialized / C, geometric mean", ratios("specialized / C"), mean)
    report.at_most(3, "specialized / C, worst", ratios("specialized / C"))
    report.at_least(20, "ocamlopt / specialized, geometric mean", ratios("ocamlopt / specialized"), mean)
    report.at_least(5, "libpcap / specialized, geometric mean of the filters", _against_pcap(report), mean)
    generic = ratios("nothing static / ocamlopt")
    report.at_most(1.5, "nothing static / ocamlopt, geometric mean", generic, mean)
    against_gcc = report.column("costs", "gcc / from source")
    report.at_least(20, "gcc / `specialize` from source, geometric mean", against_gcc, mean)
    packets = _packets(report)
    report.at_most(1000, "packets to break even with bytecode, geometric mean of the filters", packets, mean)
    report.at_most(1000, "packets to break even with bytecode, worst filter", packets)

    if rows := report.tables.get("ratios", []):
        means: Row = {name: mean(ratios(name)) for name in rows[0] if ratios(name)}
        report.add("ratios", {"workload": "geometric mean", **means})


def headlines(report: Report) -> None:
    """The few figures that the README gives."""
    ratios = partial(report.column, "ratios")
    for what, values, phrase in [
        ("specialized code, against the guest written in C", ratios("specialized / C"), "{} times the time"),
        ("against the same interpreter under ocamlopt", ratios("ocamlopt / specialized"), "{} times as fast"),
        ("packet filters, against libpcap", _against_pcap(report), "{} times as fast"),
        ("with nothing static, against ocamlopt", ratios("nothing static / ocamlopt"), "{} times the time"),
        ("from source to native code, round trip", report.column("costs", "from source"), "{} ms"),
        ("a filter pays off against OCaml bytecode after", _packets(report), "{} packets"),
    ]:
        if values:
            report.add("headlines", {"what": what, "geometric mean": phrase.format(figure(mean(values)))})


def _against_pcap(report: Report) -> list[float]:
    return [
        ratio for table in ("ratios", "variants") for ratio in report.column(table, "libpcap / specialized")
    ]


def _packets(report: Report) -> list[float]:
    """For each filter, how many it takes to break even with bytecode."""
    rows = report.tables.get("amortization", [])
    counts = [row["bytecode"] for row in rows if str(row["workload"]).startswith("bpf/")]
    return [count if isinstance(count, int) else math.inf for count in counts if count]
