"""From the rows that a caller has to the protocol's: arguments in order, or by name."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ._tables import by_name
from ._values import fields_of, is_record, is_sequence

_PLAIN = ("int", "float", "bool", "char", "string", "bytes")


def arguments(rows: Iterable[Any], params: dict[str, str]) -> Iterator[Any]:
    """A mapping in place of `rows` holds a column for each parameter."""
    if isinstance(rows, Mapping):
        return zip(*by_name(rows, rows, params), strict=True)
    if len(params) != 1:
        return (_several(row, params) for row in rows)
    ((name, ocaml_type),) = params.items()
    plain, sequence = ocaml_type.removesuffix(" option") in _PLAIN, is_sequence(ocaml_type)

    def one(row: Any) -> Any:
        named = _named(row)
        if named is not None and name in named and (plain or len(named) == 1):
            return {name: named[name]}
        is_argument_list = isinstance(row, tuple if sequence else (list, tuple)) and len(row) == 1
        return row if is_argument_list else (row,)

    return map(one, rows)


def _several(row: Any, params: dict[str, str]) -> Any:
    kind = type(row)
    if kind is tuple or kind is list or (kind is dict and len(row) == len(params)):
        return row
    named = _named(row)
    # What lacks a name goes as it is: a named tuple by position, and the rest for the daemon to explain.
    return row if named is None or params.keys() - named.keys() else {name: named[name] for name in params}


def _named(row: Any) -> Mapping[str, Any] | None:
    if isinstance(row, int | float | str):
        return None
    if isinstance(row, tuple):
        return dict(zip(row._fields, row, strict=True)) if hasattr(row, "_fields") else None
    return row if isinstance(row, Mapping) else fields_of(row) if is_record(row) else None
