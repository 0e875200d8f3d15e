(* Lists. *)

type 'a t = 'a list

let cons x rest = x :: rest
let hd = function x :: _ -> x | [] -> failwith "hd"
let tl = function _ :: rest -> rest | [] -> failwith "tl"
let append = ( @ )
let rec rev_append front back = match front with [] -> back | x :: rest -> rev_append rest (x :: back)
let rev list = rev_append list []
let rec concat = function [] -> [] | first :: rest -> first @ concat rest
let flatten = concat

let length list =
  let rec count n = function [] -> n | _ :: rest -> count (n + 1) rest in
  count 0 list

let rec compare_lengths a b =
  match a, b with
  | _ :: a, _ :: b -> compare_lengths a b
  | [], [] -> 0
  | [], _ -> -1
  | _, [] -> 1

let rec compare_length_with list n =
  match list with [] -> compare 0 n | _ :: rest -> if n <= 0 then 1 else compare_length_with rest (n - 1)

let nth list n =
  let rec skip n = function [] -> failwith "nth" | x :: rest -> if n = 0 then x else skip (n - 1) rest in
  if n < 0 then invalid_arg "List.nth" else skip n list

let nth_opt list n =
  let rec skip n = function [] -> None | x :: rest -> if n = 0 then Some x else skip (n - 1) rest in
  if n < 0 then invalid_arg "List.nth" else skip n list

let init count f =
  let rec from i made = if i >= count then rev made else from (i + 1) (f i :: made) in
  if count < 0 then invalid_arg "List.init" else from 0 []

let rec iter f = function [] -> () | x :: rest -> (f x : unit); iter f rest
let rec fold_left f acc = function [] -> acc | x :: rest -> fold_left f (f acc x) rest
let rec fold_right f list acc = match list with [] -> acc | x :: rest -> f x (fold_right f rest acc)
let rec map f = function [] -> [] | x :: rest -> let y = f x in y :: map f rest
let rev_map f list = fold_left (fun made x -> f x :: made) [] list

let iteri f list =
  let rec from i = function [] -> () | x :: rest -> (f i x : unit); from (i + 1) rest in
  from 0 list

let mapi f list =
  let rec from i = function [] -> [] | x :: rest -> let y = f i x in y :: from (i + 1) rest in
  from 0 list

let filter keep list = rev (fold_left (fun kept x -> if keep x then x :: kept else kept) [] list)
let find_all = filter
let filter_map f list = rev (fold_left (fun kept x -> match f x with Some y -> y :: kept | None -> kept) [] list)
let concat_map f list = rev (fold_left (fun made x -> rev_append (f x) made) [] list)

let filteri keep list =
  let rec from i kept = function [] -> rev kept | x :: rest -> from (i + 1) (if keep i x then x :: kept else kept) rest in
  from 0 [] list

let fold_left_map f acc list =
  let rec step acc made = function [] -> (acc, rev made) | x :: rest -> let acc, y = f acc x in step acc (y :: made) rest in
  step acc [] list

let partition_map f list =
  let rec step lefts rights = function
    | [] -> (rev lefts, rev rights)
    | x :: rest -> (
      match f x with
      | Either.Left y -> step (y :: lefts) rights rest
      | Either.Right y -> step lefts (y :: rights) rest)
  in
  step [] [] list

let partition holds list = partition_map (fun x -> if holds x then Either.Left x else Either.Right x) list

let rec for_all holds = function [] -> true | x :: rest -> holds x && for_all holds rest
let rec exists holds = function [] -> false | x :: rest -> holds x || exists holds rest
let rec mem x = function [] -> false | y :: rest -> _equivalent y x || mem x rest
let rec memq x = function [] -> false | y :: rest -> y == x || memq x rest
let rec find holds = function [] -> raise Not_found | x :: rest -> if holds x then x else find holds rest
let rec find_opt holds = function [] -> None | x :: rest -> if holds x then Some x else find_opt holds rest
let rec find_map f = function [] -> None | x :: rest -> (match f x with None -> find_map f rest | found -> found)

let rec assoc key = function [] -> raise Not_found | (k, v) :: rest -> if _equivalent k key then v else assoc key rest
let rec assq key = function [] -> raise Not_found | (k, v) :: rest -> if k == key then v else assq key rest
let rec assoc_opt key = function [] -> None | (k, v) :: rest -> if _equivalent k key then Some v else assoc_opt key rest
let rec assq_opt key = function [] -> None | (k, v) :: rest -> if k == key then Some v else assq_opt key rest
let mem_assoc key list = exists (fun (k, _) -> _equivalent k key) list
let mem_assq key list = exists (fun (k, _) -> k == key) list
let rec _remove_first holds = function [] -> [] | x :: rest -> if holds x then rest else x :: _remove_first holds rest
let remove_assoc key list = _remove_first (fun (k, _) -> _equivalent k key) list
let remove_assq key list = _remove_first (fun (k, _) -> k == key) list

let rec _fold2 name f acc xs ys =
  match xs, ys with x :: xs, y :: ys -> _fold2 name f (f acc x y) xs ys | [], [] -> acc | _ -> invalid_arg name

let rec _map2 name f xs ys =
  match xs, ys with x :: xs, y :: ys -> let z = f x y in z :: _map2 name f xs ys | [], [] -> [] | _ -> invalid_arg name

let fold_left2 f acc xs ys = _fold2 "List.fold_left2" f acc xs ys
let iter2 f xs ys = _fold2 "List.iter2" (fun () x y -> f x y) () xs ys
let rev_map2 f xs ys = _fold2 "List.rev_map2" (fun made x y -> f x y :: made) [] xs ys
let map2 f xs ys = _map2 "List.map2" f xs ys
let combine xs ys = _map2 "List.combine" (fun x y -> (x, y)) xs ys
let split pairs = (map fst pairs, map snd pairs)

let rec fold_right2 f xs ys acc =
  match xs, ys with x :: xs, y :: ys -> f x y (fold_right2 f xs ys acc) | [], [] -> acc | _ -> invalid_arg "List.fold_right2"

let rec for_all2 holds xs ys =
  match xs, ys with x :: xs, y :: ys -> holds x y && for_all2 holds xs ys | [], [] -> true | _ -> invalid_arg "List.for_all2"

let rec exists2 holds xs ys =
  match xs, ys with x :: xs, y :: ys -> holds x y || exists2 holds xs ys | [], [] -> false | _ -> invalid_arg "List.exists2"

let rec equal same (xs : 'a t) (ys : 'a t) =
  match xs, ys with x :: xs, y :: ys -> same x y && equal same xs ys | [], [] -> true | _ -> false

let rec compare order (xs : 'a t) (ys : 'a t) =
  match xs, ys with
  | x :: xs, y :: ys -> (match order x y with 0 -> compare order xs ys | decided -> decided)
  | _ -> compare_lengths xs ys

(* Of two equal elements the one from [xs] comes first, or if [unique] alone. *)
let _merge unique order xs ys =
  let rec step merged xs ys =
    match xs, ys with
    | [], rest | rest, [] -> rev_append merged rest
    | x :: after_x, y :: after_y ->
      let sign = order x y in
      if sign > 0 then step (y :: merged) xs after_y
      else step (x :: merged) after_x (if unique && sign = 0 then after_y else ys)
  in
  step [] xs ys

let merge order xs ys = _merge false order xs ys

let _sort unique order list =
  (* The first [n] elements in order, and the others. *)
  let rec prefix n = function
    | [] -> ([], [])
    | x :: rest when n = 1 -> ([ x ], rest)
    (* Here alone, OCaml keeps the later of two equal elements. *)
    | x :: (y :: _ as rest) when unique && n = 3 && order x y = 0 -> prefix 2 rest
    | list ->
      let front, rest = prefix (n / 2) list in
      let back, rest = prefix (n - (n / 2)) rest in
      (_merge unique order front back, rest)
  in
  fst (prefix (length list) list)

let sort order list = _sort false order list
let stable_sort = sort and fast_sort = sort
let sort_uniq order list = _sort true order list
