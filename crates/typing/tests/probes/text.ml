(* String, Bytes and Buffer. *)
let fails f = try ignore (f ()); "" with Failure m -> "F " ^ m | Invalid_argument m -> "I " ^ m | Not_found -> "N"
let s = "Hello, world"
? String.(length s, sub s 7 5, make 2 'x', concat ", " [ "a"; ""; "b" ], concat "-" [], cat "a" "b", uppercase_ascii s, lowercase_ascii s, capitalize_ascii "ab", uncapitalize_ascii "AB", capitalize_ascii "")
? String.(List.map trim [ " \t a b\r\n\012"; "  "; ""; "a" ], escaped "a\"'\\\n\001\233", List.map (split_on_char ',') [ ""; ","; "a,,b"; "a" ])
? String.(index s 'o', rindex s 'o', index_opt s 'z', rindex_opt "" 'z', index_from s 5 'o', rindex_from s 5 'o', index_from_opt s 12 'o', rindex_from_opt s (-1) 'o', contains s 'w', contains_from s 8 'w')
? String.(fold_left (fun a c -> c :: a) [] "abc", fold_right List.cons "abc" [], exists (( = ) 'w') s, for_all (( < ) ' ') s, mapi (fun i c -> if i = 1 then '_' else c) s, equal s s, compare "b" "abc", get_uint16_be s 0, get_int16_le "\000\128" 0, get_int8 "\255" 0)
? String.[ fails (fun () -> sub s 10 3); fails (fun () -> make (-1) 'a'); fails (fun () -> init (-1) Char.chr); fails (fun () -> s.[12]); fails (fun () -> index s 'z'); fails (fun () -> index_from s 13 'a'); fails (fun () -> rindex_from s 12 'a'); fails (fun () -> index_from_opt s (-1) 'a'); fails (fun () -> rindex_from_opt s (-2) 'a'); fails (fun () -> contains_from s 13 'a'); fails (fun () -> blit s 0 (Bytes.create 1) 0 2); fails (fun () -> get_uint16_le s 11) ]
? let b = Bytes.of_string s in
  Bytes.set b 0 'J'; Bytes.fill b 5 2 '_'; Bytes.blit_string "W" 0 b 7 1; Bytes.blit b 0 b 1 2; Bytes.set_uint16_be b 10 0x4142;
  Bytes.(to_string b, sub_string b 1 2, cat b (make 1 '!'), concat (of_string "-") [ empty; sub b 0 1 ], extend b (-2) (-3), index b 'W', contains b 'z', trim (init 2 (fun _ -> ' ')), uppercase_ascii b, equal b (copy b))
? let b = Bytes.make 2 'a' in
  Bytes.[ fails (fun () -> create (-1)); fails (fun () -> set b 2 'a'); fails (fun () -> sub b 1 2); fails (fun () -> fill b 1 2 'a'); fails (fun () -> blit b 1 b 0 2); fails (fun () -> set_uint16_le b 1 0); fails (fun () -> set_uint16_le b (-1) 0); fails (fun () -> extend b (-3) 0); to_string b ]
? let b = Buffer.create 0 in
  for i = 0 to 20 do Buffer.add_char b (Char.chr (97 + i)) done;
  Buffer.add_string b s; Buffer.truncate b 25; Buffer.add_buffer b b; Buffer.add_substring b s 1 2; Buffer.add_bytes b (Bytes.make 1 '.'); Buffer.add_uint16_be b 0x4142;
  let before = Buffer.(contents b, length b, nth b 3, sub b 2 3) in
  Buffer.clear b; Buffer.add_char b 'z'; (before, Buffer.to_bytes b)
? let b = Buffer.create 9 in
  Buffer.[ fails (fun () -> nth b 0); fails (fun () -> sub b 0 1); fails (fun () -> truncate b 1); fails (fun () -> add_substring b s 12 1); fails (fun () -> add_subbytes b Bytes.empty 0 1) ]
? let b = Bytes.of_string "ab,\n,c" in
  Bytes.(split_on_char ',' b, escaped b, capitalize_ascii b, rindex_from b 3 ',', rindex_from_opt b 1 ',', contains_from b 5 ',', rcontains_from b 2 ',', get_uint16_ne b 0)
? String.rcontains_from "abc" 3 'a'
? let b = Buffer.create 1 and target = Bytes.make 4 '.' in Buffer.add_string b "abc"; Buffer.blit b 1 target 1 2; target
? Buffer.blit (Buffer.create 9) 0 (Bytes.create 4) 0 1
