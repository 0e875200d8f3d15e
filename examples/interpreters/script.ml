(* A dynamically typed scripting language: variables in hash tables, functions
   looked up by name, and exceptions for break and return. *)
type value = Int of int | Bool of bool | Nil

type expr =
  | Num of int
  | Name of string
  | Op of string * expr * expr
  | Invoke of string * expr list

type stmt =
  | Let of string * expr
  | When of expr * stmt list * stmt list
  | Repeat of stmt list
  | Break
  | Return of expr

type func = { name : string; params : string list; locals : string list; body : stmt list }

exception Leave
exception Returned of value

let operate op a b =
  match op, a, b with
  | "+", Int a, Int b -> Int (a + b)
  | "-", Int a, Int b -> Int (a - b)
  | "*", Int a, Int b -> Int (a * b)
  | "%", Int a, Int b -> Int (a mod b)
  | "<", Int a, Int b -> Bool (a < b)
  | "==", a, b -> Bool (a = b)
  | _ -> failwith ("bad operands for " ^ op)

let truthy = function Nil | Bool false -> false | _ -> true

let main program input =
  let rec invoke name args =
    let f = List.find (fun f -> f.name = name) program in
    let scope = Hashtbl.create 8 in
    List.iter (fun x -> Hashtbl.replace scope x Nil) f.locals;
    List.iter2 (Hashtbl.replace scope) f.params args;
    let rec eval = function
      | Num n -> Int n
      | Name x -> Hashtbl.find scope x
      | Op (op, a, b) -> let a = eval a in operate op a (eval b)
      | Invoke (g, args) -> invoke g (List.map eval args)
    in
    let rec run = function
      | Let (x, e) -> Hashtbl.replace scope x (eval e)
      | When (c, yes, no) -> List.iter run (if truthy (eval c) then yes else no)
      | Repeat body -> (try while true do List.iter run body done with Leave -> ())
      | Break -> raise Leave
      | Return e -> raise (Returned (eval e))
    in
    try List.iter run f.body; Nil with Returned v -> v
  in
  match invoke "main" [ Int input ] with Int n -> n | _ -> failwith "not a number"
