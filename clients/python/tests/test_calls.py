"""Specializing, calling, and the values and errors that go each way."""

import collections
import dataclasses
import enum
import math
import pickle

import residua

from support import POWER, ROOT, WithDaemon, needs


class Calls(WithDaemon):
    def test_arguments_by_position_and_by_name(self):
        f = self.r.specialize("let main a b self = a * 100 + b * 10 + self", static={"a": 1})
        self.assertEqual([f(2, 3), f(2, self=3), f(self=3, b=2)], [123] * 3)
        self.assertEqual((f.params, f.returns), ({"b": "int", "self": "int"}, "int"))
        self.failure(TypeError, f, 2, b=2)
        self.assertEqual(self.r.specialize(POWER, static={"n": 3, "x": 2})(), 8)

    def test_residual_stats_and_measure(self):
        cube = self.r.specialize(POWER, static={"n": 3})
        self.assertNotIn("rec", cube.residual)
        self.assertEqual(self.r.specialize(cube.residual)(5), 125)
        self.assertEqual(cube.stats["residual_functions"], 1)
        self.assertGreater(cube.measure([1, 2, 3])["generic_ns"], 0)

    def test_a_file_and_a_term(self):
        self.assertEqual(
            self.r.specialize(ROOT / "examples/workloads/power.ml", {"n": 2}, entry="power")(7), 49
        )
        self.assertEqual(self.r.specialize({"lam": {"prim": ["+", {"var": 0}, {"int": 1}]}})(1), 2)

    def test_a_defined_program(self):
        program = self.r.define(POWER + "\nlet ratio x = (x /. 0., Bytes.make 1 'a')")
        self.assertEqual(program.functions["main"], "int -> int -> int")
        self.assertEqual(program.specialize({"n": 2})(9), 81)
        self.assertEqual(program.eval([1.0], entry="ratio"), (math.inf, b"a"))
        self.assertEqual(program.prepare(["n"]).specialize({"n": 4})(2), 16)

    def test_map(self):
        f = self.r.specialize("let main a b = a - b")
        self.assertEqual(f.map([(5, 1), [5, 2], {"b": 3, "a": 5}]), [4, 3, 2])
        self.assertEqual(f.map([]), [])
        self.assertEqual(
            self.r.specialize(POWER, {"n": 2}).map(range(45_000)), [x * x for x in range(45_000)]
        )

    def test_rows_go_by_name_and_may_hold_more(self):
        f = self.r.specialize("let main a b = a - b")
        row, unrelated = collections.namedtuple("Row", "id b a"), collections.namedtuple("Pair", "x y")
        self.assertEqual(f.map([row(0, 1, 5), unrelated(5, 2), {"id": {0}, "b": 3, "a": 5}]), [4, 3, 2])
        self.assertEqual(f.map({"b": [1, 2], "a": range(5, 7)}), [4, 4])
        self.assertEqual(self.identity("int").map([1, (2,), [3], {"x": 4, "id": 0}]), [1, 2, 3, 4])
        self.assertIn("b", str(self.failure(residua.BatchError, f.map, [{"a": 1}])))

    def test_a_row_is_the_one_argument_that_is_a_sequence(self):
        self.assertEqual(self.identity("int list").map([[1, 2], [3], [], ([4],)]), [[1, 2], [3], [], [4]])
        self.assertEqual(self.identity("(int * int) option").map([(1, 2), None]), [(1, 2), None])

    def test_source_files_in_other_encodings(self):
        for encoding in ["utf-8", "utf-8-sig", "utf-16"]:
            self.assertEqual(self.r.specialize('let main s =\r\n s ^ "é"'.encode(encoding))("a"), "aé")
        self.assertIn("Path(", str(self.failure(ValueError, self.r.specialize, "rules.ml")))

    def test_map_keeps_the_good_rows_of_a_failed_batch(self):
        error = self.failure(
            residua.BatchError, self.r.specialize("let main x = 6 / x").map, [1] * 25_000 + [0, "a", 3]
        )
        self.assertEqual(error.values[-4:], [6, None, None, 2])
        kinds = {row: type(error) for row, error in pickle.loads(pickle.dumps(error)).errors.items()}
        self.assertEqual(kinds, {25_000: residua.Raised, 25_001: residua.BadValue})
        self.assertEqual(error.errors[25_001].path, "rows[25001][0]")


class Values(WithDaemon):
    def test_round_trips(self):
        for ocaml_type, value in [
            ("int list", [-(2**63), 2**63 - 1]),
            ("float array", [0.1, -0.0, 1.0, math.inf, -math.inf, math.nan, 5e-324]),
            ("bytes * bytes", (b"text", b"\xff\x00")),
            ("string * string * string", ("é€😀", "nan", b"\xff")),
            ("(int * float option) list * bool", ([(1, None), (2, math.inf)], True)),
            ("char * unit", ("a", None)),
            ("float option option list", [None, {"Some": None}, {"Some": math.inf}]),
            ("(bytes * int) ref", {"contents": (b"a", 1)}),
        ]:
            with self.subTest(ocaml_type):
                self.assertEqual(repr(self.identity(ocaml_type)(value)), repr(value))

    def test_dataclasses_and_enums(self):
        class Kind(enum.Enum):
            Small = 1

        @dataclasses.dataclass
        class Item:
            price: float
            kind: Kind
            code: bytes

        f = self.identity(
            "item", "type kind = Small | Big\ntype item = { price : float; kind : kind; code : bytes }"
        )
        item, expected = (
            Item(math.inf, Kind.Small, b"ab"),
            {"price": math.inf, "kind": "Small", "code": b"ab"},
        )
        self.assertEqual(f(item), expected)
        self.assertEqual(f.map([item, expected, {"x": item}]), [expected] * 3)

    def test_variants(self):
        f = self.identity(
            "float t", "type 'a t = Nil | One of 'a | Two of 'a t * bytes | Named of { pair : 'a * int }"
        )
        for value in ["Nil", {"Two": [{"One": math.inf}, b"x"]}, {"Named": {"pair": (-math.inf, 1)}}]:
            self.assertEqual(f(value), value)

    def test_types_that_share_a_name_stay_as_json(self):
        source = "type t = A of int\ntype old = t\ntype t = B of old * float\nlet main (x : t) = x"
        self.assertEqual(self.r.specialize(source)({"B": [{"A": 1}, 0.5]}), {"B": [{"A": 1}, 0.5]})

    def test_a_type_too_long_to_print(self):
        self.assertEqual(list(self.identity(" * ".join(["int"] * 500))([7] * 500)), [7] * 500)

    @needs("numpy")
    def test_numpy(self):
        import numpy

        self.assertEqual(self.identity("int array array")(numpy.arange(4).reshape(2, 2)), [[0, 1], [2, 3]])
        self.assertEqual(
            self.identity("float list")(numpy.array([0.5, numpy.inf], "float32")), [0.5, math.inf]
        )
        self.assertEqual(
            self.identity("int * bool * float")((numpy.int8(3), numpy.True_, numpy.float64("-inf"))),
            (3, True, -math.inf),
        )

    def test_a_deep_value_and_a_cyclic_one(self):
        depth = self.r.specialize("type t = N | S of t let rec main = function N -> 0 | S t -> 1 + main t")
        deep, cyclic = "N", {}
        for _ in range(5000):
            deep = {"S": deep}
        self.assertEqual(depth(deep), 5000)
        cyclic["S"] = cyclic
        self.assertIn("holds itself", str(self.failure(ValueError, depth, cyclic)))

    def test_a_value_without_a_counterpart(self):
        self.assertIn("set", str(self.failure(TypeError, self.identity("int list"), {1, 2})))


class Errors(WithDaemon):
    def test_a_type_error_shows_its_source(self):
        error = self.failure(residua.CompileError, self.r.specialize, 'let main x =\n  x + "one"')
        self.assertEqual((error.kind, error.line, error.column), ("type", 2, 7))
        self.assertIn('x + "one"', str(error))

    def test_a_bad_value_has_its_path(self):
        error = self.failure(
            residua.BadValue, self.r.specialize, "let main l = List.hd l + 1", {"l": [1, "x"]}
        )
        self.assertEqual(error.path, "static.l[1]")

    def test_an_exception_has_its_payload(self):
        error = self.failure(residua.Raised, self.r.specialize("let main s : int = failwith s"), "no")
        self.assertEqual((error.exception, error.payload), ("Failure", "no"))

    def test_a_timeout(self):
        f = self.r.specialize("let rec main x = if x = 0 then 0 else main x", timeout=0.05)
        self.assertEqual(self.failure(residua.LimitExceeded, f, 1).limit, "time")
        f.timeout = None
        self.assertEqual(f(0), 0)

    def test_an_unknown_method(self):
        self.assertEqual(self.failure(residua.BadRequest, self.r.request, "pong").data["nearest"], "ping")
