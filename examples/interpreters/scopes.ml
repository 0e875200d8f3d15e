(* A scripting language with closures: a chain of hash tables for its scopes,
   and an exception for return. *)
type value = Num of float | Bool of bool | Nil | Fn of string list * stmt list * env
and env = { vars : (string, value) Hashtbl.t; parent : env option }

and expr =
  | N of float
  | V of string
  | Bin of char * expr * expr
  | Call of expr * expr list
  | Assign of string * expr

and stmt =
  | Var of string * expr
  | Expr of expr
  | Block of stmt list
  | If of expr * stmt
  | While of expr * stmt
  | Fun of string * string list * stmt list
  | Return of expr

exception Ret of value

let child env = { vars = Hashtbl.create 8; parent = Some env }
let truthy = function Nil | Bool false -> false | _ -> true

let rec scope env x =
  if Hashtbl.mem env.vars x then env
  else match env.parent with Some outer -> scope outer x | None -> failwith ("undefined " ^ x)

let rec eval env = function
  | N x -> Num x
  | V x -> Hashtbl.find (scope env x).vars x
  | Assign (x, e) -> let v = eval env e in Hashtbl.replace (scope env x).vars x v; v
  | Bin (op, a, b) ->
    let a = eval env a in
    (match op, a, eval env b with
     | '+', Num a, Num b -> Num (a +. b)
     | '-', Num a, Num b -> Num (a -. b)
     | '<', Num a, Num b -> Bool (a < b)
     | _ -> failwith "bad operands")
  | Call (f, args) ->
    (match eval env f with
     | Fn (params, body, closure) ->
       let frame = child closure in
       List.iter2 (fun x arg -> Hashtbl.replace frame.vars x (eval env arg)) params args;
       (try List.iter (exec frame) body; Nil with Ret v -> v)
     | _ -> failwith "not callable")

and exec env = function
  | Var (x, e) -> Hashtbl.replace env.vars x (eval env e)
  | Expr e -> ignore (eval env e)
  | Block body -> List.iter (exec (child env)) body
  | If (c, s) -> if truthy (eval env c) then exec env s
  | While (c, s) -> while truthy (eval env c) do exec env s done
  | Fun (f, params, body) -> Hashtbl.replace env.vars f (Fn (params, body, env))
  | Return e -> raise (Ret (eval env e))

let main program n =
  let globals = { vars = Hashtbl.create 8; parent = None } in
  Hashtbl.replace globals.vars "n" (Num n);
  List.iter (exec globals) program;
  match Hashtbl.find globals.vars "s" with Num x -> x | _ -> nan
