(* Programs whose static work dwarfs their residual. Each takes a static [seed] and a dynamic [x]. *)
let rec stir state steps =
  if steps = 0 then state else stir (((state lxor (state lsr 15)) * 1_000_003) land 0xFFFFFFFF) (steps - 1)

let hash seed x = x + stir seed 100_000

(* The lengths of some Collatz sequences. *)
let rec flight n steps = if n <= 1 then steps else flight (if n mod 2 = 0 then n / 2 else (3 * n) + 1) (steps + 1)

let table seed x =
  let lengths = Array.init 1024 (fun i -> flight (seed + i) 0) in
  lengths.(x land 1023)

(* The first prime from some number on, by trial division. *)
let rec is_prime n divisor = divisor * divisor > n || (n mod divisor <> 0 && is_prime n (divisor + 1))
let rec next_prime n = if is_prime n 2 then n else next_prime (n + 1)
let search seed x = x mod next_prime (10_000_000_000 + seed)
