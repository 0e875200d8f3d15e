(* List and Array. *)
let fails f = try ignore (f ()); "" with Failure m -> "F " ^ m | Invalid_argument m -> "I " ^ m | Not_found -> "N"
let l = [ 3; 1; 4; 1; 5 ]
let pairs = [ (1, 'a'); (2, 'b'); (1, 'c') ]
? List.(length l, hd l, tl l, nth l 2, nth_opt l 9, rev l, append l [ 0 ], rev_append l [ 0 ], concat [ l; []; [ 0 ] ])
? List.(compare_lengths l [], compare_lengths [] l, compare_length_with l 5, compare_length_with [] (-1), compare_length_with l 6, equal ( = ) l l, compare Int.compare [ 3 ] l)
? List.(find (( < ) 3) l, find_opt (( < ) 9) l, find_map (fun x -> if x > 3 then Some (-x) else None) l, filteri (fun i _ -> i > 2) l, partition (( < ) 2) l, fold_left_map (fun a x -> (a + x, a)) 0 l)
? List.(assoc 1 pairs, assoc_opt 3 pairs, mem_assoc 2 pairs, remove_assoc 1 pairs, assq 2 pairs, split pairs, combine [ 1 ] [ "a" ], mem nan [ nan ])
? List.(map2 ( + ) l l, rev_map2 ( * ) l l, fold_left2 (fun a x y -> a * x + y) 0 l l, fold_right2 (fun x y a -> a * x + y) l l 0, for_all2 ( = ) [ 1; 2 ] [ 0 ], exists2 ( = ) [ 1; 2 ] [ 1 ], merge Int.compare [ 1; 4 ] [ 2; 4; 5 ])
? List.[ fails (fun () -> hd []); fails (fun () -> tl []); fails (fun () -> nth l 5); fails (fun () -> nth l (-1)); fails (fun () -> nth_opt l (-1)); fails (fun () -> init (-1) succ); fails (fun () -> assoc 9 pairs); fails (fun () -> combine l []) ]
? List.[ fails (fun () -> map2 ( + ) l []); fails (fun () -> rev_map2 ( + ) l []); fails (fun () -> iter2 (fun _ _ -> ()) l []); fails (fun () -> fold_left2 (fun a _ _ -> a) 0 l []); fails (fun () -> fold_right2 (fun _ _ a -> a) l [] 0); fails (fun () -> for_all2 ( = ) l []); fails (fun () -> exists2 ( = ) l []) ]
let keyed count = List.init count (fun i -> (Hashtbl.hash (count, i) mod 4, i))
let by_key (a, _) (b, _) = compare (a : int) b
let digest sort = List.init 40 (fun count -> List.fold_left (fun h (_, i) -> (h * 31 + i) land 0xFFFF) 0 (sort (keyed count)))
let in_place sort l = let a = Array.of_list l in sort by_key a; Array.to_list a
? digest (List.sort by_key)
? digest (List.sort (fun (a, _) (b, _) -> if a < b then -1 else 1))
? digest (List.sort_uniq by_key)
? digest (in_place Array.sort)
? digest (in_place Array.stable_sort)
let a = [| 3; 1; 4 |]
? Array.(append a a, append [||] a, concat [ [||]; a; [| 0 |] ], sub a 1 2, copy a == a, of_list l, to_list a, mapi ( * ) a, map2 ( + ) a a, make_matrix 2 1 'x', init 0 succ)
? Array.(fold_left ( - ) 0 a, fold_right ( - ) a 0, exists (( = ) 4) a, for_all (( < ) 1) a, mem 1 a, find_opt (( < ) 3) a, split (combine a a), for_all2 ( = ) a a, exists2 ( < ) a a, fold_left_map (fun s x -> (s + x, s)) 0 a)
? let b = Array.init 6 Fun.id in Array.blit b 0 b 1 4; Array.fill b 4 2 9; b
? Array.[ fails (fun () -> make (-1) 0); fails (fun () -> init (-1) succ); fails (fun () -> sub a 2 2); fails (fun () -> fill a 2 2 0); fails (fun () -> blit a 0 a 1 3); fails (fun () -> a.(3)); fails (fun () -> make_matrix (-1) 1 0); fails (fun () -> make_matrix 1 (-1) 0); fails (fun () -> make_matrix 0 (-1) 0) ]
? Array.[ fails (fun () -> map2 ( + ) a [||]); fails (fun () -> iter2 (fun _ _ -> ()) a [||]); fails (fun () -> for_all2 ( = ) a [||]); fails (fun () -> exists2 ( = ) a [||]); fails (fun () -> combine a [||]) ]
