"""Scores made-up orders with 200 made-up rules, in Python and in Residua, and prints the time for each."""

import argparse
import importlib.util
import random
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import residua

import slow

COUNTRIES = ["BR", "CN", "DE", "FR", "GB", "IN", "JP", "NG", "NL", "US"]
PAYMENTS = ["card", "invoice", "voucher", "wallet"]


def make_test(draw: random.Random, depth: int) -> dict[str, Any]:
    if depth > 0:
        tests = [make_test(draw, draw.randrange(depth)) for _ in range(draw.randint(2, 3))]
        return {draw.choice(["All", "All", "Any"]): tests}
    tests = [
        {"Above": ["amount", draw.randint(10, 1000)]},
        {"Above": ["items", draw.randint(1, 20)]},
        {"Not": {"Above": ["account_days", draw.randint(1, 365)]}},
        {"OneOf": ["country", draw.sample(COUNTRIES, 3)]},
        {"OneOf": ["payment", draw.sample(PAYMENTS, 1)]},
    ]
    return draw.choice(tests)


def make_order(draw: random.Random) -> dict[str, Any]:
    return {
        "amount": round(draw.uniform(1, 1200), 2),
        "items": draw.randint(1, 25),
        "account_days": draw.randint(0, 1000),
        "country": draw.choice(COUNTRIES),
        "payment": draw.choice(PAYMENTS),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=int, default=20_000)
    draw = random.Random(1)
    rules = [{"test": make_test(draw, 2), "points": draw.randint(1, 50)} for _ in range(200)]
    orders = [make_order(draw) for _ in range(parser.parse_args().orders)]
    expected = [slow.score(rules, order) for order in orders]

    with residua.start() as r:
        start = time.perf_counter()
        score = r.specialize(Path(__file__).with_name("rules.ml"), static={"rules": rules})
        print(f"Specializing took {(time.perf_counter() - start) * 1e3:.0f} ms.\n")
        ways: dict[str, Callable[[], Any]] = {
            "`slow.score(rules, order)`": lambda: [slow.score(rules, order) for order in orders],
            "`score(**order)`": lambda: [score(**order) for order in orders],
            "`score.map(orders)`": lambda: score.map(orders),
        }
        if importlib.util.find_spec("pandas") and importlib.util.find_spec("pyarrow"):
            import pandas

            frame = pandas.DataFrame(orders)
            ways["`score.map(frame)`"] = lambda: score.map(frame)
        print("| way | µs for an order | gain |\n| --- | ---: | ---: |")
        baseline = None
        for name, way in ways.items():
            seconds = min(time_checked(way, expected) for _ in range(3))
            baseline = baseline or seconds
            print(f"| {name} | {seconds / len(orders) * 1e6:.2f} | {baseline / seconds:.1f} |")


def time_checked(way: Callable[[], Any], expected: list[int]) -> float:
    start = time.perf_counter()
    scores = way()
    seconds = time.perf_counter() - start
    if list(scores) != expected:
        raise SystemExit("the scores differ")
    return seconds


if __name__ == "__main__":
    main()
