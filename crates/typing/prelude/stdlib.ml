(* The pure part of Stdlib. Messages and the order in which functions are called are OCaml's. *)

type 'a option = None | Some of 'a
type ('a, 'b) result = Ok of 'a | Error of 'b
type 'a ref = { mutable contents : 'a }
type fpclass = FP_normal | FP_subnormal | FP_zero | FP_infinite | FP_nan
type int64 = { _bits : int }

(* In the order that [compare] gives them. *)
exception Assert_failure of (string * int * int)
exception Stack_overflow
exception Match_failure of (string * int * int)
exception Not_found
exception Division_by_zero
exception End_of_file
exception Invalid_argument of string
exception Failure of string
exception Sys_error of string
exception Out_of_memory
exception Exit

external raise : exn -> 'a = "raise"
external raise_notrace : exn -> 'a = "raise"
let failwith message = raise (Failure message)
let invalid_arg message = raise (Invalid_argument message)

external ( = ) : 'a -> 'a -> bool = "equal"
external ( <> ) : 'a -> 'a -> bool = "not_equal"
external ( < ) : 'a -> 'a -> bool = "less"
external ( > ) : 'a -> 'a -> bool = "greater"
external ( <= ) : 'a -> 'a -> bool = "at_most"
external ( >= ) : 'a -> 'a -> bool = "at_least"
external ( == ) : 'a -> 'a -> bool = "same"
external ( != ) : 'a -> 'a -> bool = "not_same"
external compare : 'a -> 'a -> int = "compare"
external _equivalent : 'a -> 'a -> bool = "equivalent"
let min a b = if a <= b then a else b
let max a b = if a >= b then a else b

external not : bool -> bool = "not"
external ( && ) : bool -> bool -> bool = "and_also"
external ( & ) : bool -> bool -> bool = "and_also"
external ( || ) : bool -> bool -> bool = "or_else"
external ( or ) : bool -> bool -> bool = "or_else"
external _bit : bool -> int = "code"

external ( |> ) : 'a -> ('a -> 'b) -> 'b = "pipe"
external ( @@ ) : ('a -> 'b) -> 'a -> 'b = "apply"
external ignore : 'a -> unit = "ignore"
external fst : 'a * 'b -> 'a = "first"
external snd : 'a * 'b -> 'b = "second"

external ref : 'a -> 'a ref = "ref"
external ( ! ) : 'a ref -> 'a = "first"
external ( := ) : 'a ref -> 'a -> unit = "assign"
external incr : int ref -> unit = "incr"
external decr : int ref -> unit = "decr"

external ( ~- ) : int -> int = "negate"
external ( ~+ ) : int -> int = "identity"
external ( + ) : int -> int -> int = "add"
external ( - ) : int -> int -> int = "sub"
external ( * ) : int -> int -> int = "mul"
external ( / ) : int -> int -> int = "div"
external ( mod ) : int -> int -> int = "rem"
external ( land ) : int -> int -> int = "and"
external ( lor ) : int -> int -> int = "or"
external ( lxor ) : int -> int -> int = "xor"
external ( lsl ) : int -> int -> int = "lsl"
external ( lsr ) : int -> int -> int = "lsr"
external ( asr ) : int -> int -> int = "asr"
let max_int = 0x7FFF_FFFF_FFFF_FFFF
let min_int = 0x8000_0000_0000_0000
let succ n = n + 1
let pred n = n - 1
let abs n = if n < 0 then -n else n
let lnot n = n lxor -1

external ( ~-. ) : float -> float = "fneg"
external ( ~+. ) : float -> float = "identity"
external ( +. ) : float -> float -> float = "fadd"
external ( -. ) : float -> float -> float = "fsub"
external ( *. ) : float -> float -> float = "fmul"
external ( /. ) : float -> float -> float = "fdiv"
external ( ** ) : float -> float -> float = "pow"
external mod_float : float -> float -> float = "frem"
external atan2 : float -> float -> float = "atan2"
external hypot : float -> float -> float = "hypot"
external copysign : float -> float -> float = "copy_sign"
external abs_float : float -> float = "fabs"
external sqrt : float -> float = "sqrt"
external exp : float -> float = "exp"
external expm1 : float -> float = "expm1"
external log : float -> float = "log"
external log10 : float -> float = "log10"
external log1p : float -> float = "log1p"
external sin : float -> float = "sin"
external cos : float -> float = "cos"
external tan : float -> float = "tan"
external asin : float -> float = "asin"
external acos : float -> float = "acos"
external atan : float -> float = "atan"
external sinh : float -> float = "sinh"
external cosh : float -> float = "cosh"
external tanh : float -> float = "tanh"
external floor : float -> float = "floor"
external ceil : float -> float = "ceil"
external _trunc : float -> float = "trunc"
external float : int -> float = "float_of_int"
external float_of_int : int -> float = "float_of_int"
external truncate : float -> int = "int_of_float"
external int_of_float : float -> int = "int_of_float"
external _float_bits : float -> int = "float_bits"
external _float_of_bits : int -> float = "float_of_bits"
let infinity = 1e999
let neg_infinity = -1e999
let nan = _float_of_bits 0x7FF8_0000_0000_0000
let max_float = 1.7976931348623157e308
let min_float = 2.2250738585072014e-308
let epsilon_float = 2.220446049250313e-16

let classify_float x =
  let size = abs_float x in
  if size <> size then FP_nan
  else if size = infinity then FP_infinite
  else if size >= min_float then FP_normal
  else if size = 0. then FP_zero
  else FP_subnormal

let modf x =
  let whole = _trunc x in
  (copysign (if abs_float x = infinity then 0. else x -. whole) x, whole)

(* Steps of 2^-969 keep all 53 bits until the last product, so the result is rounded once. *)
let ldexp x n =
  let times x n = x *. (2. ** float n) in
  let rec scale x n =
    if n > 1023 then scale (times x 1023) (n - 1023)
    else if n < -1022 then scale (times x (-969)) (n + 969)
    else times x n
  in
  scale x (max (-2200) (min 2200 n))

let frexp x =
  let split x bias =
    let exponent = ((_float_bits (abs_float x) lsr 52) land 0x7FF) - 1022 in
    (ldexp x (-exponent), exponent - bias)
  in
  match classify_float x with
  | FP_normal -> split x 0
  | FP_subnormal -> split (x *. 0x1p64) 64
  | _ -> (x, 0)

external int_of_char : char -> int = "code"
external _char : int -> char = "chr"
let char_of_int n = if n < 0 || n > 255 then invalid_arg "char_of_int" else _char n

external ( ^ ) : string -> string -> string = "concat"
external _string_length : string -> int = "length"
external _string_get : string -> int -> char = "get"
external _bytes_length : bytes -> int = "length"
external _bytes_make : int -> char -> bytes = "make"
external _bytes_set : bytes -> int -> char -> unit = "set"
external _bytes_sub_string : bytes -> int -> int -> string = "slice"
external _array_length : 'a array -> int = "length"
external _array_get : 'a array -> int -> 'a = "get"
let _freeze bytes = _bytes_sub_string bytes 0 (_bytes_length bytes)

(* Whether [count] elements from [start] are not all within [length]. *)
let _outside start count length = start < 0 || count < 0 || start > length - count

let rec ( @ ) front back = match front with [] -> back | x :: rest -> x :: (rest @ back)

let string_of_bool b = if b then "true" else "false"
let bool_of_string_opt = function "true" -> Some true | "false" -> Some false | _ -> None
let bool_of_string s = match bool_of_string_opt s with Some b -> b | None -> invalid_arg "bool_of_string"

external string_of_float : float -> string = "float_to_string"
external float_of_string : string -> float = "float_of_string"
let float_of_string_opt s = try Some (float_of_string s) with Failure _ -> None

let string_of_int n =
  let text = _bytes_make 20 '-' in
  let rec digits rest at =
    _bytes_set text at (_char (48 + abs (rest mod 10)));
    if rest / 10 = 0 then at else digits (rest / 10) (at - 1)
  in
  let start = digits n 19 - _bit (n < 0) in
  _bytes_sub_string text start (20 - start)

let int_of_string_opt s =
  let length = _string_length s in
  let at i = if i < length then _string_get s i else '\000' in
  let digit = function
    | '0' .. '9' as c -> int_of_char c - 48
    | ('a' .. 'f' | 'A' .. 'F') as c -> (int_of_char c land 7) + 9
    | _ -> 16
  in
  let negative = at 0 = '-' in
  let start = _bit (negative || at 0 = '+') in
  let base, prefixed =
    if at start <> '0' then (10, false)
    else
      match at (start + 1) with
      | 'x' | 'X' -> (16, true)
      | 'o' | 'O' -> (8, true)
      | 'b' | 'B' -> (2, true)
      | 'u' | 'U' -> (10, true)
      | _ -> (10, false)
  in
  (* The magnitude is unsigned. With a prefix it may fill all the bits. *)
  let rec read i value =
    if i = length then
      if prefixed || value >= 0 || (negative && value = min_int) then Some (if negative then -value else value)
      else None
    else if at i = '_' then read (i + 1) value
    else
      let d = digit (at i) in
      let carry = ((value lsr 32) * base) + ((((value land 0xFFFF_FFFF) * base) + d) lsr 32) in
      if d >= base || carry > 0xFFFF_FFFF then None else read (i + 1) ((value * base) + d)
  in
  let first = start + (2 * _bit prefixed) in
  if digit (at first) < base then read first 0 else None

let int_of_string s = match int_of_string_opt s with Some n -> n | None -> failwith "int_of_string"
