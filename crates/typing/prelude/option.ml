(* Options. *)

type 'a t = 'a option

let none = None
let some value = Some value
let get = function Some value -> value | None -> invalid_arg "option is None"
let bind option f = match option with Some value -> f value | None -> None
let join = function Some inner -> inner | None -> None
let map f = function Some value -> Some (f value) | None -> None
let iter f = function Some value -> f value | None -> ()
let is_none = function None -> true | Some _ -> false
let is_some = function None -> false | Some _ -> true
let to_list = function Some value -> [ value ] | None -> []
let equal same (a : 'a t) (b : 'a t) = match a, b with Some a, Some b -> same a b | _ -> is_none a && is_none b

let compare order (a : 'a t) (b : 'a t) =
  match a, b with Some a, Some b -> order a b | _ -> _bit (is_some a) - _bit (is_some b)
