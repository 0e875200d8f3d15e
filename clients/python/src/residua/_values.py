"""Python values to the protocol's JSON, and back as their OCaml types direct."""

import base64
import dataclasses
import enum
import itertools
import json
import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from decimal import Decimal
from typing import Any

Convert = Callable[[Any], Any]

# Each declared type's constructors, with the types of their fields. A record has one, without a name.
Declarations = Mapping[str, Mapping[str, list[str] | dict[str, str]]]

_DEEPEST = 100_000


def is_record(value: object) -> bool:
    return dataclasses.is_dataclass(value) and not isinstance(value, type)


def fields_of(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def _simplify(value: Any) -> Any:
    """One step toward JSON, for a value that `json` does not know."""
    if isinstance(value, bytes | bytearray | memoryview):
        return {"base64": base64.b64encode(bytes(value)).decode()}
    if is_record(value):
        return fields_of(value)
    if isinstance(value, enum.Enum):
        return value.name
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    if isinstance(value, Iterable) and not isinstance(value, Set | Iterator):
        return list(value)
    raise TypeError(f"Residua has no value like a Python {type(value).__name__}")


_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=_simplify).encode


def _pieces(root: Any) -> Iterator[str]:
    """JSON text without recursion, and with NaN and the infinities as strings."""
    # For each open container: its remaining items, each with the text before it, and its closing bracket.
    stack: list[tuple[Iterator[tuple[str, Any]], str]] = [(iter([("", root)]), "")]
    while stack:
        if len(stack) > _DEEPEST:
            raise ValueError(f"the value holds itself, or is nested over {_DEEPEST:,} deep")
        if (item := next(stack[-1][0], None)) is None:
            yield stack.pop()[1]
            continue
        before, value = item
        yield before
        commas = itertools.chain([""], itertools.repeat(","))
        if isinstance(value, dict):
            labels = [f"{comma}{_encode(str(key))}:" for comma, key in zip(commas, value, strict=False)]
            stack.append((zip(labels, value.values(), strict=True), "}"))
            yield "{"
        elif isinstance(value, list | tuple):
            stack.append((zip(commas, value, strict=False), "]"))
            yield "["
        elif isinstance(value, float):
            yield repr(float(value)) if math.isfinite(value) else f'"{float(value)}"'
        elif isinstance(value, str | int | None):
            yield _encode(value)
        else:
            stack.append((iter([("", _simplify(value))]), ""))


def dumps(value: Any) -> bytes:
    try:
        return _encode(value).encode()
    except (ValueError, RecursionError):
        # Such values are rare, and looking for them first would be slow.
        return "".join(_pieces(value)).encode()


def _split(text: str, operator: str) -> list[str]:
    """The parts of a type between those uses of `operator` that are outside parentheses."""
    parts, depth, start = [], 0, 0
    for token in re.finditer(rf"[()]|{re.escape(operator)}", text):
        depth += {"(": 1, ")": -1}.get(token[0], 0)
        if depth == 0 and token[0] == operator:
            parts.append(text[start : token.start()].strip())
            start = token.end()
    return [*parts, text[start:].strip()]


def is_sequence(ocaml_type: str) -> bool:
    """Whether its values are written as arrays."""
    plain = ocaml_type.removesuffix(" option")
    if plain.startswith("(") and len(_split(plain, " ")) == 1:
        plain = plain[1:-1]
    return plain.endswith((" list", " array")) or len(_split(plain, "*")) > 1


def result_type(function_type: str) -> str:
    return _split(function_type, "->")[-1]


def _unchanged(value: Any) -> Any:
    return value


def _string(value: Any) -> str | bytes:
    return value if isinstance(value, str) else base64.b64decode(value["base64"])


def _bytes(value: Any) -> bytes:
    return value.encode() if isinstance(value, str) else base64.b64decode(value["base64"])


def _char(value: Any) -> str:
    return value if isinstance(value, str) else chr(value)


_SIMPLE: dict[str, Convert] = {"float": float, "string": _string, "bytes": _bytes, "char": _char}


class Decoders:
    """Makes the converter from JSON for each type."""

    def __init__(self, declarations: Declarations) -> None:
        self._declarations = declarations
        self._made: dict[str, Convert] = {}

    def of(self, ocaml_type: str) -> Convert:
        if ocaml_type not in self._made:
            self._made[ocaml_type] = self._make(ocaml_type)
        return self._made[ocaml_type]

    def _make(self, ocaml_type: str) -> Convert:
        if ocaml_type in self._declarations:
            return lambda value: self._declared(self._declarations[ocaml_type], value)
        if "..." in ocaml_type:
            # The daemon cuts very long types short.
            return _unchanged
        if len(components := _split(ocaml_type, "*")) > 1:
            return lambda items: tuple(self._each(components, items))
        *arguments, name = _split(ocaml_type, " ")
        if name.startswith("("):
            return self.of(name[1:-1])
        if name not in ("list", "array", "ref", "option") or not arguments:
            return _SIMPLE.get(ocaml_type, _unchanged)
        argument = " ".join(arguments)
        item = self.of(argument)
        if name == "ref":
            return lambda value: {"contents": item(value["contents"])}
        if name != "option":
            return _unchanged if item is _unchanged else lambda items: list(map(item, items))
        if argument == "unit" or argument.endswith(" option"):
            return lambda value: None if value is None else {"Some": item(value["Some"])}
        return lambda value: None if value is None else item(value)

    def _each(self, types: list[str], items: list[Any]) -> list[Any]:
        return [self.of(ocaml_type)(item) for ocaml_type, item in zip(types, items, strict=True)]

    def _declared(self, constructors: Mapping[str, list[str] | dict[str, str]], value: Any) -> Any:
        if isinstance(value, str):
            return value
        name = "" if "" in constructors else next(iter(value))
        fields, payload = constructors[name], value[name] if name else value
        if isinstance(fields, dict):
            payload = {label: self.of(fields[label])(item) for label, item in payload.items()}
        else:
            payload = self.of(fields[0])(payload) if len(fields) == 1 else self._each(fields, payload)
        return {name: payload} if name else payload
