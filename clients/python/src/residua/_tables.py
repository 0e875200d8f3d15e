"""NumPy arrays, pandas frames and pyarrow tables as the input of `map`, and its result in kind.

None of those libraries is imported unless the caller already has.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from ._errors import BadValue

_DTYPES = {"int": "int64", "float": "float64", "bool": "bool"}


class Table(ABC):
    """One column for each parameter."""

    def __init__(self, source: Any, params: dict[str, str], columns: list[Any]) -> None:
        if len(columns) != len(params):
            raise BadValue(f"there are {len(columns)} columns for the parameters {list(params)}")
        self.source, self.params, self.columns = source, params, columns

    def rows(self) -> Iterable[tuple[Any, ...]]:
        typed = zip(self.columns, self.params.values(), strict=True)
        lists = [self.to_list(column, ocaml_type) for column, ocaml_type in typed]
        return zip(*lists, strict=True) if lists else [()] * len(self.source)

    @abstractmethod
    def to_list(self, column: Any, ocaml_type: str) -> Any: ...

    @abstractmethod
    def to_arrow(self, column: Any, ocaml_type: str) -> Any: ...

    @abstractmethod
    def result_from_list(self, values: list[Any], returns: str) -> Any: ...

    @abstractmethod
    def result_from_arrow(self, column: Any, returns: str) -> Any: ...


class _NumPy(Table):
    """A result is an array of numbers if it can be. Where it holds None, it is one of objects."""

    def to_list(self, column: Any, ocaml_type: str) -> Any:
        return column.tolist()

    def to_arrow(self, column: Any, ocaml_type: str) -> Any:
        import pyarrow

        return pyarrow.array(column)

    def result_from_list(self, values: list[Any], returns: str) -> Any:
        import numpy

        return numpy.fromiter(values, object if None in values else _DTYPES.get(returns, object), len(values))

    def result_from_arrow(self, column: Any, returns: str) -> Any:
        if returns in _DTYPES and column.null_count == 0:
            array = column.to_numpy()
            return array if array.flags.writeable else array.copy()
        return _NumPy.result_from_list(self, column.to_pylist(), returns)


class _Pandas(_NumPy):
    """A missing value is `None`, except that a NaN stays one for a parameter of type `float`."""

    def to_list(self, column: Any, ocaml_type: str) -> Any:
        if ocaml_type == "float" and isinstance(column.dtype, sys.modules["numpy"].dtype):
            return column.tolist()
        return column.astype(object).where(column.notna(), None).tolist()

    def to_arrow(self, column: Any, ocaml_type: str) -> Any:
        import pyarrow

        return pyarrow.array(column, from_pandas=ocaml_type != "float")

    def result_from_list(self, values: list[Any], returns: str) -> Any:
        return self._series(super().result_from_list(values, returns))

    def result_from_arrow(self, column: Any, returns: str) -> Any:
        return self._series(super().result_from_arrow(column, returns))

    def _series(self, array: Any) -> Any:
        import pandas

        return pandas.Series(array, index=self.source.index, dtype=array.dtype, copy=False)


class _Arrow(Table):
    def to_list(self, column: Any, ocaml_type: str) -> Any:
        return column.to_pylist()

    def to_arrow(self, column: Any, ocaml_type: str) -> Any:
        return column

    def result_from_list(self, values: list[Any], returns: str) -> Any:
        import pyarrow

        kind = {**_DTYPES, "string": "string", "bytes": "binary"}.get(returns.removesuffix(" option"))
        return pyarrow.chunked_array([pyarrow.array(values, kind)])

    def result_from_arrow(self, column: Any, returns: str) -> Any:
        return column


def _is(value: object, module: str, *classes: str) -> bool:
    return module in sys.modules and isinstance(
        value, tuple(getattr(sys.modules[module], c) for c in classes)
    )


def by_name(source: Any, names: Iterable[Any], params: dict[str, str]) -> list[Any]:
    if missing := params.keys() - set(names):
        raise BadValue(f"no column is named {sorted(missing)}; the columns are {list(names)}")
    return [source[name] for name in params]


def recognise(rows: Any, params: dict[str, str]) -> Table | None:
    """None if `rows` is no table."""
    if _is(rows, "pandas", "DataFrame"):
        return _Pandas(rows, params, by_name(rows, rows.columns, params))
    if _is(rows, "pandas", "Series"):
        return _Pandas(rows, params, [rows])
    if _is(rows, "pyarrow", "Table", "RecordBatch"):
        return _Arrow(rows, params, by_name(rows, rows.schema.names, params))
    if _is(rows, "pyarrow", "Array", "ChunkedArray"):
        return _Arrow(rows, params, [rows])
    if not _is(rows, "numpy", "ndarray"):
        return None
    if rows.dtype.names:
        return _NumPy(rows, params, by_name(rows, rows.dtype.names, params))
    takes_whole_rows = len(params) == 1 and next(iter(params.values())).endswith((" array", " list"))
    return _NumPy(rows, params, [rows] if rows.ndim == 1 or takes_whole_rows else list(rows.swapaxes(0, 1)))
