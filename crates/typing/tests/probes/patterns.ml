(* Matching. *)
let class_of = function
  | 'a' .. 'z' | 'A' .. 'Z' | '_' -> "word"
  | '0' .. '9' as d when d > '4' -> "high"
  | '9' .. '0' -> "low"
  | ' ' | '\t' -> "blank"
  | '\000' .. '\255' -> "other"
? List.map class_of [ 'a'; 'z'; 'Q'; '_'; '5'; '4'; '\t'; '{'; '\255'; '\000' ]
let small = function -1 | 1 | 2 | 3 | 4 | 9 -> fun x -> x + 1 | 0 -> Fun.id | _ -> pred
? List.init 13 (fun i -> small (i - 2) 0)
let words s x = match s, x with "", _ -> 0 | ("a" | "b"), 0. -> 1 | "a", _ -> 2 | _, -0. -> 3 | _, 1.5 -> 4 | _ -> 5
? [ words "" 1.; words "a" (-0.); words "b" 0.; words "a" nan; words "c" 0.; words "b" 1.5; words "b" nan ]
let arrays = function [||] -> 0 | [| x |] | [| x; 0 |] | [| 0; x |] -> x * 2 | [| _; _; x |] when x > 0 -> x | a -> -Array.length a
? List.map arrays [ [||]; [| 1 |]; [| 2; 0 |]; [| 0; 3 |]; [| 1; 1 |]; [| 0; 0; 7 |]; [| 0; 0; 0 |] ]
let once = function (x, _) | (_, x) when x > 0 -> x | _ -> 0
? (once (1, 2), once (0, 2))
let flags a b c = match a, b, c with _, false, true -> 1 | false, true, _ -> 2 | _, _, false -> 3 | _, _, true -> 4
? List.init 8 (fun n -> flags (n land 1 = 1) (n land 2 = 2) (n land 4 = 4))
let whole a b = 1 + match a, b with 0, _ -> 0 | (_, 0) as pair -> fst pair | pair -> snd pair * 2
? (whole 0 1, whole 5 0, whole 5 6)
type op = Add | Sub | Neg of int | Abs of int | Nop
let shared a b = 100 * (match a, b with (Add | Sub | Neg _), (Nop | Abs _) -> ignore a; 1 | (Neg n | Abs n), Neg m when n < m -> n + m | Nop, _ | _, Add -> 2 * 1 | _ -> 0)
let ops = [ Add; Sub; Neg 1; Neg 2; Abs 1; Nop ]
? List.concat_map (fun a -> List.map (shared a) ops) ops
? let [ a; b ] = [ 1; 2 ] and Some c = Some 3 in a + b + c
? let [ a ] = [ 1; 2 ] in a
? let f (Some x) y = x + y in let g = f None in ignore g; 0
? let f { contents } () = contents in let r = ref 1 in let g = f r in r := 2; g ()
? let r = ref (Some 1) in match r with { contents = Some n } when (r := None; n > 5) -> 0 | _ -> 1
let lookup l = match List.assoc 1 l with Some n when n > 0 -> n | None | exception Not_found -> List.length l | Some _ -> raise Not_found
? (lookup [ (1, Some 5) ], lookup [ (1, None) ], lookup [])
? lookup [ (1, Some 0) ]
? try (try failwith "a" with Failure "b" | Not_found -> 1 | Failure m when m = "" -> 2) with Failure m as e -> ignore e; String.length m + 10
exception Labelled of { code : int; mutable text : string }
exception Renamed = Not_found
? try raise (Labelled { code = 1; text = "a" }) with Labelled e -> e.text <- "b"; (e.code, e.text)
? try List.find (( = ) 1) [] with Renamed -> 7
let with_return body = let exception Return of int in try body (fun n -> raise (Return n)) with Return n -> n
? with_return (fun outer -> 100 + with_return (fun inner -> outer 1))
? with_return (fun outer -> 100 + with_return (fun inner -> inner 1))
? let make () = let module M = struct exception E end in M.E in let e = make () in (e = e, e = make ())
let wide = function
  | 1, 1, _, _, _, _, _, _, _, _, _, _, _, _, _, _, _, _, _, _ -> 1
  | _, _, 1, 1, _, _, _, _, _, _, _, _, _, _, _, _, _, _, _, _ -> 2
  | _, _, _, _, 1, 1, _, _, _, _, _, _, _, _, _, _, _, _, _, _ -> 3
  | _, _, _, _, _, _, 1, 1, _, _, _, _, _, _, _, _, _, _, _, _ -> 4
  | _, _, _, _, _, _, _, _, 1, 1, _, _, _, _, _, _, _, _, _, _ -> 5
  | _, _, _, _, _, _, _, _, _, _, 1, 1, _, _, _, _, _, _, _, x when x = 0 -> 6 + x
  | _, _, _, _, _, _, _, _, _, _, _, _, 1, 1, _, _, _, _, _, _ -> 7
  | _, _, _, _, _, _, _, _, _, _, _, _, _, _, 1, 1, _, _, _, _ -> 8
  | _, _, _, _, _, _, _, _, _, _, _, _, _, _, _, _, 1, 1, _, _ -> 9
  | x, _, _, _, _, _, _, _, _, _, _, _, _, _, _, _, _, _, 1, 1 -> 10 + x
  | _ -> 0
? List.init 60 (fun seed ->
    let b i = (Hashtbl.hash (seed, i) mod 5) / 3 in
    wide (b 0, b 1, b 2, b 3, b 4, b 5, b 6, b 7, b 8, b 9, b 10, b 11, b 12, b 13, b 14, b 15, b 16, b 17, b 18, b 19))
