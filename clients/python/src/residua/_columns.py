"""Tables as Arrow IPC streams, for the daemon's `/columns` route."""

import importlib.util
import json
from typing import Any

from ._errors import Error, from_row
from ._tables import Table

MEDIA_TYPE = "application/vnd.apache.arrow.stream"


def _fits_a_column(ocaml_type: str) -> bool:
    return ocaml_type.removesuffix(" option") in ("int", "float", "bool", "string", "bytes")


def to_arrow(table: Table, returns: str) -> Any:
    """None without pyarrow, or if the function's types or the table's values do not fit columns."""
    types = [*table.params.values(), returns]
    if not (table.params and len(table.source) and all(map(_fits_a_column, types))):
        return None
    if importlib.util.find_spec("pyarrow") is None:
        return None
    import pyarrow

    typed = zip(table.columns, table.params.values(), strict=True)
    try:
        return pyarrow.table([table.to_arrow(*column) for column in typed], names=list(table.params))
    except (pyarrow.ArrowException, OverflowError):
        return None


def write(columns: Any) -> memoryview:
    import pyarrow

    sink = pyarrow.BufferOutputStream()
    with pyarrow.ipc.new_stream(sink, columns.schema) as writer:
        writer.write_table(columns)
    return memoryview(sink.getvalue())


def read(reply: bytes, first_row: int, errors: dict[int, Error]) -> Any:
    """The reply's values. Its errors are added to `errors`."""
    import pyarrow

    columns = pyarrow.ipc.open_stream(reply).read_all()
    if columns["error"].null_count < len(columns):
        for row, error in enumerate(columns["error"].to_pylist(), first_row):
            if error is not None:
                errors[row] = from_row(json.loads(error), row)
    return columns["value"]


def join(parts: list[Any]) -> Any:
    import pyarrow

    return pyarrow.chunked_array([chunk for part in parts for chunk in part.chunks])
