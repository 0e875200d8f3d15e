"""A risk score for orders, from rules that are data: an interpreter in plain Python."""

from typing import Any


def holds(test: dict[str, Any], order: dict[str, Any]) -> bool:
    ((kind, operand),) = test.items()
    if kind == "Above":
        return bool(order[operand[0]] > operand[1])
    if kind == "OneOf":
        return order[operand[0]] in operand[1]
    if kind == "All":
        return all(holds(inner, order) for inner in operand)
    if kind == "Any":
        return any(holds(inner, order) for inner in operand)
    return not holds(operand, order)


def score(rules: list[dict[str, Any]], order: dict[str, Any]) -> int:
    return sum(rule["points"] for rule in rules if holds(rule["test"], order))
