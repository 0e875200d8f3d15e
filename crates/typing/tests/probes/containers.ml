(* Stack, Queue and Hashtbl. *)
? let s = Stack.create () in
  List.iter (fun x -> Stack.push x s) [ 1; 2; 3 ];
  let twin = Stack.copy s in let top = Stack.pop s in
  let before = Stack.(top_opt s, length s, fold (fun l x -> x :: l) [] twin) in
  Stack.clear s; (top, before, Stack.pop_opt s, try Stack.top s with Queue.Empty -> 0 | Stack.Empty -> -1)
? let q = Queue.create () and other = Queue.create () in
  List.iter (fun x -> Queue.add x q) [ 1; 2; 3 ]; Queue.push 9 other;
  let first = Queue.pop q in let copy = Queue.copy q in
  Queue.transfer q other; Queue.add 4 q; ignore (Queue.take q); Queue.add 5 q;
  let items = Queue.fold (fun l x -> x :: l) [] in
  (first, items copy, items other, items q, Queue.length other, Queue.peek_opt q, try Queue.peek (Queue.create ()) with Queue.Empty -> -1)
type flat = { re : float; im : float }
type key = Leaf | Other | Named of string * key | Many of key list | Inline of { weight : float }
? Hashtbl.[ hash 0; hash 1; hash (-1); hash 0x1234_5678_9ABC; hash (-0x1234_5678_9ABC); hash 'a'; hash true; hash (); hash 1.5; hash (-0.); hash nan; hash ""; hash "a"; hash "abcd"; hash "abcdefg\255"; hash (Bytes.make 3 'a') ]
? Hashtbl.[ hash (1, "a"); hash ((1, 2.), (3, (4, 5))); hash (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11); hash (ref 1.); hash { re = 1.; im = 2. }; hash ({ re = 1.; im = 2. }, 1); hash [| 1.; 2. |]; hash ([||] : float array); hash [| 1; 2 |] ]
? Hashtbl.[ hash Other; hash (Named ("a", Leaf)); hash (Many [ Other; Inline { weight = 1. } ]); hash (Some 1); hash (None : int option); hash (List.init 50 Fun.id); hash (Array.make 200 [| [| 1 |] |]); hash (Array.init 20 float); hash (Ok 1 : (int, int) result) ]
let bindings table = Hashtbl.fold (fun k v l -> (k, v) :: l) table []
? let t = Hashtbl.create 1 in
  for i = 0 to 99 do Hashtbl.add t (i mod 40) i done;
  for i = 0 to 9 do Hashtbl.remove t (i * 7); Hashtbl.replace t (i * 9) (-i) done;
  (Hashtbl.(length t, find t 1, find_all t 2, find_opt t 77, mem t 81), bindings t)
? let t = Hashtbl.create 100 in
  List.iteri (fun i w -> Hashtbl.replace t w i) (String.split_on_char ' ' "the quick brown fox jumps over the lazy dog");
  let copy = Hashtbl.copy t in
  Hashtbl.filter_map_inplace (fun k v -> if v mod 2 = 0 then Some (v * 10) else None) t;
  let seen = ref [] in Hashtbl.iter (fun k _ -> seen := k :: !seen) copy;
  Hashtbl.reset copy; (bindings t, Hashtbl.length t, !seen, bindings copy, try Hashtbl.find copy "the" with Not_found -> -1)
? let t = Hashtbl.create 1 in
  let fill () = for i = 0 to 40 do Hashtbl.add t (i, [ i ]) () done in
  fill (); Hashtbl.clear t; fill (); List.map (fun ((i, _), ()) -> i) (bindings t)
