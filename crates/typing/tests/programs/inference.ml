(* Type inference with mutable links and physical equality, and a closure-based evaluator. *)
module Type = struct
  type t = Int | Arrow of t * t | Var of var ref
  and var = Free of int | Link of t
  exception Mismatch of t * t
  let counter = ref 0
  let fresh () = incr counter; Var (ref (Free !counter))
  let rec repr = function Var ({ contents = Link t } as r) -> let t = repr t in r := Link t; t | t -> t
  let rec occurs r t = match repr t with Var r' -> r == r' | Arrow (a, b) -> occurs r a || occurs r b | Int -> false
  let rec unify a b = match repr a, repr b with
    | Var r, Var r' when r == r' -> ()
    | Var r, t | t, Var r -> if occurs r t then raise (Mismatch (a, b)) else r := Link t
    | Arrow (a, b), Arrow (c, d) -> unify a c; unify b d
    | Int, Int -> ()
    | _ -> raise (Mismatch (a, b))
  let show t =
    let names = ref [] in
    let rec go nested t = match repr t with
      | Int -> "int"
      | Var r ->
        if not (List.mem_assq r !names) then names := (r, Char.chr (97 + List.length !names)) :: !names;
        "'" ^ String.make 1 (List.assq r !names)
      | Arrow (a, b) -> let a = go true a in let s = a ^ " -> " ^ go false b in if nested then "(" ^ s ^ ")" else s
    in go false t
end

type term = Lit of int | Var of string | Lam of string * term | App of term * term | Sub of term * term
          | If0 of term * term * term | Fix of { self : string; param : string; body : term }

let rec infer env : term -> Type.t = let open Type in function
  | Lit _ -> Int
  | Var x -> List.assoc x env
  | Lam (x, b) -> let a = fresh () in Arrow (a, infer ((x, a) :: env) b)
  | App (f, a) -> let r = fresh () in unify (infer env f) (Arrow (infer env a, r)); r
  | Sub (a, b) -> List.iter (fun e -> unify (infer env e) Int) [a; b]; Int
  | If0 (c, a, b) -> unify (infer env c) Int; let t = infer env a in unify t (infer env b); t
  | Fix { self; param; body } -> let t = fresh () in unify t (infer ((self, t) :: env) (Lam (param, body))); t

type value = N of int | F of (value -> value)
let int_of = function N n -> n | F _ -> assert false
let rec eval env = function
  | Lit n -> N n
  | Var x -> env x
  | Lam (x, b) -> F (fun v -> eval (fun y -> if String.equal x y then v else env y) b)
  | App (f, a) -> let F f = eval env f in f (eval env a)
  | Sub (a, b) -> N (int_of (eval env a) - int_of (eval env b))
  | If0 (c, a, b) -> eval env (if int_of (eval env c) <= 0 then a else b)
  | Fix f ->
    let rec self = F (fun v -> eval (fun y -> if y = f.param then v else if y = f.self then self else env y) f.body) in
    self

let ( $ ) f a = App (f, a)
let sum = Fix { self = "s"; param = "n"; body = If0 (Var "n", Lit 0, Sub (Var "s" $ Sub (Var "n", Lit 1), Sub (Lit 0, Var "n"))) }
let main n =
  let typed t = try Type.show (infer [] t) with Type.Mismatch (a, b) -> Type.(show a ^ " <> " ^ show b) in
  String.concat "\n" (List.map typed [ sum; Lam ("f", Lam ("x", Var "f" $ (Var "f" $ Var "x"))); Lam ("x", Var "x" $ Var "x"); Lit 1 $ Lit n ])
  ^ "\n" ^ string_of_int (int_of (eval (fun _ -> raise Not_found) (sum $ Lit n)))
