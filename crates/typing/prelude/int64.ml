(* Just enough to reach the bits of a float. *)

type t = int64

let of_int n = { _bits = n }
let to_int n = n._bits
let bits_of_float x = of_int (_float_bits x)
let float_of_bits n = _float_of_bits n._bits
