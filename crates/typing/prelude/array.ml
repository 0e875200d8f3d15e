(* Arrays. The unsafe names are checked like the others. *)

type 'a t = 'a array

external length : 'a t -> int = "length"
external get : 'a t -> int -> 'a = "get"
external unsafe_get : 'a t -> int -> 'a = "get"
external set : 'a t -> int -> 'a -> unit = "set"
external unsafe_set : 'a t -> int -> 'a -> unit = "set"
external make : int -> 'a -> 'a t = "make"
external sub : 'a t -> int -> int -> 'a t = "slice"
external blit : 'a t -> int -> 'a t -> int -> int -> unit = "blit"
external create : int -> 'a -> 'a t = "make"
let create_float count = make count 0.
let make_float = create_float
let copy a = sub a 0 (length a)

let _tabulate count f =
  if count = 0 then [||]
  else begin
    let made = make count (f 0) in
    for i = 1 to count - 1 do set made i (f i) done;
    made
  end

let init count f = if count < 0 then invalid_arg "Array.init" else _tabulate count f
let make_matrix rows columns x = if rows < 0 then invalid_arg "Array.make" else _tabulate rows (fun _ -> make columns x)
let create_matrix = make_matrix
let map f a = _tabulate (length a) (fun i -> f (get a i))
let mapi f a = _tabulate (length a) (fun i -> f i (get a i))

let fill a start count x =
  if _outside start count (length a) then invalid_arg "Array.fill";
  for i = start to start + count - 1 do set a i x done

let iter f a = for i = 0 to length a - 1 do (f (get a i) : unit) done
let iteri f a = for i = 0 to length a - 1 do (f i (get a i) : unit) done

let fold_left f acc a =
  let rec from i acc = if i >= length a then acc else from (i + 1) (f acc (get a i)) in
  from 0 acc

let fold_right f a acc =
  let rec from i acc = if i < 0 then acc else from (i - 1) (f (get a i) acc) in
  from (length a - 1) acc

let fold_left_map f acc a =
  let acc = ref acc in
  let made = map (fun x -> let next, y = f !acc x in acc := next; y) a in
  (!acc, made)

let to_list a = fold_right List.cons a []

let of_list = function
  | [] -> [||]
  | first :: _ as list ->
    let made = make (List.length list) first in
    List.iteri (set made) list;
    made

let concat arrays =
  match List.find_opt (fun a -> length a > 0) arrays with
  | None -> [||]
  | Some first ->
    let made = make (List.fold_left (fun total a -> total + length a) 0 arrays) (get first 0) in
    ignore (List.fold_left (fun at a -> blit a 0 made at (length a); at + length a) 0 arrays);
    made

let append a b = _tabulate (length a + length b) (fun i -> if i < length a then get a i else get b (i - length a))

let _any count holds =
  let rec from i = i < count && (holds i || from (i + 1)) in
  from 0

let exists holds a = _any (length a) (fun i -> holds (get a i))
let for_all holds a = not (exists (fun x -> not (holds x)) a)
let mem x a = exists (fun y -> _equivalent y x) a
let memq x a = exists (fun y -> y == x) a

let find_map f a =
  let rec from i = if i >= length a then None else match f (get a i) with None -> from (i + 1) | found -> found in
  from 0

let find_opt holds a = find_map (fun x -> if holds x then Some x else None) a

let _common_length message a b = if length a = length b then length a else invalid_arg message

let iter2 f a b =
  for i = 0 to _common_length "Array.iter2: arrays must have the same length" a b - 1 do (f (get a i) (get b i) : unit) done

let map2 f a b = _tabulate (_common_length "Array.map2: arrays must have the same length" a b) (fun i -> f (get a i) (get b i))
let exists2 holds a b = _any (_common_length "Array.exists2" a b) (fun i -> holds (get a i) (get b i))
let for_all2 holds a b = not (_any (_common_length "Array.for_all2" a b) (fun i -> not (holds (get a i) (get b i))))
let combine a b = _tabulate (_common_length "Array.combine" a b) (fun i -> (get a i, get b i))
let split pairs = (map fst pairs, map snd pairs)

let stable_sort order a = List.iteri (set a) (List.sort order (to_list a))
let fast_sort = stable_sort

(* A ternary heap, as in OCaml, so that equal elements end up in the same order. *)
let sort order a =
  let larger i j size = if j < size && order (get a i) (get a j) < 0 then j else i in
  let largest_child parent size =
    let first = (3 * parent) + 1 in
    if first >= size then -1 else larger (larger first (first + 1) size) (first + 2) size
  in
  (* Each of these moves a hole, and gives where it stops. *)
  let rec sink passes hole size =
    let child = largest_child hole size in
    if child >= 0 && passes (get a child) then (set a hole (get a child); sink passes child size) else hole
  in
  let rec rise x hole =
    let parent = (hole - 1) / 3 in
    if hole > 0 && order (get a parent) x < 0 then (set a hole (get a parent); rise x parent) else hole
  in
  let count = length a in
  for parent = ((count + 1) / 3) - 1 downto 0 do
    let x = get a parent in
    set a (sink (fun child -> order child x > 0) parent count) x
  done;
  for last = count - 1 downto 1 do
    let x = get a last in
    set a last (get a 0);
    set a (rise x (sink (fun _ -> true) 0 last)) x
  done
