"""What the parts of the benchmark share: timing, verifying, and the report that they fill."""

import dataclasses
import json
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import residua

ROOT = Path(__file__).resolve().parents[1]

Row = dict[str, str | float | None]


class WrongAnswer(Exception):
    pass


class Skipped(Exception):
    """A peer is not installed."""


def verify(who: str, answer: Any, expected: Any) -> None:
    if answer != expected:
        raise WrongAnswer(f"{who} answered {answer!r:.100}, not {expected!r:.100}")


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def figure(value: str | float | None) -> str:
    """Three significant digits, or all the whole ones."""
    if value is None or isinstance(value, str):
        return value or "-"
    return f"{value:,.0f}" if isinstance(value, int) or value >= 99.95 else f"{value:#.3g}"


@dataclass
class Target:
    what: str
    measured: float
    relation: str
    bound: float
    met: bool


@dataclass
class Report:
    machine: str
    tables: dict[str, list[Row]] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    targets: list[Target] = field(default_factory=list)
    # For each workload and contestant: the seconds before the first call, and for each call.
    curves: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def add(self, table: str, row: Row) -> None:
        self.tables.setdefault(table, []).append(row)

    def column(self, table: str, name: str) -> list[float]:
        return [
            value for row in self.tables.get(table, []) if isinstance(value := row.get(name), int | float)
        ]

    def at_most(
        self, bound: float, what: str, values: Iterable[float], of: Callable[[list[float]], float] = max
    ) -> None:
        """A target that the worst of `values` must meet, or whatever `of` makes of them."""
        if values := list(values):
            self.targets.append(Target(what, of(values), "at most", bound, of(values) <= bound))

    def at_least(
        self, bound: float, what: str, values: Iterable[float], of: Callable[[list[float]], float] = min
    ) -> None:
        if values := list(values):
            self.targets.append(Target(what, of(values), "at least", bound, of(values) >= bound))

    def sections(self) -> dict[str, str]:
        targets: list[Row] = [
            {
                "what": t.what,
                "target": f"{t.relation} {t.bound:,}",
                "measured": t.measured,
                "met": "yes" if t.met else "**no**",
            }
            for t in self.targets
        ]
        notes = [f"Measured on: {self.machine}."]
        notes += [f"Skipped: {what}." for what in self.skipped] + [
            f"FAILED: {what}" for what in self.failures
        ]
        tables = {name: _table(rows) for name, rows in {**self.tables, "targets": targets}.items() if rows}
        return {**tables, **self.texts, "run": "\n\n".join(notes) + "\n"}

    def markdown(self) -> str:
        return "\n".join(f"## {name}\n\n{text}" for name, text in self.sections().items())

    def json(self) -> str:
        return json.dumps(dataclasses.asdict(self), indent=1) + "\n"

    def fill_in(self, page: Path) -> None:
        """Replaces what stands between `<!-- NAME -->` and `<!-- end -->`."""
        sections = self.sections()

        def filled(marked: re.Match[str]) -> str:
            return f"<!-- {marked[1]} -->\n{sections.get(marked[1], 'Not measured.' + chr(10))}<!-- end -->"

        page.write_text(re.sub(r"<!-- (\w+) -->\n.*?<!-- end -->", filled, page.read_text(), flags=re.S))


def _table(rows: list[Row]) -> str:
    names = list({name: None for row in sorted(rows, key=len, reverse=True) for name in row})
    lines = [names, *([figure(row.get(name)) for name in names] for row in rows)]
    widths = [max(4, *map(len, column)) for column in zip(*lines, strict=True)]
    lines = [
        [cell.rjust(widths[at]) if at else cell.ljust(widths[0]) for at, cell in enumerate(line)]
        for line in lines
    ]
    lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


@dataclass
class Run:
    """What one part of the benchmark works with."""

    part: str
    client: residua.Client
    report: Report
    scratch: Path
    only: re.Pattern[str]
    quick: bool

    @property
    def rounds(self) -> int:
        return 3 if self.quick else 15

    def item(self, name: str, measure: Callable[..., object], *args: Any) -> None:
        """Runs `measure(self, name, *args)` if it is wanted. The benchmark goes on after a failure."""
        if self.only.search(f"{self.part}/{name}"):
            print(f"{self.part}/{name}", file=sys.stderr, flush=True)
            self.attempt(name, lambda: measure(self, name, *args))

    def attempt(self, name: str, action: Callable[[], Any]) -> Any:
        try:
            return action()
        except Skipped as why:
            if str(why) not in self.report.skipped:
                self.report.skipped.append(str(why))
        except (WrongAnswer, residua.Error, subprocess.CalledProcessError) as error:
            self.report.failures.append(f"{self.part}/{name}: {error}")
        return None

    def best(self, action: Callable[[], tuple[float, Any]]) -> tuple[float, Any]:
        """The fastest of some rounds, and its result. A slow action gets fewer."""
        results = [action()]
        fewest = 1 if self.quick else 3
        while len(results) < self.rounds and (
            len(results) < fewest or sum(seconds for seconds, _ in results) < 0.5
        ):
            results.append(action())
        return min(results, key=lambda result: result[0])


def mean(ratios: list[float]) -> float:
    return statistics.geometric_mean(ratios)
