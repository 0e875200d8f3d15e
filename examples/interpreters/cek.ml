(* A small-step CEK machine: one state type, one step function, and a driver
   that knows nothing of either. *)
type term =
  | Lit of int
  | Var of int
  | Prim of char * term * term
  | Ifz of term * term * term
  | Bind of term * term
  | Loop of term * term * term  (* count, start, body over [total; index] *)

type frame =
  | Left of char * term * int list
  | Right of char * int
  | Test of term * term * int list
  | Body of term * int list
  | Count of term * term * int list
  | Again of int * term * int list

type state = Eval of term * int list * frame list | Continue of int * frame list | Done of int

let step = function
  | Eval (Lit n, _, k) -> Continue (n, k)
  | Eval (Var i, env, k) -> Continue (List.nth env i, k)
  | Eval (Prim (op, a, b), env, k) -> Eval (a, env, Left (op, b, env) :: k)
  | Eval (Ifz (c, yes, no), env, k) -> Eval (c, env, Test (yes, no, env) :: k)
  | Eval (Bind (e, body), env, k) -> Eval (e, env, Body (body, env) :: k)
  | Eval (Loop (count, start, body), env, k) -> Eval (count, env, Count (start, body, env) :: k)
  | Continue (v, []) -> Done v
  | Continue (v, Left (op, b, env) :: k) -> Eval (b, env, Right (op, v) :: k)
  | Continue (b, Right (op, a) :: k) ->
    Continue ((match op with '+' -> a + b | '*' -> a * b | _ -> a mod b), k)
  | Continue (v, Test (yes, no, env) :: k) -> Eval ((if v = 0 then yes else no), env, k)
  | Continue (v, Body (body, env) :: k) -> Eval (body, v :: env, k)
  | Continue (n, Count (start, body, env) :: k) -> Eval (start, env, Again (n, body, env) :: k)
  | Continue (v, Again (n, body, env) :: k) ->
    if n <= 0 then Continue (v, k) else Eval (body, v :: n :: env, Again (n - 1, body, env) :: k)
  | Done v -> Done v

let rec drive = function Done v -> v | state -> drive (step state)
let main term input = drive (Eval (term, [ input ], []))
