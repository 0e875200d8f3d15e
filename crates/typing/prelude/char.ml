(* Characters. *)

type t = char

external code : t -> int = "code"
external unsafe_chr : int -> t = "chr"
external equal : t -> t -> bool = "equal"
let chr n = if n < 0 || n > 255 then invalid_arg "Char.chr" else unsafe_chr n
let compare a b = code a - code b
let lowercase_ascii = function 'A' .. 'Z' as c -> unsafe_chr (code c + 32) | c -> c
let uppercase_ascii = function 'a' .. 'z' as c -> unsafe_chr (code c - 32) | c -> c
let _to_string c = _freeze (_bytes_make 1 c)

let _escaped quote = function
  | '\n' -> "\\n"
  | '\t' -> "\\t"
  | '\r' -> "\\r"
  | '\b' -> "\\b"
  | c when c = quote || c = '\\' -> "\\" ^ _to_string c
  | ' ' .. '~' as c -> _to_string c
  | c -> (if code c < 10 then "\\00" else if code c < 100 then "\\0" else "\\") ^ string_of_int (code c)

let escaped c = _escaped '\'' c
