(* Parser combinators for JSON, a state monad and a red-black tree. *)
type 'a parser = { run : string -> int -> ('a * int, int) result }
let return x = { run = fun _ i -> Ok (x, i) }
let ( >>= ) p f = { run = fun s i -> Result.bind (p.run s i) (fun (x, j) -> (f x).run s j) }
let ( let* ) = ( >>= )
let ( <|> ) p q = { run = fun s i -> match p.run s i with Error _ -> q.run s i | ok -> ok }
let ( <$> ) f p = p >>= fun x -> return (f x)
let ( *> ) p q = p >>= fun _ -> q
let ( <* ) p q = p >>= fun x -> q *> return x
let ( % ) f g x = f (g x)
let sat ok = { run = fun s i -> if i < String.length s && ok s.[i] then Ok (s.[i], i + 1) else Error i }
let rec many p = (let* x = p in let* xs = many p in return (x :: xs)) <|> return []
let many1 p = let* x = p in List.cons x <$> many p
let token c = sat (( = ) c) <* many (sat (String.contains " \n"))
let sep_by c p = (let* x = p in List.cons x <$> many (token c *> p)) <|> return []
let implode cs = let b = Buffer.create 8 in List.iter (Buffer.add_char b) cs; Buffer.contents b

type json = Null | Number of int | String of string | List of json list | Object of (string * json) list
let quoted = implode <$> (sat (( = ) '"') *> many (sat (( <> ) '"')) <* token '"')
let rec json = { run = fun s i ->
  (token '~' *> return Null
   <|> ((fun n -> Number n) % int_of_string % implode <$> many1 (sat (fun c -> c >= '0' && c <= '9' || c = '-')))
   <|> ((fun s -> String s) <$> quoted)
   <|> ((fun l -> List l) <$> (token '[' *> sep_by ',' json <* token ']'))
   <|> ((fun l -> Object l) <$> (token '{' *> sep_by ',' member <* token '}'))).run s i }
and member = { run = fun s i -> (let* k = quoted <* token ':' in let* v = json in return (k, v)).run s i }

module Tree = struct
  type colour = R | B
  type ('k, 'v) t = E | T of colour * ('k, 'v) t * ('k * 'v) * ('k, 'v) t
  let empty = E
  let balance = function
    | B, T (R, T (R, a, x, b), y, c), z, d | B, T (R, a, x, T (R, b, y, c)), z, d
    | B, a, x, T (R, T (R, b, y, c), z, d) | B, a, x, T (R, b, y, T (R, c, z, d)) -> T (R, T (B, a, x, b), y, T (B, c, z, d))
    | c, a, x, b -> T (c, a, x, b)
  let add k v t =
    let rec ins = function
      | E -> T (R, E, (k, v), E)
      | T (c, a, ((k', _) as x), b) ->
        match compare k k' with
        | 0 -> T (c, a, (k, v), b)
        | n when n < 0 -> balance (c, ins a, x, b)
        | _ -> balance (c, a, x, ins b) in
    match ins t with T (_, a, x, b) -> T (B, a, x, b) | E -> assert false
  let rec fold f t acc = match t with E -> acc | T (_, a, (k, v), b) -> acc |> fold f b |> f k v |> fold f a
end

module State = struct
  type ('s, 'a) t = 's -> 'a * 's
  let return x : (_, _) t = fun s -> x, s
  let ( >> ) m k s = let (), s = m s in k s
  let modify f s = (), f s
  let rec iteri i f = function [] -> return () | x :: xs -> f i x >> iteri (i + 1) f xs
end

let rec flatten path = State.(function
  | List l -> iteri 0 (fun i -> flatten (string_of_int i :: path)) l
  | Object l -> iteri 0 (fun _ (k, v) -> flatten (k :: path) v) l
  | (Null | Number _ | String _) as leaf -> modify (Tree.add (List.rev path) leaf))

let main n =
  match json.run ({|{"b": [1, ~, {"z": "t"}], "a": |} ^ string_of_int n ^ if n = 7 then "" else "}") 0 with
  | Error at -> "error at " ^ string_of_int at
  | Ok (value, _) ->
    let show = function Number n -> string_of_int n | String s -> s | _ -> "null" in
    String.concat " " @@ Tree.fold (fun k v -> List.cons (String.concat "." k ^ "=" ^ show v)) (snd (flatten [] value Tree.empty)) []
