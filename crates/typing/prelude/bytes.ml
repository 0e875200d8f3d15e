(* Byte sequences. The unsafe names are checked like the others, and the unsafe conversions copy. *)

type t = bytes

external length : t -> int = "length"
external get : t -> int -> char = "get"
external unsafe_get : t -> int -> char = "get"
external set : t -> int -> char -> unit = "set"
external unsafe_set : t -> int -> char -> unit = "set"
external make : int -> char -> t = "make"
external sub : t -> int -> int -> t = "slice"
external sub_string : t -> int -> int -> string = "slice"
external _of_substring : string -> int -> int -> t = "slice"
external blit : t -> int -> t -> int -> int -> unit = "blit"
external blit_string : string -> int -> t -> int -> int -> unit = "blit"
external unsafe_blit : t -> int -> t -> int -> int -> unit = "blit"
external unsafe_blit_string : string -> int -> t -> int -> int -> unit = "blit"
external equal : t -> t -> bool = "equal"
external compare : t -> t -> int = "compare"
let create count = make count '\000'
let empty = create 0
let copy b = sub b 0 (length b)
let of_string s = _of_substring s 0 (_string_length s)
let to_string = _freeze
let unsafe_of_string = of_string and unsafe_to_string = to_string

let init count f =
  let made = create count in
  for i = 0 to count - 1 do set made i (f i) done;
  made

let fill b start count c =
  if _outside start count (length b) then invalid_arg "String.fill / Bytes.fill";
  for i = start to start + count - 1 do set b i c done

let unsafe_fill = fill

let extend b before after =
  let made = create (length b + before + after) in
  let from = max 0 (-before) and onto = max 0 before in
  let count = min (length b - from) (length made - onto) in
  if count > 0 then blit b from made onto count;
  made

(* The functions below with an underscore serve strings too. *)
let _concat length blit separator = function
  | [] -> create 0
  | first :: rest ->
    let made = create (List.fold_left (fun total part -> total + length separator + length part) (length first) rest) in
    let put at part = blit part 0 made at (length part); at + length part in
    ignore (List.fold_left (fun at part -> put (put at separator) part) (put 0 first) rest);
    made

let _index get text c start stop step =
  let rec from i = if i = stop then None else if get text i = (c : char) then Some i else from (i + step) in
  from start

let _index_from name length get text start c =
  if start < 0 || start > length text then invalid_arg name else _index get text c start (length text) 1

let _rindex_from name length get text start c =
  if start < -1 || start >= length text then invalid_arg name else _index get text c start (-1) (-1)

let _found = function Some i -> i | None -> raise Not_found

let _fold f acc start stop step =
  let rec from i acc = if i = stop then acc else from (i + step) (f acc i) in
  from start acc

let _trim length get sub text =
  let is_blank i = match get text i with ' ' | '\t' | '\n' | '\r' | '\012' -> true | _ -> false in
  let rec first i = if i < length text && is_blank i then first (i + 1) else i in
  let start = first 0 in
  let rec last i = if i > start && is_blank (i - 1) then last (i - 1) else i in
  sub text start (last (length text) - start)

let concat separator parts = _concat length blit separator parts
let cat a b = let made = extend a 0 (length b) in blit b 0 made (length a) (length b); made
let iter f b = for i = 0 to length b - 1 do (f (get b i) : unit) done
let iteri f b = for i = 0 to length b - 1 do (f i (get b i) : unit) done
let map f b = init (length b) (fun i -> f (get b i))
let mapi f b = init (length b) (fun i -> f i (get b i))
let fold_left f acc b = _fold (fun acc i -> f acc (get b i)) acc 0 (length b) 1
let fold_right f b acc = _fold (fun acc i -> f (get b i) acc) acc (length b - 1) (-1) (-1)
let exists holds b = Array._any (length b) (fun i -> holds (get b i))
let for_all holds b = not (exists (fun c -> not (holds c)) b)
let trim b = _trim length get sub b
let uppercase_ascii b = map Char.uppercase_ascii b
let lowercase_ascii b = map Char.lowercase_ascii b
let capitalize_ascii b = mapi (fun i c -> if i = 0 then Char.uppercase_ascii c else c) b
let uncapitalize_ascii b = mapi (fun i c -> if i = 0 then Char.lowercase_ascii c else c) b
let index_opt b c = _index get b c 0 (length b) 1
let rindex_opt b c = _index get b c (length b - 1) (-1) (-1)
let index b c = _found (index_opt b c)
let rindex b c = _found (rindex_opt b c)
let index_from b start c = _found (_index_from "String.index_from / Bytes.index_from" length get b start c)
let index_from_opt b start c = _index_from "String.index_from_opt / Bytes.index_from_opt" length get b start c
let rindex_from b start c = _found (_rindex_from "String.rindex_from / Bytes.rindex_from" length get b start c)
let rindex_from_opt b start c = _rindex_from "String.rindex_from_opt / Bytes.rindex_from_opt" length get b start c
let contains b c = Option.is_some (index_opt b c)
let contains_from b start c = Option.is_some (_index_from "String.contains_from / Bytes.contains_from" length get b start c)

let _rcontains_from length get text start c =
  if start < 0 || start >= length text then invalid_arg "String.rcontains_from / Bytes.rcontains_from"
  else Option.is_some (_index get text c start (-1) (-1))

let rcontains_from b start c = _rcontains_from length get b start c

let _split length get sub separator text =
  let rec before i stop parts =
    if i < 0 then sub text 0 stop :: parts
    else if get text i = (separator : char) then before (i - 1) i (sub text (i + 1) (stop - i - 1) :: parts)
    else before (i - 1) stop parts
  in
  before (length text - 1) (length text) []

let split_on_char separator b = _split length get sub separator b
let escaped b = _concat _string_length blit_string "" (fold_right (fun c parts -> Char._escaped '"' c :: parts) b [])

let _signed bits n = (n lxor (1 lsl (bits - 1))) - (1 lsl (bits - 1))
let get_uint8 b i = Char.code (get b i)
let get_int8 b i = _signed 8 (get_uint8 b i)
let get_uint16_le b i = get_uint8 b i lor (get_uint8 b (i + 1) lsl 8)
let get_uint16_be b i = (get_uint8 b i lsl 8) lor get_uint8 b (i + 1)
let get_int16_le b i = _signed 16 (get_uint16_le b i)
let get_int16_be b i = _signed 16 (get_uint16_be b i)
let set_uint8 b i n = set b i (Char.unsafe_chr n)

(* Nothing is written unless both bytes fit. *)
let _set_pair b i first second = ignore (get b i); set_uint8 b (i + 1) second; set_uint8 b i first
let set_uint16_le b i n = _set_pair b i n (n asr 8)
let set_uint16_be b i n = _set_pair b i (n asr 8) n
let set_int8 = set_uint8 and set_int16_le = set_uint16_le and set_int16_be = set_uint16_be
let get_uint16_ne = get_uint16_le and get_int16_ne = get_int16_le
let set_uint16_ne = set_uint16_le and set_int16_ne = set_uint16_le
