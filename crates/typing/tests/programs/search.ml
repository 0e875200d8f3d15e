(* Backtracking with continuations, automata with cyclic states, and a threaded stack machine. *)
type re = Chr of char | Range of char * char | Cat of re list | Alt of re * re | Star of re
let rec matches re s i k = match re with
  | Chr c -> matches (Range (c, c)) s i k
  | Range (lo, hi) -> i < String.length s && lo <= s.[i] && s.[i] <= hi && k (i + 1)
  | Cat [] -> k i
  | Cat (r :: rs) -> matches r s i (fun j -> matches (Cat rs) s j k)
  | Alt (a, b) -> matches a s i k || matches b s i k
  | Star r -> let rec loop i = k i || matches r s i (fun j -> j > i && loop j) in loop i

type state = { id : int; mutable free : state list; on : (char * char * state) option }
let fresh = let count = ref 0 in fun free on -> incr count; { id = !count; free; on }
let rec build re next = match re with
  | Chr c -> fresh [] (Some (c, c, next))
  | Range (lo, hi) -> fresh [] (Some (lo, hi, next))
  | Cat rs -> List.fold_right build rs next
  | Alt (a, b) -> fresh [build a next; build b next] None
  | Star r -> let s = fresh [] None in s.free <- [build r s; next]; s
let closure states =
  let todo = Stack.create () and seen = ref [] in
  List.iter (Fun.flip Stack.push todo) states;
  while not (Stack.is_empty todo) do
    let s = Stack.pop todo in
    if not (List.mem s !seen) then (seen := s :: !seen; List.iter (fun s -> Stack.push s todo) s.free)
  done;
  !seen
let accepts re s =
  let final = fresh [] None in
  let step states c = closure (List.filter_map (function { on = Some (lo, hi, s); _ } when lo <= c && c <= hi -> Some s | _ -> None) states) in
  List.memq final (String.fold_left step (closure [build re final]) s)

let queens n =
  let rec place row cols =
    if row = n then 1 else
      List.init n Fun.id
      |> List.filter (fun c -> List.for_all2 (fun c' d -> c <> c' && abs (c - c') <> d) cols (List.init row succ))
      |> List.fold_left (fun sum c -> sum + place (row + 1) (c :: cols)) 0 in
  place 0 []

let run code n =
  let rec ops = [|
    (fun _ stack -> stack);
    (fun pc stack -> next (pc + 2) (code.(pc + 1) :: stack));
    (fun pc (a :: b :: rest) -> next (pc + 1) (a + b :: rest));
    (fun pc (a :: _ as stack) -> next (pc + 1) (a :: stack));
    (fun pc (a :: rest) -> next (if a > 0 then code.(pc + 1) else pc + 2) rest) |]
  and next pc stack = ops.(code.(pc)) pc stack in
  try next 0 [n] with Match_failure _ -> []

let main n =
  let re = Cat [Star (Alt (Chr '-', Star (Range ('0', '4')))); Alt (Chr '7', Cat [])] and s = string_of_int n in
  [ string_of_bool (matches re s 0 (( = ) (String.length s))); string_of_bool (accepts re s); string_of_int (queens (abs n mod 7)) ]
  @ List.map string_of_int (run [| 3; 1; -3; 2; 3; 4; 0; 0 |] n @ run [| 2 |] n)
  |> String.concat " "
