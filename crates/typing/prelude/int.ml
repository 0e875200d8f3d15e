(* Integers. *)

type t = int

external neg : t -> t = "negate"
external add : t -> t -> t = "add"
external sub : t -> t -> t = "sub"
external mul : t -> t -> t = "mul"
external div : t -> t -> t = "div"
external rem : t -> t -> t = "rem"
external logand : t -> t -> t = "and"
external logor : t -> t -> t = "or"
external logxor : t -> t -> t = "xor"
external shift_left : t -> int -> t = "lsl"
external shift_right : t -> int -> t = "asr"
external shift_right_logical : t -> int -> t = "lsr"
external equal : t -> t -> bool = "equal"
external compare : t -> t -> int = "compare"
external to_float : t -> float = "float_of_int"
external of_float : float -> t = "int_of_float"
let zero = 0 and one = 1 and minus_one = -1
let max_int = max_int and min_int = min_int
let succ = succ and pred = pred and abs = abs and lognot = lnot
let min : t -> t -> t = min and max : t -> t -> t = max
let to_string = string_of_int
