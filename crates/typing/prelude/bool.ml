(* Booleans. *)

type t = bool

external not : t -> t = "not"
external ( && ) : t -> t -> t = "and_also"
external ( || ) : t -> t -> t = "or_else"
external equal : t -> t -> bool = "equal"
external compare : t -> t -> int = "compare"
external to_int : t -> int = "code"
let to_float b = float (to_int b)
let to_string = string_of_bool
