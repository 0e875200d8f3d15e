(* Imperative algorithms, in the style of a programming contest. *)
let inf = 1_000_000_000;;
let seed = ref 0;;
let rand m = seed := (!seed * 1103515245 + 12345) land 0x3FFFFFFF; (!seed lsr 8) mod m;;

type 'a heap = { mutable data : 'a array; mutable size : int; less : 'a -> 'a -> bool };;
let swap a i j = let t = a.(i) in a.(i) <- a.(j); a.(j) <- t;;
let push h x =
  if h.size = Array.length h.data then h.data <- Array.append h.data (Array.make (max 1 h.size) x);
  h.data.(h.size) <- x;
  let i = ref h.size in
  h.size <- h.size + 1;
  while !i > 0 && h.less h.data.(!i) h.data.((!i-1)/2) do
    swap h.data !i ((!i-1)/2); i := (!i-1)/2
  done;;
let pop ({data; less; _} as h) =
  let top = data.(0) in
  h.size <- h.size - 1; data.(0) <- data.(h.size);
  let i = ref 0 and continue = ref true in
  while !continue do
    let m = ref !i in
    for c = 2 * !i + 1 to min (2 * !i + 2) (h.size - 1) do if less data.(c) data.(!m) then m := c done;
    if !m = !i then continue := false else begin swap data !i !m; i := !m end
  done;
  top;;

let dijkstra adj =
  let dist = Array.map (fun _ -> inf) adj and h = { data = [||]; size = 0; less = (<) } in
  push h (0, 0);
  while h.size > 0 do
    let d, u = pop h in
    if d < dist.(u) then begin
      dist.(u) <- d;
      adj.(u) |> List.iter (fun (v, w) -> push h (d + w, v))
    end
  done;
  dist;;

let floyd adj =
  let n = Array.length adj in
  let d = Array.make_matrix n n inf in
  Array.iteri (fun u -> d.(u).(u) <- 0; List.iter (fun (v, w) -> d.(u).(v) <- min d.(u).(v) w)) adj;
  for k = 0 to n-1 do for i = 0 to n-1 do for j = 0 to n-1 do
    d.(i).(j) <- min d.(i).(j) (d.(i).(k) + d.(k).(j))
  done done done;
  d;;

let bfs adj goal =
  let exception Found of int list in
  let q = Queue.create () and seen = Hashtbl.create 7 in
  Queue.push [0] q;
  try
    while true do
      match Queue.pop q with
      | u :: _ as path when u = goal -> raise_notrace (Found (List.rev path))
      | u :: _ as path when not (Hashtbl.mem seen u) -> Hashtbl.add seen u (); List.iter (fun (v, _) -> Queue.add (v :: path) q) adj.(u)
      | _ -> ()
    done;
    assert false
  with Found p -> Some p | Queue.Empty -> None;;

let kruskal adj =
  let parent = Array.init (Array.length adj) Fun.id in
  let rec find x = if parent.(x) = x then x else (parent.(x) <- find parent.(x); parent.(x)) in
  Array.to_list adj |> List.mapi (fun u -> List.map (fun (v, w) -> w, u, v)) |> List.concat |> List.sort compare
  |> List.fold_left (fun total (w, u, v) -> let a, b = find u, find v in if a = b then total else (parent.(a) <- b; total + w)) 0;;

let main n =
  seed := n;
  let size = 5 + abs n mod 20 in
  let adj = Array.init size (fun _ -> List.init (1 + rand 3) (fun _ -> let v = rand size in v, rand 50)) in
  let ints l = String.concat "," (List.map string_of_int l) in
  let dist = dijkstra adj in
  assert (dist = (floyd adj).(0));
  String.concat " | " [ints (Array.to_list dist); (match bfs adj (size - 1) with None -> "none" | Some p -> ints p); string_of_int (kruskal adj)];;
