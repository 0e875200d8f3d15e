(* Recursive values, binding operators, and data that holds itself or functions. *)
let rec fib = let memo = Hashtbl.create 16 in fun n ->
  match Hashtbl.find_opt memo n with
  | Some known -> known
  | None -> let sum = if n < 2 then n else fib (n - 1) + fib (n - 2) in Hashtbl.add memo n sum; sum
? fib 80
? let rec scale n = n * factor and factor = 3 + 4 in scale 2
? let calls = ref 0 in let rec f = incr calls; let step = 2 in fun n -> if n = 0 then !calls else f (n - step) in f 10
type value = Int of int | Fn of (value -> value) | Pair of value * value
let apply f x = match f with Fn f -> f x | _ -> failwith "apply"
let number = function Int n -> n | _ -> failwith "number"
? let rec fact = Fn (fun n -> if number n = 0 then Int 1 else Int (number n * number (apply fact (Int (number n - 1))))) in
  number (apply fact (Int 10))
? let made = ref 0 in
  let rec env = ("count", (incr made; Int 5)) :: ("f", Fn (fun _ -> ignore (List.length env); List.assoc "count" env)) :: [] in
  (number (apply (List.assoc "f" env) (Int 0)), !made + 0)
type machine = { name : string; step : int -> int; mutable runs : int }
? let rec m = { name = "a" ^ "b"; runs = 0; step = (fun n -> m.runs <- m.runs + 1; if n = 0 then 0 else n + m.step (n - 1)) } in
  let total = m.step 4 in (total, m.runs, m.name)
let rec handlers = [| halt; (fun pc acc -> dispatch (pc + 1) (acc + 1)); double |]
 and code = [| 1; 2; 1; 2; 0 |]
 and dispatch pc acc = handlers.(code.(pc)) pc acc
 and halt _ acc = acc
 and double pc acc = dispatch (pc + 1) (acc * 2)
? let first = dispatch 0 1 in handlers.(2) <- halt; (first, dispatch 0 1, (handlers.(2) <- double))
type 'a stream = Cons of 'a * (unit -> 'a stream)
let rec take n (Cons (x, rest)) = if n = 0 then [] else x :: take (n - 1) (rest ())
let repeat x = let rec s = Cons (x, fun () -> s) in s
? let rec a = Cons (1, fun () -> b) and b = Cons (2, fun () -> a) and both = (a, b) in (take 3 (snd both), take 2 (repeat "x"), take 1 (repeat 1.5))
? let rec r = ref (fun n -> if n = 0 then 0 else !r (n - 1) + 1) in let old = !r in r := (fun _ -> 100); old 5
let ( let* ) = Option.bind
let ( let+ ) o f = Option.map f o
let ( and+ ) a b = match a, b with Some a, Some b -> Some (a, b) | _ -> None
? let* a = Some 1 in let* b, c = Some (2, 3) in let+ d = Some 4 and+ e = Some 5 and+ (f : int) = Some 6 in [ a; b; c; d; e; f ]
? let x = Some 1 and y = None in ((let+ x and+ y in x + y), (let* x in Some x), List.map (( let* ) x) [ Option.some ])
? let log = ref [] in let n k = log := k :: !log; Some k in ignore (let+ a = n 1 and+ b = n 2 and+ c = n 3 in n (a + b + c)); !log
type node = { id : int; mutable next : node list }
type state = { label : int; edges : state option array; back : state list ref }
type link = Nil | Leaf of int | Link of { mutable to_ : link }
? let a = { id = 1; next = [] } and b = { id = 2; next = [] } in a.next <- [ b ]; b.next <- [ a ];
  let seen = Hashtbl.create 4 in Hashtbl.replace seen a "a"; (List.mem b [ a; b ], compare a a, compare a b, Hashtbl.find seen a, Hashtbl.hash b)
? let s = { label = 1; edges = [| None |]; back = ref [] } in s.edges.(0) <- Some s; s.back := [ s ]; List.assoc s [ ({ s with label = 0 }, 1); (s, 2) ]
? let l = Link { to_ = Nil } in (match l with Link c -> c.to_ <- l | _ -> ()); (compare l l, compare l (Leaf 1), List.mem l [ Nil; l ])
? let r = ref succ in (compare r r, List.mem r [ r ])
? let r = ref succ in r = r
type key = Number of float | Text of string | Table of (key, key) Hashtbl.t | Native of (key -> key) | Pile of key Stack.t | Line of key Queue.t
? let t = Hashtbl.create 1 and inner = Hashtbl.create 1 and pile = Stack.create () and line = Queue.create () in
  Hashtbl.add inner (Text "k") (Number 1.); Stack.push (Text "s") pile; Queue.add (Text "q") line;
  List.iteri (fun i k -> Hashtbl.replace t k i) [ Number 1.; Text "a"; Table inner; Number 2. ];
  (Hashtbl.fold (fun _ i l -> i :: l) t [], List.map Hashtbl.hash [ Table inner; Pile pile; Line line ])
type flat = { x : int } and deep = { x : int; y : int }
let area (d : deep) = d.x * d.y
type light = Red | Off
type colour = Red | Blue
let is_off : light -> bool = function Off -> true | Red -> false
? (Red |> is_off, is_off @@ Red, { x = 2; y = 3 } |> area |> succ)
type term = K of int | V of string | Ap of term * term | Minus of term * term | IfZ of term * term * term | Rec of string * string * term * term
type result = Num of int | Clo of string * term * (string * result) list
let rec eval env = function
  | K n -> Num n
  | V x -> List.assoc x env
  | Ap (f, a) -> (match eval env f with Clo (x, body, closed) -> eval ((x, eval env a) :: closed) body | Num _ -> failwith "apply")
  | Minus (a, b) -> (match eval env a, eval env b with Num a, Num b -> Num (a - b) | _ -> failwith "minus")
  | IfZ (c, a, b) -> eval env (if eval env c = Num 0 then a else b)
  | Rec (f, x, body, rest) when x = "n" -> let rec inner = (f, Clo (x, body, inner)) :: env in eval inner rest
  | Rec (f, x, body, rest) -> let rec self = Clo (x, body, (f, self) :: env) in eval ((f, self) :: env) rest
let count x = Rec ("f", x, IfZ (V x, K 0, Minus (Ap (V "f", Minus (V x, K 1)), K 2)), Ap (V "f", K 10))
? List.map (fun x -> match eval [] (count x) with Num n -> n | Clo _ -> 0) [ "n"; "m" ]
? (Hashtbl.hash (eval [] (Rec ("f", "n", K 1, V "f"))), Clo ("x", K 1, [ ("y", Num 1) ]) < Clo ("x", K 1, [ ("y", Num 2) ]))
type 'a ring = { item : 'a; mutable before : 'a ring; mutable after : 'a ring }
let ring item = let rec r = { item; before = r; after = r } in r
let insert item r = let n = { item; before = r; after = r.after } in r.after.before <- n; r.after <- n
let rec items stop { item; after; _ } = item :: (if after == stop then [] else items stop after)
? let r = ring 1 and s = ring "a" in insert 2 r; insert 3 r; (items r r, items s s, r.before.item, r.after.before == r, compare r r, { r with item = 9 }.after.item)
type grammar = Word of string | Then of grammar list | Either of { first : grammar; second : grammar }
let rec list = Either { first = Then [ Word "("; element; list ]; second = Word ")" } and element = Either { first = Word "x"; second = list }
let rec sample depth = function
  | Word w -> w
  | Then parts -> String.concat "" (List.map (sample (depth - 1)) parts)
  | Either { first; second } -> sample depth (if depth > 0 then first else second)
? sample 3 list
