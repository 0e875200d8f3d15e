(* Polymorphism, records, disambiguation and structural comparison. *)
let id x = x
let nothing = []
let first, second = (fst, snd)
? (id 1, id "s", id id 2., 1 :: nothing, 'c' :: nothing, first (1, 'a'), first ('a', 1), second (1, "x"))
? let pair x = let both y = (x, y) in (both 1, both "y") in (pair 'a', pair 2.)
? let rec even l = match l with [] -> true | _ :: t -> odd t and odd l = l <> [] && even (List.tl l) in
  (even [ 1; 2 ], odd [ "a" ])
? let cell = ref [] in cell := [ 1 ]; !cell
? let make () = ref None in let a = make () and b = make () in a := Some 1; b := Some "b"; (!a, !b)
? List.length [] + Array.length [||] + if None = None then 1 else 0
type point = { x : int; y : int }
type space = { x : int; y : int; z : int }
type named = { x : string }
let get_x (p : point) = p.x
let latest p = p.x
let by_fields { x; y } = x + y
let inferred p = let n = get_x p in n + p.y
? (get_x { x = 1; y = 2 }, latest { x = "s" }, by_fields { x = 1; y = 2; z = 3 }, inferred { y = 5; x = 1 })
type colour = Red | Green | Mixed of colour * colour
type light = Red | Amber | Green
let rec redness : colour -> int = function Red -> 1 | Green -> 0 | Mixed (a, b) -> redness a + redness b
let rec pick n : colour = if n = 0 then Red else Mixed (pick (n - 1), Green)
? (redness (Mixed (Red, Red)), compare Red Amber, (match pick 0 with Red -> 1 | _ -> 0), compare (Green : colour) Red)
type one = Same of int and two = Same of string
? match Same 1 with Same n -> n + 1
module Hidden = struct type t = { size : int; mutable used : int } type k = K of int let make () = { size = 1; used = 2 } end
? let h = Hidden.make () in h.used <- 5; (h.size, h.Hidden.used, (match (K 1 : Hidden.k) with K n -> n), { Hidden.size = 3; used = 4 }.used)
type 'a box = { item : 'a; count : int }
? let b = { item = 1; count = 2 } in let item = "s" in ({ b with item }, { b with count = 3 })
type 'a pair = 'a * 'a
type tree = Node of forest and forest = tree list and weights = (float pair, string) result
type t = int
module Shadow = struct type nonrec t = t list let l : t = [ 1 ] end
? (((1, 2) : _ pair), (Ok (1., 2.) : weights), Node [ Node [] ], Shadow.l)
type node = Nil | Cell of { value : int; mutable next : node }
? let a = Cell { value = 1; next = Nil } in
  (match a with Cell c -> c.next <- Cell { c with value = 2 } | Nil -> ());
  match a with Cell ({ next = Cell { value; _ }; _ } as c) -> (value, Cell c == a, a == Nil, a != Cell { c with value = 1 }, a) | _ -> assert false
type wrapped = Pair of (int * int) | Two of int * int
? let p = (1, 2) in match Pair p, Two (3, 4) with Pair q, Two _ -> q | Two (a, _), _ | _, Pair (a, _) -> (a, a)
let lengths = function Ok s -> Ok (String.length s) | Error _ as e -> e
let both a b = match a, b with Ok a, Ok b -> Ok (a, b) | (Error _ as e), _ | _, (Error _ as e) -> ignore (e = e); e
let rec doubled = function [] as l -> l | x :: rest -> (x, x) :: doubled rest
? (lengths (Ok "abc" : (_, unit) result), lengths (Error 'e'), both (Ok 1) (Ok "b" : (_, unit) result), both (Ok 1) (Error 2 : (string, int) result), doubled [ 1 ])
type mixed = A | B of int | C | D of float * string | E of { e : mixed array }
let samples = [ A; B 2; B (-1); C; D (1., "b"); D (1., "a"); D (nan, ""); D (-0., "ab"); D (0., "ab"); E { e = [||] }; E { e = [| C |] }; E { e = [| A; A |] } ]
let table f = List.map (fun a -> String.concat "" (List.map (f a) samples)) samples
? table (fun a b -> string_of_int (compare a b + 1))
? table (fun a b -> if a = b then "=" else if a < b then "<" else if a > b then ">" else "?")
? table (fun a b -> if a <= b && a >= b then "=" else if a <> b && List.mem a [ b ] then "~" else ".")
? ([| nan |] = [| nan |], compare [| nan |] [| nan |], [| 1.; nan |] < [| 2.; nan |], compare "a" "ab", compare 'a' 'z', compare true false, compare () (), max "a" "b", min [ 1 ] [])
? (1, succ) = (2, pred)
? compare (1, succ) (1, pred)
? let long n = List.init 300_000 (fun i -> i / n) in (long 1 = long 1, compare (long 1) (long 300_000))
exception Constant
exception Carrying of int * string
? (Constant = Constant, Carrying (1, "a") = Carrying (1, "b"), Not_found = Exit, List.sort compare [ Constant; Exit; Not_found; Carrying (2, ""); Failure "f"; Division_by_zero; Carrying (1, "") ] = [ Failure "f"; Carrying (1, ""); Carrying (2, ""); Not_found; Division_by_zero; Exit; Constant ])
? let a = [| 1 |] and b = Bytes.create 1 in (a == a, a == [| 1 |], b != b, 1 == 1, 'a' != 'b', Amber == Amber, [ 1 ] == [], List.memq a [ [| 1 |] ], ([||] : int array) == [||])
