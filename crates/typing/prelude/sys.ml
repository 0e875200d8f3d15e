(* The constants of Sys. *)

let int_size = 64
let word_size = 64
let big_endian = false
let max_array_length = 0x3F_FFFF_FFFF_FFFF
let max_string_length = 0x1FF_FFFF_FFFF_FFF7
external opaque_identity : 'a -> 'a = "identity"
