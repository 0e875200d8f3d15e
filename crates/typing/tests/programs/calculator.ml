(* A lexer over a string, a Pratt parser with a mutable cursor, and an evaluator with exceptions. *)
type token = NUM of float | ID of string | OP of char | LP | RP | COMMA | EOF
exception Lex_error of int * char
exception Parse_error of string

let tokenize s =
  let n = String.length s in
  let rec span p i = if i < n && p s.[i] then span p (i + 1) else i in
  let is_digit c = '0' <= c && c <= '9' || c = '.' and is_alpha = function 'a'..'z' | 'A'..'Z' | '_' -> true | _ -> false in
  let rec go i acc =
    if i >= n then List.rev (EOF :: acc)
    else match s.[i] with
      | ' ' | '\t' | '\n' -> go (i+1) acc
      | '(' -> go (i+1) (LP::acc) | ')' -> go (i+1) (RP::acc) | ',' -> go (i+1) (COMMA::acc)
      | ('+' | '-' | '*' | '/' | '^') as c -> go (i+1) (OP c :: acc)
      | c when is_digit c -> let j = span is_digit i in go j (NUM (float_of_string (String.sub s i (j-i))) :: acc)
      | c when is_alpha c -> let j = span is_alpha i in go j (ID (String.lowercase_ascii @@ String.sub s i (j-i)) :: acc)
      | c -> raise (Lex_error (i, c))
  in go 0 []

type expr = Num of float | Var of string | Neg of expr | Bin of char * expr * expr | Call of string * expr list

let parse tokens =
  let rest = ref tokens in
  let peek () = List.hd !rest and advance () = rest := List.tl !rest in
  let expect t what = if peek () = t then advance () else raise (Parse_error ("expected " ^ what)) in
  let power = function '+' | '-' -> 1, 2 | '*' | '/' -> 3, 4 | _ -> 6, 5 in
  let rec atom () =
    let t = peek () in
    advance ();
    match t, !rest with
    | NUM x, _ -> Num x
    | ID f, LP :: _ ->
      advance ();
      let args = ref [expr 0] in
      while peek () = COMMA do advance (); args := expr 0 :: !args done;
      expect RP ")";
      Call (f, List.rev !args)
    | ID x, _ -> Var x
    | OP '-', _ -> Neg (expr 5)
    | LP, _ -> let e = expr 0 in expect RP ")"; e
    | (RP | COMMA | EOF | OP _), _ -> raise (Parse_error "expected an operand")
  and expr least =
    let rec loop left = match peek () with
      | OP c when fst (power c) >= least -> advance (); loop (Bin (c, left, expr (snd (power c))))
      | _ -> left in
    loop (atom ())
  in
  let e = expr 0 in expect EOF "the end"; e

let builtins = [
  "sqrt", (function [x] -> sqrt x | _ -> invalid_arg "sqrt");
  "max", List.fold_left Float.max neg_infinity;
  "sum", List.fold_left (+.) 0.;
]

let rec eval env = function
  | Num x -> x
  | Var v -> (try List.assoc v env with Not_found -> failwith ("unbound " ^ v))
  | Neg e -> -. eval env e
  | Bin (op, a, b) ->
    (match op with '+' -> (+.) | '-' -> (-.) | '*' -> ( *. ) | '/' -> (/.) | _ -> ( ** )) (eval env a) (eval env b)
  | Call (f, args) -> args |> List.map (eval env) |> List.assoc f builtins

let main n =
  [ "1 + 2 * X ^ 2 ^ 0.5"; "-x^2 - (3 - x) / 4"; "max(x, 3, sum(1, 2, sqrt(x)))"; "y"; "2 $"; "(1"; "sqrt(1,2)"; "1.2.3"; "f(1)" ]
  |> List.map (fun text ->
      match eval ["x", float n] (parse (tokenize text)) with
      | x when Float.is_nan x -> "nan"
      | x -> string_of_float x
      | exception Lex_error (at, c) -> Char.escaped c ^ " at " ^ string_of_int at
      | exception (Parse_error m | Failure m | Invalid_argument m) -> m
      | exception Not_found -> "?")
  |> String.concat "; "
