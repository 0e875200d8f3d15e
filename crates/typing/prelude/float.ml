(* Floats. *)

type t = float

external neg : t -> t = "fneg"
external add : t -> t -> t = "fadd"
external sub : t -> t -> t = "fsub"
external mul : t -> t -> t = "fmul"
external div : t -> t -> t = "fdiv"
external rem : t -> t -> t = "frem"
external pow : t -> t -> t = "pow"
external atan2 : t -> t -> t = "atan2"
external hypot : t -> t -> t = "hypot"
external copy_sign : t -> t -> t = "copy_sign"
external abs : t -> t = "fabs"
external sqrt : t -> t = "sqrt"
external exp : t -> t = "exp"
external expm1 : t -> t = "expm1"
external log : t -> t = "log"
external log2 : t -> t = "log2"
external log10 : t -> t = "log10"
external log1p : t -> t = "log1p"
external sin : t -> t = "sin"
external cos : t -> t = "cos"
external tan : t -> t = "tan"
external asin : t -> t = "asin"
external acos : t -> t = "acos"
external atan : t -> t = "atan"
external sinh : t -> t = "sinh"
external cosh : t -> t = "cosh"
external tanh : t -> t = "tanh"
external floor : t -> t = "floor"
external ceil : t -> t = "ceil"
external trunc : t -> t = "trunc"
external round : t -> t = "round"
external of_int : int -> t = "float_of_int"
external to_int : t -> int = "int_of_float"
external of_string : string -> t = "float_of_string"
external to_string : t -> string = "float_to_string"
external compare : t -> t -> int = "compare"
external equal : t -> t -> bool = "equivalent"
let zero = 0. and one = 1. and minus_one = -1. and pi = 3.141592653589793
let infinity = infinity and neg_infinity = neg_infinity and nan = nan
let max_float = max_float and min_float = min_float and epsilon = epsilon_float
let of_string_opt = float_of_string_opt and classify_float = classify_float
let modf = modf and frexp = frexp and ldexp = ldexp
let is_nan (x : t) = x <> x
let is_infinite x = abs x = infinity
let is_finite x = abs x < infinity
let is_integer x = x = trunc x && is_finite x
let sign_bit x = copy_sign 1. x < 0.

(* A NaN wins, and -0 is below 0. *)
let min a b = if a < b then a else if b < a then b else if a <> b then a +. b else if sign_bit a then a else b
let max a b = if a > b then a else if b > a then b else if a <> b then a +. b else if sign_bit a then b else a
let min_max a b = (min a b, max a b)
let min_num a b = if is_nan a then b else if is_nan b then a else min a b
let max_num a b = if is_nan a then b else if is_nan b then a else max a b
let min_max_num a b = (min_num a b, max_num a b)
let hash (x : t) = _hash_any x

let next_after x towards =
  if is_nan x || is_nan towards then x +. towards
  else if x = towards then towards
  else if x = 0. then copy_sign 0x1p-1074 towards
  else _float_of_bits (_float_bits x + if x < towards = (x > 0.) then 1 else -1)

let succ x = next_after x infinity
let pred x = next_after x neg_infinity
