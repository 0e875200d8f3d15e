(* A stack machine made of lists alone: even its code is found with List.nth. *)
type insn = Push of int | Add | Sub | Dup | Swap | Pop | Over | Jz of int | Jmp of int | Halt

let main code n =
  let rec go pc stack =
    match List.nth code pc, stack with
    | Push n, rest -> go (pc + 1) (n :: rest)
    | Add, b :: a :: rest -> go (pc + 1) ((a + b) :: rest)
    | Sub, b :: a :: rest -> go (pc + 1) ((a - b) :: rest)
    | Dup, a :: rest -> go (pc + 1) (a :: a :: rest)
    | Over, b :: a :: rest -> go (pc + 1) (a :: b :: a :: rest)
    | Swap, b :: a :: rest -> go (pc + 1) (a :: b :: rest)
    | Pop, _ :: rest -> go (pc + 1) rest
    | Jz target, a :: rest -> go (if a = 0 then target else pc + 1) rest
    | Jmp target, rest -> go target rest
    | Halt, a :: _ -> a
    | _ -> failwith "stuck"
  in
  go 0 [ n; 0 ]
