(* A dynamic language: environments are hash tables, tables take any key, and control flow raises. *)
type value =
  | Nil | Bool of bool | Int of int | Str of string
  | Table of (value, value) Hashtbl.t
  | Closure of { params : string list; body : stmt list; scope : scope }
  | Native of string * (value list -> value)
and scope = { vars : (string, value ref) Hashtbl.t; parent : scope option }
and expr = Const of value | Name of string | Op of string * expr * expr | Call of expr * expr list
         | Fun of string list * stmt list | New | Index of expr * expr
and stmt = Local of string * expr | Assign of expr * expr | While of expr * stmt list | If of expr * stmt list * stmt list
         | Return of expr | Break | Do of expr

exception Returned of value
exception Broke
exception Error of { message : string; depth : int }

let depth = ref 0
let fail message = raise (Error { message; depth = !depth })
let truthy = function Nil | Bool false -> false | _ -> true
let rec show = function
  | Nil -> "nil" | Bool b -> Bool.to_string b | Int n -> Int.to_string n | Str s -> "\"" ^ String.escaped s ^ "\""
  | Table t -> "{" ^ Hashtbl.fold (fun k v s -> s ^ show k ^ ":" ^ show v ^ ";") t "" ^ "}"
  | Closure _ -> "<fun>" | Native (name, _) -> name
let child parent = { vars = Hashtbl.create 4; parent = Some parent }
let rec find name { vars; parent } =
  match Hashtbl.find vars name, parent with
  | cell, _ -> cell
  | exception Not_found -> (match parent with Some p -> find name p | None -> fail (name ^ " is undefined"))

let rec eval scope = function
  | Const v -> v
  | Name x -> !(find x scope)
  | New -> Table (Hashtbl.create 2)
  | Fun (params, body) -> Closure { params; body; scope }
  | Index (t, k) -> begin match eval scope t, eval scope k with
      | Table t, k -> (match Hashtbl.find_opt t k with Some v -> v | None -> Nil)
      | v, _ -> fail ("cannot index " ^ show v) end
  | Op ("or", a, b) -> let v = eval scope a in if truthy v then v else eval scope b
  | Op (op, a, b) -> begin match op, eval scope a, eval scope b with
      | "+", Int a, Int b -> Int (a + b) | "%", Int a, Int b -> Int (a mod b) | "<", Int a, Int b -> Bool (a < b)
      | "+", Str a, v -> Str (a ^ show v)
      | "==", Table a, Table b -> Bool (a == b)
      | "==", a, b -> Bool (a = b)
      | _, a, b -> fail (String.concat " " [show a; op; show b]) end
  | Call (f, args) ->
    let args = List.map (eval scope) args in
    match eval scope f with
    | Native (_, f) -> f args
    | Closure c when List.compare_lengths c.params args = 0 ->
      let inner = child c.scope in
      List.iter2 (fun p v -> Hashtbl.replace inner.vars p (ref v)) c.params args;
      incr depth;
      let v = try block inner c.body; Nil with Returned v -> v in
      decr depth; v
    | v -> fail ("cannot call " ^ show v)
and block scope = List.iter (exec scope)
and exec scope = function
  | Local (x, e) -> let cell = ref Nil in Hashtbl.add scope.vars x cell; cell := eval scope e
  | Assign (Name x, e) -> find x scope := eval scope e
  | Assign (Index (t, k), e) -> (match eval scope t with Table t -> Hashtbl.replace t (eval scope k) (eval scope e) | _ -> fail "not a table")
  | Assign _ -> fail "not a place"
  | While (c, body) -> (try while truthy (eval scope c) do block (child scope) body done with Broke -> ())
  | If (c, a, b) -> block scope (if truthy (eval scope c) then a else b)
  | Return e -> raise (Returned (eval scope e))
  | Break -> raise Broke
  | Do e -> ignore (eval scope e : value)

let int n = Const (Int n)
let program = [
  Local ("counter", Fun ([], [Local ("k", int 0); Return (Fun ([], [Assign (Name "k", Op ("+", Name "k", int 1)); Return (Name "k")]))]));
  Local ("next", Call (Name "counter", [])); Local ("t", New);
  While (Const (Bool true), [
      Local ("i", Call (Name "next", []));
      If (Op ("<", Name "n", Name "i"), [Break], []);
      Local ("key", Op ("+", Const (Str "k"), Op ("%", Name "i", int 5)));
      Assign (Index (Name "t", Name "key"), Op ("+", Op ("or", Index (Name "t", Name "key"), int 0), Name "i"))]);
  Do (Call (Name "print", [Name "t"; Op ("==", Name "t", Name "t"); Name "next"]));
  Do (Call (Fun (["x"], [Do (Index (Op ("%", int 9, Name "x"), int 1))]), [Name "n"]))]

let main n =
  let out = Buffer.create 64 and globals = { vars = Hashtbl.create 8; parent = None } in
  let print args = List.iter (fun v -> Buffer.add_string out (show v); Buffer.add_char out ' ') args; Nil in
  depth := 0;
  List.iter (fun (k, v) -> Hashtbl.add globals.vars k (ref v)) ["n", Int n; "print", Native ("print", print)];
  (try block globals program with
   | Error { message; depth } -> Buffer.add_string out (message ^ " at " ^ string_of_int depth)
   | Division_by_zero -> Buffer.add_string out "zero");
  Buffer.contents out
