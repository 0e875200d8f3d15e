(* Recursive descent over a grammar, with a mutable position and an exception
   for backtracking. The result counts the rules that were entered. *)
type rule = Token of char | Named of string | Sequence of rule list | Choice of rule * rule

exception Mismatch

let main grammar text =
  let position = ref 0 and entered = ref 0 in
  let rec parse = function
    | Token c ->
      if !position < String.length text && text.[!position] = c then incr position else raise Mismatch
    | Named name -> incr entered; parse (List.assoc name grammar)
    | Sequence parts -> List.iter parse parts
    | Choice (first, second) ->
      let start = !position in
      (try parse first with Mismatch -> position := start; parse second)
  in
  match parse (Named "start") with
  | () when !position = String.length text -> !entered
  | () -> - !entered
  | exception Mismatch -> - !entered
