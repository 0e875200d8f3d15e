(* Results. *)

type ('a, 'e) t = ('a, 'e) result

let ok value = Ok value
let error fault = Error fault
let get_ok = function Ok value -> value | Error _ -> invalid_arg "result is Error _"
let get_error = function Error fault -> fault | Ok _ -> invalid_arg "result is Ok _"
let bind result f = match result with Ok value -> f value | Error _ as failed -> failed
let join = function Ok inner -> inner | Error _ as failed -> failed
let map f = function Ok value -> Ok (f value) | Error _ as failed -> failed
let map_error f = function Error fault -> Error (f fault) | Ok _ as fine -> fine
let iter f = function Ok value -> f value | Error _ -> ()
let iter_error f = function Error fault -> f fault | Ok _ -> ()
let is_ok = function Ok _ -> true | Error _ -> false
let is_error = function Ok _ -> false | Error _ -> true
let to_option = function Ok value -> Some value | Error _ -> None
let to_list = function Ok value -> [ value ] | Error _ -> []
