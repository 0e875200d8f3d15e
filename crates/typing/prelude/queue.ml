(* First in, first out. *)

type 'a _link = End | Link of { item : 'a; mutable behind : 'a _link }
type 'a t = { mutable _count : int; mutable _front : 'a _link; mutable _back : 'a _link }

exception Empty

let create () = { _count = 0; _front = End; _back = End }
let clear queue = queue._count <- 0; queue._front <- End; queue._back <- End
let length queue = queue._count
let is_empty queue = queue._count = 0

let _attach queue count front back =
  (match queue._back with Link last -> last.behind <- front | End -> queue._front <- front);
  queue._back <- back;
  queue._count <- queue._count + count

let add item queue =
  let link = Link { item; behind = End } in
  _attach queue 1 link link

let transfer source target =
  if not (is_empty source) then (_attach target source._count source._front source._back; clear source)

let peek queue = match queue._front with Link first -> first.item | End -> raise Empty

let take queue =
  match queue._front with
  | End -> raise Empty
  | Link { item; behind } ->
    queue._count <- queue._count - 1;
    queue._front <- behind;
    if is_empty queue then queue._back <- End;
    item

let push = add and top = peek and pop = take
let peek_opt queue = if is_empty queue then None else Some (peek queue)
let take_opt queue = if is_empty queue then None else Some (take queue)

let fold f acc queue =
  let rec from acc = function End -> acc | Link { item; behind } -> from (f acc item) behind in
  from acc queue._front

let iter f queue = fold (fun () item -> f item) () queue
let copy queue = let made = create () in iter (fun item -> add item made) queue; made
