(* A dot product of static length: two bounds-checked loads for each term. *)
let main n (a : int array) (b : int array) =
  let sum = ref 0 in
  for i = 0 to n - 1 do
    sum := !sum + (a.(i) * b.(i))
  done;
  !sum
