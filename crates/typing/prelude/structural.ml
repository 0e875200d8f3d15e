(* What generated code calls: the comparisons and hashes of each type, and recursive values. *)

(* Like [compare], but 2 on meeting a NaN. *)
external _order : 'a -> 'a -> int = "order"

let _equivalent_floats (a : float) b = a = b || (a <> a && b <> b)
let _compare_floats (a : float) b = _bit (a > b) - _bit (a < b) + _bit (a = a) - _bit (b = b)
let _order_floats (a : float) b = if a < b then -1 else if a > b then 1 else if a = b then 0 else 2

let _alike_arrays alike a b =
  let length = _array_length a in
  let rec from i = i >= length || (alike (_array_get a i) (_array_get b i) && from (i + 1)) in
  length = _array_length b && from 0

let _ordered_arrays order a b =
  let length = _array_length a in
  let rec from i =
    if i >= length then 0
    else match order (_array_get a i) (_array_get b i) with 0 -> from (i + 1) | decided -> decided
  in
  if length = _array_length b then from 0 else compare length (_array_length b)

let _equal_arrays a b = _alike_arrays ( = ) a b
let _equivalent_arrays a b = _alike_arrays _equivalent a b
let _compare_arrays a b = _ordered_arrays compare a b
let _order_arrays a b = _ordered_arrays _order a b

(* 32-bit MurmurHash3, fed as OCaml feeds it. *)
let _low32 n = n land 0xFFFF_FFFF
let _rotate word by = (word lsl by) lor (word lsr (32 - by))

let _mix hash word =
  let word = _low32 (_rotate (_low32 (word * 0xcc9e2d51)) 15 * 0x1b873593) in
  _low32 ((_rotate (hash lxor word) 13 * 5) + 0xe6546b64)

let _finish_hash hash =
  let hash = _low32 ((hash lxor (hash lsr 16)) * 0x85ebca6b) in
  let hash = _low32 ((hash lxor (hash lsr 13)) * 0xc2b2ae35) in
  (hash lxor (hash lsr 16)) land 0x3FFF_FFFF

let _mix_int hash n = _mix hash ((n asr 31) lxor (n asr 62) lxor ((2 * n) + 1))

let _mix_float hash x =
  let bits = if x <> x then 0x7FF0_0000_0000_0001 else if x = 0. then 0 else _float_bits x in
  _mix (_mix hash bits) (bits lsr 32)

let _mix_string hash s =
  let length = _string_length s in
  let byte i = if i < length then int_of_char (_string_get s i) else 0 in
  let rec from i hash =
    if i >= length then hash lxor _low32 length
    else from (i + 4) (_mix hash (byte i lor (byte (i + 1) lsl 8) lor (byte (i + 2) lsl 16) lor (byte (i + 3) lsl 24)))
  in
  from 0 hash

(* A value as OCaml lays it out. A block has a tag, a size and its fields. *)
type _shape = Word of int | Text of string | Reals of int * (int -> float) | Block of int * int * (int -> _shape)

external _shape : 'a -> _shape = "shape"
let _int_shape n = Word n
let _string_shape s = Text s
let _bytes_shape b = Text (_freeze b)
let _floats_shape size field = Reals (size, field)
let _float_shape x = Reals (1, fun _ -> x)
let _block_shape tag size field = Block (tag, size, field)
let _array_shape a = Block (0, _array_length a, fun i -> _shape (_array_get a i))
let _float_array_shape a = if _array_length a = 0 then _array_shape a else Reals (_array_length a, _array_get a)

(* Breadth first, until 10 numbers or strings are mixed in or 100 values have been queued. *)
let _hash_shape shape =
  let rec reverse onto = function [] -> onto | x :: rest -> reverse (x :: onto) rest in
  let rec walk hash wanted room next later =
    match next, later with
    | _ when wanted = 0 -> hash
    | [], [] -> hash
    | [], _ -> walk hash wanted room (reverse [] later) []
    | Word n :: next, _ -> walk (_mix_int hash n) (wanted - 1) room next later
    | Text s :: next, _ -> walk (_mix_string hash s) (wanted - 1) room next later
    | Reals (size, field) :: next, _ ->
      let count = min size wanted in
      let rec from i hash = if i = count then hash else from (i + 1) (_mix_float hash (field i)) in
      walk (from 0 hash) (wanted - count) room next later
    | Block (tag, size, field) :: next, _ ->
      let count = min size room in
      let rec from i later = if i = count then later else from (i + 1) (field i :: later) in
      walk (_mix hash ((size lsl 10) lor tag)) wanted (room - count) next (from 0 later)
  in
  _finish_hash (walk 0 10 99 [ shape ] [])

let _hash_any value = _hash_shape (_shape value)

(* The cell through which the functions in a mutable recursive value reach that value. *)
let _empty_knot () = ref None
let _tie_knot cell value = cell := Some value
let _knot cell = match !cell with Some value -> value | None -> assert false
