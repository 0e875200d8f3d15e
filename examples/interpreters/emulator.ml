(* An 8-bit processor: addresses wrap, and return addresses are kept in memory. *)
let main (rom : string) n =
  let a = ref 0 and x = ref (n land 255) and zero = ref false in
  let pc = ref 0 and sp = ref 255 and ram = Array.make 256 0 in
  let fetch () =
    let byte = Char.code rom.[!pc land 0xFFFF] in
    pc := (!pc + 1) land 0xFFFF;
    byte
  in
  try
    while true do
      match fetch () with
      | 0x69 -> a := (!a + fetch ()) land 255
      | 0xCA -> x := (!x - 1) land 255; zero := !x = 0
      | 0xD0 ->
        let offset = (fetch () lxor 128) - 128 in
        if not !zero then pc := (!pc + offset) land 0xFFFF
      | 0x20 -> let target = fetch () in ram.(!sp) <- !pc; sp := (!sp - 1) land 255; pc := target
      | 0x60 -> sp := (!sp + 1) land 255; pc := ram.(!sp)
      | _ -> raise Exit
    done;
    0
  with Exit -> !a
