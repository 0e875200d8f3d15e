"""Measures Residua against its peers and its targets. Every answer is verified."""

import argparse
import datetime
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import residua

import plot
import scaling
import service
import speed
import staging
from report import ROOT, Report, Run

PARTS = {"speed": speed.run, "scaling": scaling.run, "prepare": staging.run, "service": service.run}


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{model[1] if model else 'unknown processor'}, {os.cpu_count()} cores, {datetime.date.today()}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    parser.add_argument(
        "--only", default="", help="a pattern for names such as speed/bpf/http, scaling, prepare or service"
    )
    parser.add_argument(
        "--quick", action="store_true", help="fewer rounds, and no largest guests: for trying things"
    )
    parser.add_argument(
        "--out", type=Path, default=ROOT / "target/bench", help="for the tables, the JSON and the plot"
    )
    parser.add_argument("--update-docs", action="store_true", help="put the figures into the manual")
    parser.add_argument(
        "--strict", action="store_true", help="fail if a target is missed, as for a wrong answer"
    )
    options = parser.parse_args()
    if options.update_docs and (options.only or options.quick):
        parser.error("--update-docs needs a whole run")

    report = Report(describe_machine())
    # The daemon records handles in a file, as it does by default.
    with tempfile.TemporaryDirectory() as scratch, residua.start("--store", f"{scratch}/store") as client:
        for name, part in PARTS.items():
            part(Run(name, client, report, Path(scratch), re.compile(options.only), options.quick))
    if not (report.tables or report.texts or report.failures or report.skipped):
        parser.error(f"nothing matches {options.only!r}")

    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "results.md").write_text(report.markdown())
    (options.out / "results.json").write_text(report.json())
    (options.out / "amortization.svg").write_text(plot.svg(report.curves))
    print(f"\n{report.markdown()}\nWritten to {options.out}")
    if options.update_docs and not report.failures:
        report.fill_in(ROOT / "docs/performance.md")
        report.fill_in(ROOT / "docs/tutorial.md")
        shutil.copy(options.out / "amortization.svg", ROOT / "docs")
    sys.exit(bool(report.failures) or (options.strict and not all(target.met for target in report.targets)))


if __name__ == "__main__":
    main()
