(* Floats: vectors as records, Gaussian elimination, Runge-Kutta, and symbolic derivatives. *)
module V = struct
  type t = { x : float; y : float }
  let ( + ) a b = { x = a.x +. b.x; y = a.y +. b.y }
  let ( * ) k { x; y } = { x = k *. x; y = k *. y }
  let norm v = hypot v.x v.y
end

let step f h v = let open V in
  let k1 = f v in let k2 = f (v + h /. 2. * k1) in let k3 = f (v + h /. 2. * k2) in let k4 = f (v + h * k3) in
  v + h /. 6. * (k1 + 2. * k2 + 2. * k3 + k4)
let rec iterate n f x = if n <= 0 then x else iterate (pred n) f (f x)

exception Singular
let solve m =
  let a = Array.map Array.copy m and n = Array.length m in
  for c = 0 to n - 1 do
    let p = ref c in
    for r = c + 1 to n - 1 do if abs_float a.(r).(c) > abs_float a.(!p).(c) then p := r done;
    if Float.abs a.(!p).(c) < 1e-12 then raise Singular;
    let pivot = a.(!p) in a.(!p) <- a.(c); a.(c) <- pivot;
    a |> Array.iteri (fun r row -> if r <> c then
      let k = row.(c) /. pivot.(c) in
      for j = n downto c do row.(j) <- row.(j) -. k *. pivot.(j) done)
  done;
  Array.mapi (fun i row -> row.(n) /. row.(i)) a

type e = C of float | X | Add of e * e | Mul of e * e | Sin of e | Cos of e
let ( +: ) a b = match a, b with C 0., e | e, C 0. -> e | C a, C b -> C (a +. b) | _ -> Add (a, b)
let rec ( *: ) a b = match a, b with
  | C 0., _ | _, C 0. -> C 0. | C 1., e | e, C 1. -> e | C a, C b -> C (a *. b) | e, (C _ as c) -> c *: e | _ -> Mul (a, b)
let rec d = function
  | C _ -> C 0. | X -> C 1. | Add (a, b) -> d a +: d b | Mul (a, b) -> d a *: b +: a *: d b
  | Sin e -> Cos e *: d e | Cos e -> C (-1.) *: Sin e *: d e
let rec compile = function
  | C c -> Fun.const c | X -> Fun.id
  | Add (a, b) -> lift (+.) a b | Mul (a, b) -> lift ( *. ) a b
  | Sin e -> let f = compile e in fun x -> sin (f x) | Cos e -> let f = compile e in fun x -> cos (f x)
and lift op a b = let a = compile a and b = compile b in fun x -> op (a x) (b x)

let main n =
  let t = Float.of_int n in
  let orbit = iterate (10 + n) (step (fun { V.x; y } -> V.{ x = y; y = ~-. (sin x) }) 0.1) { x = 1.; y = t /. 10. } in
  let roots = try solve [| [| t; 2.; 1. |]; [| 3.; 6.; -.t |] |] with Singular -> [||] in
  let slope = compile (iterate 2 d (Sin (X *: X) +: C 3. *: X)) t in
  Array.concat [ [| V.norm orbit; slope; Float.round (t /. 2.); mod_float t 2.5; 1. /. t; float (truncate (exp 2.)) |]; roots ]
  |> Array.fold_left (fun s x -> s ^ string_of_float x ^ " ") ""
