(* Literals, precedence and the forms of definitions. (* Nested, with "*)" and '"' and {|*)|}, isn't it? é *) *)
? (0xFF, 0o17, 0b101, 1_000, -3, - (4), 0x1_0, 007)
? (1., 1e3, 1.5e-3, 0x1.8p1, 1_0.0_1, -0., -. 2.5, 4.9e-324, 0x1p-1074, 0x1.fffffffffffff8p1023)
? ('a', '\n', '\\', '\'', '"', '\065', '\x41', '\o101', ' ', '\ ')
? ("a\tb\n", "\065\x42\o103", "\u{e9}é", "\q", "one \
   two", {|raw \n "|}, {id|a |} b|id})
? (1 + 2 * 3 - 4 / 2, 2 - 3 - 4, 1 lsl 2 lsl 1, - 2 * 3, 7 mod 4 * 2, 2. ** 3. ** 2., -. 2. ** 2., 1 - -1)
? (1 :: 2 :: [] @ [3], "a" ^ "b" ^ "c" = "abc", true || false && false, not true || true, 1 < 2 = true)
let ( +! ) a b = (a * 10) + b
let ( @! ) a b = (a * 10) + b
let ( **! ) a b = (a * 10) + b
let ( !! ) r = !r + 1
let ( ~~ ) n = n * 2
let ( >>= ) = Option.bind
? (1 +! 2 +! 3, 1 @! 2 @! 3, 1 **! 2 **! 3 * 2, !!(ref 1), ~~ 2 + 1, Some 1 >>= fun x -> Some (x + 1))
? let ( + ) = ( - ) and ( ~- ) n = n * 100 in let x = 5 in (x + 1, -x, -1, ( * ) 2 3, ( mod ) 7 4)
? let r = ref (0, 0) in if true then r := 1, 2; !r
? if false then 1, 2 else 3, 4
? 1 + if true then 1 else 2 + 10
? 1 + let x = 2 in x * 3 + 1
? 10 * match 1 with 1 -> 2 | _ -> 3 + 4
? let a = [| [| 1; 2 |]; [| 3; 4; |] |] in a.(1).(0) <- a.(0).(1) + 5; (a, -a.(1).(1), [ 1; 2; ])
? let r = ref { contents = 1 } in !r.contents <- 2; (!r.contents, ! !r)
? begin end; begin 1 + 2 end * 3
? let n = ref 0 in for i = 1 to 3 do n := !n + i; done; while !n < 10 do incr n; done; !n
? (fun (x : int) (y, z) () : int -> x + y + z) 1 (2, 3) ()
? let f x : int = x and g : int -> int = fun x -> x + 1 and (a, b), c = (1, 2), 3 in f a + g b + c
? let x' = 1 and _y = 2 and a'b' = 3 in x' + _y + a'b'
? List.map (fun x -> x + 1) @@ List.rev @@ [ 1; 2 ] |> List.length
let[@inline] twice f x = f (f x) [@@ocaml.doc "text" [ 1 ]]
[@@@warning "-32"]
type attributed = A [@key 1] | B of (int[@unit "s"]) [@@deriving show]
? ((twice [@inlined]) succ (1 [@dynamic]), (1 + 2 [@static]), B 1)
;;
ignore 1;;
let x = 1 in ignore x;;
let after = 3
module Outer = struct
  let base = 10
  module Inner = struct type t = Leaf | Pair of { left : int; right : int } let ( + ) a b = a * b + base end
  open Inner
  let total = 2 + 3
  exception Odd of int
  end
module Alias = Outer.Inner
module Wider = struct include List let second l = nth l 1 end [@attribute]
? (after, Outer.total, Outer.Inner.(2 + 4), Alias.( + ) 1 1, Wider.(second (rev [ 1; 2; 3 ])), Outer.[ base ])
? let open Outer in let open! Inner in match Pair { left = 1; right = base } with Leaf -> 0 | Pair p -> p.left + p.right
? let module L = struct type t = X of int let get (X n) = n end in L.get (L.X 4)
? match Alias.Leaf with Alias.(Pair _) -> 1 | Outer.Inner.Leaf -> 2
? let module Array = struct let get a i = a + i end in (1).(2)
? Stdlib.List.length (Stdlib.( @ ) [ 1 ] [ 2 ]) + Stdlib.min 1 2
