(* Strings. The unsafe names are checked like the others. *)

type t = string

external length : t -> int = "length"
external get : t -> int -> char = "get"
external unsafe_get : t -> int -> char = "get"
external sub : t -> int -> int -> t = "slice"
external blit : t -> int -> bytes -> int -> int -> unit = "blit"
external set : bytes -> int -> char -> unit = "set"
external cat : t -> t -> t = "concat"
external equal : t -> t -> bool = "equal"
external compare : t -> t -> int = "compare"
let empty = ""
let of_bytes = Bytes.to_string and to_bytes = Bytes.of_string
let make count c = of_bytes (Bytes.make count c)
let init count f = of_bytes (Bytes.init count f)
let concat separator parts = of_bytes (Bytes._concat length blit separator parts)

let iter f s = for i = 0 to length s - 1 do (f (get s i) : unit) done
let iteri f s = for i = 0 to length s - 1 do (f i (get s i) : unit) done
let map f s = init (length s) (fun i -> f (get s i))
let mapi f s = init (length s) (fun i -> f i (get s i))
let fold_left f acc s = Bytes._fold (fun acc i -> f acc (get s i)) acc 0 (length s) 1
let fold_right f s acc = Bytes._fold (fun acc i -> f (get s i) acc) acc (length s - 1) (-1) (-1)
let exists holds s = Array._any (length s) (fun i -> holds (get s i))
let for_all holds s = not (exists (fun c -> not (holds c)) s)

let trim s = Bytes._trim length get sub s
let escaped s = concat "" (fold_right (fun c parts -> Char._escaped '"' c :: parts) s [])
let uppercase_ascii s = map Char.uppercase_ascii s
let lowercase_ascii s = map Char.lowercase_ascii s
let capitalize_ascii s = mapi (fun i c -> if i = 0 then Char.uppercase_ascii c else c) s
let uncapitalize_ascii s = mapi (fun i c -> if i = 0 then Char.lowercase_ascii c else c) s

let index_opt s c = Bytes._index get s c 0 (length s) 1
let rindex_opt s c = Bytes._index get s c (length s - 1) (-1) (-1)
let index s c = Bytes._found (index_opt s c)
let rindex s c = Bytes._found (rindex_opt s c)
let index_from s start c = Bytes._found (Bytes._index_from "String.index_from / Bytes.index_from" length get s start c)
let rindex_from s start c = Bytes._found (Bytes._rindex_from "String.rindex_from / Bytes.rindex_from" length get s start c)
let index_from_opt s start c = Bytes._index_from "String.index_from_opt / Bytes.index_from_opt" length get s start c
let rindex_from_opt s start c = Bytes._rindex_from "String.rindex_from_opt / Bytes.rindex_from_opt" length get s start c
let contains s c = exists (fun other -> other = c) s

let contains_from s start c =
  Option.is_some (Bytes._index_from "String.contains_from / Bytes.contains_from" length get s start c)

let rcontains_from s start c = Bytes._rcontains_from length get s start c
let split_on_char separator s = Bytes._split length get sub separator s

let get_uint8 s i = Char.code (get s i)
let get_int8 s i = Bytes._signed 8 (get_uint8 s i)
let get_uint16_le s i = get_uint8 s i lor (get_uint8 s (i + 1) lsl 8)
let get_uint16_be s i = (get_uint8 s i lsl 8) lor get_uint8 s (i + 1)
let get_int16_le s i = Bytes._signed 16 (get_uint16_le s i)
let get_int16_be s i = Bytes._signed 16 (get_uint16_be s i)
let get_uint16_ne = get_uint16_le and get_int16_ne = get_int16_le
