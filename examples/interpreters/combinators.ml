(* Parser combinators that return an option, built from a grammar with named
   rules. A parser gives the position it reached and a sum of what it read. *)
type peg =
  | Class of char * char
  | Word of string
  | Digits
  | Rule of string
  | All of peg list
  | First of peg list
  | Many of peg

let return v _ at = Some (v, at)
let fail _ _ = None
let ( >>= ) p f text at = match p text at with None -> None | Some (v, at) -> f v text at
let ( <|> ) p q text at = match p text at with None -> q text at | found -> found

let satisfy test text at =
  if at < String.length text && test text.[at] then Some (Char.code text.[at], at + 1) else None

let rec fold p f total text at =
  match p text at with
  | Some (v, next) when next > at -> fold p f (f total v) text next
  | _ -> Some (total, at)

let range low high = satisfy (fun c -> low <= c && c <= high)

let main rules text =
  let rec parser_of = function
    | Class (low, high) -> range low high >>= fun _ -> return 0
    | Word w -> String.fold_right (fun c rest -> satisfy (( = ) c) >>= fun _ -> rest) w (return 0)
    | Digits ->
      let digit = range '0' '9' in
      digit >>= fun d -> fold digit (fun n d -> (10 * n) + d - 48) (d - 48)
    | Rule name -> fun text at -> parser_of (List.assoc name rules) text at
    | All parts ->
      List.fold_right (fun part rest -> parser_of part >>= fun a -> rest >>= fun b -> return (a + b)) parts (return 0)
    | First choices -> List.fold_right (fun choice rest -> parser_of choice <|> rest) choices fail
    | Many part -> fold (parser_of part) ( + ) 0
  in
  match parser_of (Rule "start") text 0 with
  | Some (total, at) when at = String.length text -> total
  | _ -> -1
