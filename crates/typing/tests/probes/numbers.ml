(* Integers, floats and characters. *)
let attempt f x = try Ok (f x) with Failure m | Invalid_argument m -> Error m
? List.map string_of_int [ 0; 7; -7; 10; 1234567890123; -100 ]
? List.map int_of_string_opt [ "0"; "-12"; "+5"; "0x1f"; "-0B11"; "0o17"; "0u9"; "1_000_"; "_1"; ""; "-"; "0x"; "0x_1"; "12a"; " 1"; "1.0"; "0b2"; "99999999999999999999"; "0x1FFFFFFFFFFFFFFFF" ]
? (attempt int_of_string "x", attempt float_of_string "x", attempt bool_of_string "x", attempt Char.chr 256, attempt char_of_int (-1), bool_of_string "true")
? List.map string_of_float [ 0.; -0.; 1.; 0.1; 1e11; 1e12; 1e-4; 1e-5; 123456.789012345; 1e100; infinity; neg_infinity; 999999999999.9 ]
? List.map float_of_string_opt [ "1"; "-1.5e3"; ".5"; "5."; "1_0"; "0x1.8p1"; "-0x10"; "0x1.00000000000008p0"; "0x1.000000000000081p0"; "0x1.8p-1074"; "0x1p-1075"; "0x1p1024"; "inf"; "-Infinity"; " 1"; "1 "; ""; "e1"; "1e"; "0x"; "--1" ]
let floats = [ 0.; -0.; 2.5; -2.5; 3.5; 1e-310; 1e300; infinity; neg_infinity ]
? List.map (fun x -> (Float.round x, Float.trunc x, Float.is_integer x, Float.sign_bit x, classify_float x)) floats
? (List.map modf floats, List.map frexp floats)
? List.map (fun (x, n) -> ldexp x n) [ (1., 10); (1.5, -1074); (1e300, -2000); (1e-310, 2000); (1., 1024); (3., -1076); (0., 5000) ]
? (Float.min 0. (-0.), Float.max (-0.) 0., Float.min_max 2. 1., Float.min_num nan 1., Float.max_num 1. nan, Float.equal nan nan, Float.compare nan 0., Float.is_nan (Float.max 1. nan))
? (max_float, min_float, epsilon_float, Float.pi, copysign 1. (-0.), hypot 3. 4., atan2 1. 1., mod_float (-7.) 2., truncate (-2.7), Float.log2 8.)
? (Int64.(to_int (bits_of_float 1e-300)), Int64.(float_of_bits (of_int 1)))
? (abs (-3), lnot 5, succ 1, pred 1, Int.compare 5 9, Int.max 1 2, Int.shift_right (-8) 1, Bool.to_int true, -7 / 2, -7 mod 2)
? (List.map Char.escaped [ 'a'; '\''; '"'; '\\'; '\n'; '\b'; '\001'; '\031'; '\127'; '\200' ], Char.compare 'a' 'd', Char.uppercase_ascii 'q', Char.lowercase_ascii '[')
? (Option.(map succ (some 1), join (Some None) = Some 1, to_list (Some 1), compare Int.compare None (Some 1), equal ( = ) (None : int option) None), attempt Option.get (None : int option))
? Result.(map succ (Ok 1 : (int, int) t), map_error succ (Error 1 : (int, int) t), to_option (bind (Ok 1) error) = Some 1, attempt get_ok (Error 1 : (int, int) t), attempt get_error (Ok 1 : (int, int) t))
? Fun.(id 1, const 1 2, flip ( - ) 1 5, negate (( = ) 1) 2)
? List.map (fun x -> (Float.succ x, Float.pred x, Float.next_after x 1.)) [ 0.; -0.; 1.; -1.; 0x1p-1074; -0x1p-1074; max_float; infinity; neg_infinity ]
? (Float.is_infinite neg_infinity, Float.is_infinite nan, Float.is_nan (Float.succ nan), Float.min_max_num nan 1., Float.hash 1.5)
