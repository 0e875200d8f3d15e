(* Function combinators. *)

external id : 'a -> 'a = "identity"
let const value _ = value
let flip f a b = f b a
let negate holds x = not (holds x)
