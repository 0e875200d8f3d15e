(* The guest is text. It is tokenised, parsed and compiled to closures, which
   then run over an array of variables. *)
type token = Number of int | Letter of int | Sign of char
type tree = Const of int | Slot of int | Binary of char * tree * tree | Choose of tree * tree * tree

let tokens text =
  let rec from at found =
    if at = String.length text then List.rev found
    else
      match text.[at], found with
      | ' ', _ -> from (at + 1) found
      | ('0' .. '9' as c), Number n :: rest when text.[at - 1] <> ' ' ->
        from (at + 1) (Number ((10 * n) + Char.code c - 48) :: rest)
      | ('0' .. '9' as c), _ -> from (at + 1) (Number (Char.code c - 48) :: found)
      | ('a' .. 'z' as c), _ -> from (at + 1) (Letter (Char.code c - 97) :: found)
      | c, _ -> from (at + 1) (Sign c :: found)
  in
  from 0 []

let parse text =
  let input = ref (tokens text) in
  let next () = match !input with t :: rest -> input := rest; t | [] -> failwith "unexpected end" in
  let accept signs =
    match !input with Sign c :: rest when String.contains signs c -> input := rest; Some c | _ -> None
  in
  let expect sign = if accept sign = None then failwith ("expected " ^ sign) in
  let rec chain signs operand left =
    match accept signs with Some c -> chain signs operand (Binary (c, left, operand ())) | None -> left
  in
  let level signs operand () = chain signs operand (operand ()) in
  let rec atom () =
    match next () with
    | Number n -> Const n
    | Letter i -> Slot i
    | Sign '(' -> let inner = whole () in expect ")"; inner
    | Sign _ -> failwith "expected a value"
  and whole () =
    let test = level "<" (level "+-" (level "*/" atom)) () in
    if accept "?" = None then test
    else
      let yes = whole () in
      expect ":";
      Choose (test, yes, whole ())
  in
  whole ()

let rec compile = function
  | Const n -> fun _ -> n
  | Slot i -> fun vars -> vars.(i)
  | Choose (test, yes, no) ->
    let test = compile test and yes = compile yes and no = compile no in
    fun vars -> if test vars <> 0 then yes vars else no vars
  | Binary (sign, a, b) ->
    let f =
      match sign with
      | '+' -> ( + ) | '-' -> ( - ) | '*' -> ( * ) | '/' -> ( / )
      | _ -> fun a b -> if a < b then 1 else 0
    in
    let a = compile a and b = compile b in
    fun vars -> f (a vars) (b vars)

(* Iterates a := formula (a, b), for b from 1 to n. *)
let main formula n =
  let step = compile (parse formula) in
  let vars = [| 1; 0 |] in
  for b = 1 to n do
    vars.(1) <- b;
    vars.(0) <- step vars
  done;
  vars.(0)
