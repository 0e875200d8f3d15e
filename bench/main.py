"""Measures Residua against its peers and its targets. Every answer is verified."""

import argparse
import datetime
import os
import platform
import re
import shutil
import subprocess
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
    facts = [model[1] if model else "an unknown processor", f"{os.cpu_count()} cores"]
    facts.append(f"Python {platform.python_version()}")
    for tool, flag in [("gcc", "-dumpfullversion"), ("ocamlopt", "-version"), ("luajit", "-v")]:
        if shutil.which(tool) and (version := re.search(r"[0-9.]+", subprocess.getoutput(f"{tool} {flag}"))):
            facts.append(f"{tool} {version[0]}")
    return f"{', '.join(facts)}; {datetime.date.today()}"


def build() -> Path:
    subprocess.run(["cargo", "build", "--release", "--workspace"], cwd=ROOT, check=True)
    return ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release"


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
    parser.add_argument(
        "--binaries", type=Path, help="a folder with `residua` and `residua-probe`, built already"
    )
    parser.add_argument("--update-docs", action="store_true", help="put the figures into the manual")
    parser.add_argument(
        "--strict", action="store_true", help="fail if a target is missed, as for a wrong answer"
    )
    options = parser.parse_args()
    if options.update_docs and (options.only or options.quick):
        parser.error("--update-docs needs a whole run")

    binaries = (options.binaries or build()).resolve()
    if not (binaries / "residua").is_file():
        parser.error(f"there is no `residua` in {binaries}")
    os.environ["PATH"] = f"{binaries}{os.pathsep}{os.environ['PATH']}"

    report = Report(describe_machine())
    # The daemon records handles in a file, as it does by default.
    with (
        tempfile.TemporaryDirectory() as scratch,
        residua.start("--store", f"{scratch}/store", *scaling.FLAGS) as client,
    ):
        for name, part in PARTS.items():
            part(Run(name, client, report, Path(scratch), re.compile(options.only), options.quick))
    if not (report.tables or report.texts or report.failures or report.skipped):
        parser.error(f"nothing matches {options.only!r}")

    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "results.md").write_text(report.markdown())
    (options.out / "results.json").write_text(report.json())
    (options.out / "amortization.svg").write_text(plot.svg(report.curves))
    print(f"\n{report.markdown()}\nWritten to {options.out}")
    if options.update_docs and report.failures:
        print("The manual is unchanged, as part of the run failed.")
    elif options.update_docs:
        for page in ("README.md", "docs/performance.md", "docs/tutorial.md"):
            report.fill_in(ROOT / page)
        shutil.copy(options.out / "amortization.svg", ROOT / "docs")
    sys.exit(bool(report.failures) or (options.strict and not all(target.met for target in report.targets)))


if __name__ == "__main__":
    main()
