(* Last in, first out. *)

type 'a t = { mutable _items : 'a list; mutable _count : int }

exception Empty

let create () = { _items = []; _count = 0 }
let clear stack = stack._items <- []; stack._count <- 0
let copy stack = { _items = stack._items; _count = stack._count }
let length stack = stack._count
let is_empty stack = stack._items = []
let push x stack = stack._items <- x :: stack._items; stack._count <- stack._count + 1
let top stack = match stack._items with x :: _ -> x | [] -> raise Empty

let pop stack =
  match stack._items with
  | x :: rest -> stack._items <- rest; stack._count <- stack._count - 1; x
  | [] -> raise Empty

let top_opt stack = if is_empty stack then None else Some (top stack)
let pop_opt stack = if is_empty stack then None else Some (pop stack)
let iter f stack = List.iter f stack._items
let fold f acc stack = List.fold_left f acc stack._items
