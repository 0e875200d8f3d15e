(* A register machine with a functional state, symbolic labels, a flag and a
   list for a return stack. The code that remains to run is a list too. *)
type operand = Reg of int | Imm of int

type insn =
  | Label of string
  | Mov of int * operand
  | Add of int * operand
  | Mul of int * operand
  | Cmp of operand * operand
  | Jless of string
  | Goto of string
  | Gosub of string
  | Ret

type cpu = { regs : int array; less : bool; stack : insn list list }

let main program input =
  let rec find label = function
    | Label l :: rest when l = label -> rest
    | _ :: rest -> find label rest
    | [] -> failwith ("no label " ^ label)
  in
  let read cpu = function Reg r -> cpu.regs.(r) | Imm n -> n in
  let write cpu r v = { cpu with regs = Array.mapi (fun i old -> if i = r then v else old) cpu.regs } in
  let rec run cpu = function
    | [] -> cpu.regs.(0)
    | insn :: rest -> (
      match insn with
      | Label _ -> run cpu rest
      | Mov (r, a) -> run (write cpu r (read cpu a)) rest
      | Add (r, a) -> run (write cpu r (cpu.regs.(r) + read cpu a)) rest
      | Mul (r, a) -> run (write cpu r (cpu.regs.(r) * read cpu a)) rest
      | Cmp (a, b) -> run { cpu with less = read cpu a < read cpu b } rest
      | Jless label -> run cpu (if cpu.less then find label program else rest)
      | Goto label -> run cpu (find label program)
      | Gosub label -> run { cpu with stack = rest :: cpu.stack } (find label program)
      | Ret -> (
        match cpu.stack with
        | [] -> cpu.regs.(0)
        | back :: stack -> run { cpu with stack } back))
  in
  run { regs = [| input; 0; 0; 0 |]; less = false; stack = [] } program
