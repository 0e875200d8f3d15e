(* A polynomial of static degree. Floats are never reassociated, so every term stays. *)
let rec main n x = if n = 0 then 1. else (main (n - 1) x *. x) +. float_of_int n
