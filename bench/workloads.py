"""The guests that are timed: the races in `examples/workloads`, cut to a size that the slowest peer can bear,
the power function at several exponents, and the BPF filters."""

import dataclasses
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from report import ROOT

FOLDER = ROOT / "examples/workloads"

# The last argument of each race says how long it runs. Here is its value in the benchmark, and how many
# times the guest is called for each unit of it; 0 where the guest runs once, for longer.
SIZES = {
    "power/n10": (2_000_000, 1),
    "imp/collatz": (10_000, 0),
    "stackvm/collatz": (10_000, 0),
    "bpf/http": (2_000, 256),
    "bpf/many": (2_000, 256),
    "icon/pairs": (2_000, 0),
    "lambda/fib": (30, 0),
    "regex/mail": (30, 1),
    "brainfuck/loops": (2, 0),
    "formula/quote": (3_000, 256),
    "fir/halfband": (300, 1),
}
LUA = {"imp/collatz": "collatz.lua", "stackvm/collatz": "collatz.lua", "lambda/fib": "fib.lua"}


@dataclass
class Workload:
    name: str
    source: str
    entry: str
    static: dict[str, Any]
    # The dynamic arguments of a run of some size. One of size 0 does no work.
    args: Callable[[int], dict[str, Any]]
    size: int
    calls: int
    # The call of the entry in OCaml, without its last argument.
    ocaml: str
    c: Path | None = None
    lua: Path | None = None
    # A run whose answer is on record, if this is one of the races.
    recorded: dict[str, Any] | None = None


def _from_race(race: dict[str, Any]) -> Workload:
    recorded = race["calls"][0]
    *_, (last, value) = recorded["args"].items()
    size, calls = SIZES[race["name"]]

    def args(size: int) -> dict[str, Any]:
        # Where the input is text, its first byte is the count.
        if isinstance(value, str):
            return {**recorded["args"], last: chr(size) + value[1:] if size else ""}
        return {**recorded["args"], last: size}

    return Workload(
        name=race["name"],
        source=(FOLDER / race["file"]).read_text(),
        entry=race["entry"],
        static=race["static"],
        args=args,
        size=size,
        calls=size * calls or 1,
        ocaml=race["ocaml"].rpartition(" ")[0],
        c=FOLDER / race["c"] if "c" in race else None,
        lua=ROOT / "bench/peers" / LUA[race["name"]] if race["name"] in LUA else None,
        recorded=recorded,
    )


def _variant(base: Workload, name: str, static: dict[str, Any], ocaml: str, size: int) -> Workload:
    calls = base.calls // base.size * size
    return dataclasses.replace(
        base, name=name, static=static, ocaml=ocaml, size=size, calls=calls, c=None, recorded=None
    )


def load() -> list[Workload]:
    found = {race["name"]: _from_race(race) for race in json.loads((FOLDER / "races.json").read_text())}
    power, http = found["power/n10"], found["bpf/http"]
    for n, size in [(0, 5_000_000), (100, 200_000), (1000, 20_000), (2000, 10_000)]:
        found[f"power/n{n}"] = _variant(power, f"power/n{n}", {"n": n}, f"sweep {n}", size)
    packets = http.ocaml.partition("|] ")[2]
    for case in json.loads((FOLDER / "cases.json").read_text()):
        if case["name"] in ("bpf/ip", "bpf/host", "bpf/web", "bpf/syn"):
            records = (
                ";".join(f"{name}={value}" for name, value in i.items()) for i in case["static"]["filter"]
            )
            ocaml = f"sweep [|{';'.join(f'{{{record}}}' for record in records)}|] {packets}"
            found[case["name"]] = _variant(http, case["name"], case["static"], ocaml, http.size)
    return sorted(
        found.values(),
        key=lambda w: (w.name.split("/")[0], w.static.get("n", len(w.static.get("filter", "")))),
    )
