"""`map` over NumPy, pandas and pyarrow: as columns, and as JSON, with the same results."""

import math
from unittest import mock

import residua

from support import WithDaemon, has, needs

if has("numpy", "pandas", "pyarrow"):
    import numpy
    import pandas
    import pyarrow


@needs("numpy", "pandas", "pyarrow")
class AsColumns(WithDaemon):
    flags = ("--max-request-mb", "1")

    def map(self, f, table):
        with mock.patch.object(f, "_map_rows", side_effect=AssertionError("went as JSON")):
            return f.map(table)

    def test_a_frame_by_column_name(self):
        f = self.r.specialize("let main (s : string) n x = if n > String.length s then x else -. x")
        frame = pandas.DataFrame(
            {"x": [1.5, 2.5, math.nan], "n": [0, 9, 9], "s": ["é", "b", ""], "other": 0}, index=[7, 8, 9]
        )
        pandas.testing.assert_series_equal(
            self.map(f, frame), pandas.Series([-1.5, 2.5, math.nan], index=[7, 8, 9])
        )
        self.assertIn("'s'", str(self.failure(residua.BadValue, f.map, frame.drop(columns="s"))))

    def test_missing_values_are_options(self):
        f = self.r.specialize(
            "let main n x = match n, x with Some n, Some x -> Some (float_of_int n +. x) | _ -> None"
        )
        frame = pandas.DataFrame({"n": pandas.array([1, None, 3], "Int64"), "x": [0.5, 0.5, math.nan]})
        self.assertEqual(self.map(f, frame).tolist(), [1.5, None, None])
        table = pyarrow.table({"n": [1, None], "x": [0.5, 0.5]})
        self.assertEqual(self.map(f, table), pyarrow.chunked_array([[1.5, None]]))

    def test_arrays(self):
        f = self.r.specialize("let main a b = a - b")
        result = self.map(f, numpy.array([[5, 1], [5, 2]], "int32"))
        self.assertEqual((result.dtype, result.tolist(), result.flags.writeable), (numpy.int64, [4, 3], True))
        self.assertEqual(self.map(f, numpy.array([(1, 5)], [("b", int), ("a", int)])).tolist(), [4])
        self.assertEqual(self.map(self.identity("bool"), numpy.array([True, False])).tolist(), [True, False])
        self.assertEqual(
            self.map(self.identity("bytes"), pyarrow.array([b"\xff", b"a"])).to_pylist(), [b"\xff", b"a"]
        )
        self.failure(residua.BadValue, f.map, numpy.zeros((2, 3), int))

    def test_rows_that_fail_in_a_table_over_the_request_limit(self):
        numbers = numpy.arange(-270_000, 2)
        error = self.failure(residua.BatchError, self.map, self.r.specialize("let main x = 6 / x"), numbers)
        self.assertEqual(
            {row: error.exception for row, error in error.errors.items()}, {270_000: "Division_by_zero"}
        )
        self.assertEqual(error.values[-4:].tolist(), [-3, -6, None, 6])

    def test_a_null_where_none_is_expected(self):
        error = self.failure(residua.BatchError, self.map, self.identity("int"), pyarrow.array([1, None]))
        self.assertEqual((error.values.to_pylist(), type(error.errors[1])), ([1, None], residua.BadValue))

    def test_what_columns_cannot_carry(self):
        total = self.r.specialize("let main row = Array.fold_left ( +. ) 0. row")
        self.assertEqual(total.map(numpy.ones((2, 3))).tolist(), [3.0, 3.0])
        self.assertEqual(
            self.r.specialize("let main x = (x, x + 1)").map(numpy.arange(2)).tolist(), [(0, 1), (1, 2)]
        )
        self.assertEqual(self.identity("int").map(numpy.arange(0)).tolist(), [])


class AsJson(AsColumns):
    def map(self, f, table):
        with mock.patch.object(self.r, "_http_endpoint", return_value=None):
            return f.map(table)
