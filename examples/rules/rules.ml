(* A risk score for orders, from rules that are data. *)
type test =
  | Above of string * float
  | OneOf of string * string list
  | All of test list
  | Any of test list
  | Not of test

type rule = { test : test; points : int }

let main rules amount items account_days country payment =
  let number = function
    | "amount" -> amount
    | "items" -> float_of_int items
    | "account_days" -> float_of_int account_days
    | name -> failwith ("no number is called " ^ name)
  in
  let text = function
    | "country" -> country
    | "payment" -> payment
    | name -> failwith ("no text is called " ^ name)
  in
  let rec holds = function
    | Above (name, limit) -> number name > limit
    | OneOf (name, choices) -> List.mem (text name) choices
    | All tests -> List.for_all holds tests
    | Any tests -> List.exists holds tests
    | Not test -> not (holds test)
  in
  List.fold_left (fun sum rule -> if holds rule.test then sum + rule.points else sum) 0 rules
