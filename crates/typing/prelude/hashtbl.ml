(* Hash tables. They grow when OCaml's do and hash as it does, so they are traversed in the same order. They
   have its fields too, so that a table in a key hashes alike. *)

type ('k, 'v) _chain = End | Entry of { mutable key : 'k; mutable value : 'v; mutable older : ('k, 'v) _chain }
type ('k, 'v) t = { mutable _count : int; mutable _chains : ('k, 'v) _chain array; _seed : int; _first_width : int }

external hash : 'a -> int = "hash"

let create expected =
  let rec enough width = if width >= expected || width > Sys.max_array_length / 2 then width else enough (2 * width) in
  let width = enough 16 in
  { _count = 0; _chains = Array.make width End; _seed = 0; _first_width = width }

let length table = table._count
let _empty table width = table._count <- 0; table._chains <- Array.make width End
let clear table = if table._count > 0 then _empty table (Array.length table._chains)
let reset table = _empty table table._first_width
let _slot table key = hash key land (Array.length table._chains - 1)

let rec _fold_chain f chain acc =
  match chain with End -> acc | Entry { key; value; older } -> _fold_chain f older (f key value acc)

let fold f table acc = Array.fold_left (fun acc chain -> _fold_chain f chain acc) acc table._chains
let iter f table = fold (fun key value () -> f key value) table ()

(* Oldest first, so that inserting them again keeps their order. *)
let _bindings chain = _fold_chain (fun key value later -> (key, value) :: later) chain []
let _chain bindings = List.fold_left (fun older (key, value) -> Entry { key; value; older }) End bindings
let copy table = { table with _chains = Array.map (fun chain -> _chain (_bindings chain)) table._chains }

let _link table slot key value = table._chains.(slot) <- Entry { key; value; older = table._chains.(slot) }

let _grow table =
  let chains = table._chains in
  table._chains <- Array.make (2 * Array.length chains) End;
  Array.iter (fun chain -> List.iter (fun (key, value) -> _link table (_slot table key) key value) (_bindings chain)) chains

let _insert table slot key value =
  _link table slot key value;
  table._count <- table._count + 1;
  if table._count > 2 * Array.length table._chains then _grow table

let add table key value = _insert table (_slot table key) key value

let rec _search key = function
  | Entry entry when not (_equivalent key entry.key) -> _search key entry.older
  | found -> found

let _lookup table key = _search key table._chains.(_slot table key)
let find table key = match _lookup table key with Entry entry -> entry.value | End -> raise Not_found
let find_opt table key = match _lookup table key with Entry entry -> Some entry.value | End -> None
let mem table key = _lookup table key <> End

let find_all table key =
  let rec collect chain = match _search key chain with Entry entry -> entry.value :: collect entry.older | End -> [] in
  collect table._chains.(_slot table key)

let replace table key value =
  let slot = _slot table key in
  match _search key table._chains.(slot) with
  | Entry entry -> entry.key <- key; entry.value <- value
  | End -> _insert table slot key value

(* Takes out the entry after [newer], given the rest of its chain. *)
let _unlink table slot newer rest =
  table._count <- table._count - 1;
  match newer with Entry entry -> entry.older <- rest | End -> table._chains.(slot) <- rest

let remove table key =
  let slot = _slot table key in
  let rec after newer = function
    | End -> ()
    | Entry entry as this -> if _equivalent entry.key key then _unlink table slot newer entry.older else after this entry.older
  in
  after End table._chains.(slot)

let filter_map_inplace f table =
  let rec after slot newer = function
    | End -> ()
    | Entry entry as this -> (
      match f entry.key entry.value with
      | Some value -> entry.value <- value; after slot this entry.older
      | None -> _unlink table slot newer entry.older; after slot newer entry.older)
  in
  Array.iteri (fun slot chain -> after slot End chain) table._chains
