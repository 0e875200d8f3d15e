(* A stack machine over a flat array of opcodes and operands. Its registers are
   refs, calls keep their frames in arrays, and it halts by an exception. *)
exception Halt of int

let main code input =
  let pc = ref 0 and sp = ref 0 and fp = ref 0 and depth = ref 0 in
  let stack = Array.make 256 0 in
  let returns = Array.make 64 0 and bases = Array.make 64 0 in
  let fetch () = let word = code.(!pc) in incr pc; word in
  let push v = stack.(!sp) <- v; incr sp in
  let pop () = decr sp; stack.(!sp) in
  let binary f = let b = pop () in let a = pop () in push (f a b) in
  push input;
  try
    while true do
      match fetch () with
      | 0 -> raise (Halt (pop ()))
      | 1 -> push (fetch ())
      | 2 -> push stack.(!fp + fetch ())
      | 3 -> let slot = fetch () in stack.(!fp + slot) <- pop ()
      | 4 -> binary ( + )
      | 5 -> binary ( - )
      | 6 -> binary ( * )
      | 7 -> binary (fun a b -> if a < b then 1 else 0)
      | 8 -> pc := fetch ()
      | 9 -> let target = fetch () in if pop () = 0 then pc := target
      | 10 ->
        let target = fetch () in
        returns.(!depth) <- !pc;
        bases.(!depth) <- !fp;
        incr depth;
        fp := !sp - 1;
        pc := target
      | 11 ->
        let result = pop () in
        decr depth;
        sp := !fp;
        fp := bases.(!depth);
        pc := returns.(!depth);
        push result
      | _ -> failwith "illegal opcode"
    done;
    0
  with Halt result -> result
