(* Code and data in one memory, with addresses in bytes. The input goes in
   the last word, and the result comes from the one before. *)
let main (image : int array) n =
  let memory = Array.copy image and last = Array.length image - 1 in
  let word address = memory.(address / 4) in
  memory.(last) <- n;
  let rec go pc =
    match word pc with
    | 1 -> memory.(word (pc + 12) / 4) <- word (word (pc + 4)) + word (word (pc + 8)); go (pc + 16)
    | 2 -> go (if word (word (pc + 4)) <> 0 then word (pc + 8) else pc + 12)
    | _ -> memory.(last - 1)
  in
  go 0
