(* Bytes and bits: CRC-32, Base64, run lengths, Huffman codes and edit distance. *)
let crc_table = Array.init 256 @@ fun n ->
  let c = ref n in
  for _ = 1 to 8 do c := if !c land 1 <> 0 then 0xEDB8_8320 lxor (!c lsr 1) else !c lsr 1 done;
  !c
let crc s = lnot (String.fold_left (fun c ch -> crc_table.((c lxor Char.code ch) land 0xff) lxor c lsr 8) 0xFFFFFFFF s) land 0xFFFFFFFF
let hex n = String.init 8 (fun i -> "0123456789abcdef".[n lsr (28 - 4*i) land 15])

let alphabet = String.init 64 (function
    | i when i < 26 -> char_of_int (65 + i) | i when i < 52 -> char_of_int (71 + i) | 62 -> '+' | 63 -> '/' | i -> char_of_int (i - 4))
let base64 s =
  let len = String.length s in
  let out = Bytes.make ((len + 2) / 3 * 4) '=' in
  let byte i = try int_of_char s.[i] with Invalid_argument _ -> 0 in
  for group = 0 to (len + 2) / 3 - 1 do
    let word = byte (3*group) lsl 16 lor byte (3*group+1) lsl 8 lor byte (3*group+2) in
    for k = 0 to min 3 (len - 3*group) do Bytes.set out (4*group + k) alphabet.[word asr (18 - 6*k) land 63] done
  done;
  Bytes.unsafe_to_string out

let explode s = List.init (String.length s) (String.get s)
let runs l = List.fold_right (fun x -> function (y, n) :: rest when x = y -> (y, succ n) :: rest | rest -> (x, 1) :: rest) l []

type 'a code = Leaf of 'a | Fork of 'a code * 'a code
let huffman s =
  let by_weight (a, _) (b, _) = Int.compare a b in
  let rec build = function
    | [] -> None
    | [_, tree] -> Some tree
    | (w1, a) :: (w2, b) :: rest -> build (List.merge by_weight rest [w1 + w2, Fork (a, b)]) in
  let rec codes prefix = function Leaf c -> [c, prefix] | Fork (a, b) -> codes (prefix ^ "0") a @ codes (prefix ^ "1") b in
  explode s |> List.sort Char.compare |> runs |> List.rev_map (fun (c, n) -> n, Leaf c) |> List.stable_sort by_weight
  |> build |> Option.map (codes "") |> Option.to_list |> List.flatten

let memoize f = let seen = Hashtbl.create 97 in
  let rec g x = try Hashtbl.find seen x with Not_found -> let y = f g x in Hashtbl.add seen x y; y in g
let distance a b = (String.length a, String.length b) |> memoize (fun d -> function
    | 0, k | k, 0 -> k
    | i, j -> List.fold_left min max_int [d (i-1, j) + 1; d (i, j-1) + 1; d (i-1, j-1) + Bool.to_int (a.[i-1] <> b.[j-1])])

let main n =
  let text = String.trim (String.concat " " (List.init (abs n mod 9) (fun i -> string_of_int (i * n * n)))) ^ "\xff\000" in
  let words = String.split_on_char ' ' text |> List.filter (( <> ) "") |> List.sort_uniq String.compare in
  String.concat "/" ([hex (crc text); base64 text; string_of_int (distance text (base64 (List.hd words)))]
                     @ List.map (fun (c, bits) -> Char.escaped c ^ bits) (huffman text))
