"""What `prepare` saves where static work dominates, and what it costs where it does not."""

from functools import partial
from typing import Any

import workloads
from report import ROOT, Run, timed, verify


def run(run: Run) -> None:
    source = (ROOT / "bench/programs/static_work.ml").read_text()
    for entry in ("hash", "table", "search"):
        run.item(entry, compare, "static_work", source, entry, {"seed": 12345}, {"x": 77})
    for workload in workloads.load():
        if workload.recorded:
            run.item(
                workload.name,
                compare,
                "prepared",
                workload.source,
                workload.entry,
                workload.static,
                workload.args(1),
            )
    report = run.report
    report.at_least(
        10, "gain from `prepare` where static work dominates, worst", report.column("static_work", "gain")
    )
    slowdowns = [1 / gain for gain in report.column("prepared", "gain")]
    report.at_most(1.1, "time with `prepare` / without on the workloads, worst", slowdowns)


def compare(
    run: Run, name: str, table: str, source: str, entry: str, static: dict[str, Any], args: dict[str, Any]
) -> None:
    plain = run.client.define(source)
    preparing, prepared = timed(lambda: plain.prepare(list(static), entry=entry))
    expected = plain.specialize(entry=entry)(**static, **args)
    fastest = {plain: float("inf"), prepared: float("inf")}
    # The two take turns, so that a slow spell of the machine falls on both.
    for program in [plain, prepared] * 2 * run.rounds:
        seconds, function = timed(partial(program.specialize, static, entry=entry))
        verify("the specialization", function(**args), expected)
        verify(
            "whether there was code to release",
            run.client.request("release", handle=function.handle)["released"],
            True,
        )
        fastest[program] = min(fastest[program], seconds)
    without, with_it = fastest.values()
    run.report.add(
        table,
        {
            "program": name,
            "prepare": preparing * 1e3,
            "without": without * 1e3,
            "with": with_it * 1e3,
            "gain": without / with_it,
        },
    )
