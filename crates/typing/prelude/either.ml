(* One of two things. *)

type ('a, 'b) t = Left of 'a | Right of 'b

let left value = Left value
let right value = Right value
let is_left = function Left _ -> true | Right _ -> false
let is_right = function Left _ -> false | Right _ -> true
let find_left = function Left value -> Some value | Right _ -> None
let find_right = function Left _ -> None | Right value -> Some value
let map_left f = function Left value -> Left (f value) | Right _ as other -> other
let map_right f = function Right value -> Right (f value) | Left _ as other -> other
