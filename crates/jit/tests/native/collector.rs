//! Programs that allocate, against the reference interpreter: collecting at every allocation, in a heap that is
//! nearly full, and as usual.

use crate::build::{never, word};
use crate::source::{native, native_with, program, residual};
use residua_core::{Ground, Pool, eval};
use residua_jit::{Arg, Context, Limits, MemoryBudget, listing};

/// `main` takes an `int` and gives one. It holds under 200 kB at `large`.
fn check(source: &str, small: i64, large: i64) {
    let program = program(source);
    let always = Limits { collect_always: true, ..Limits::default() };
    let tight = Limits { heap_bytes: 256 << 10, ..Limits::default() };
    let codes = [false, true].map(|optimize| native_with(&program, optimize));
    for (limits, input) in [(always, small), (tight, large), (Limits::default(), large)] {
        let expected = eval::run(&program, &Pool::new(), &[Ground::Int(input)], Default::default(), &never);
        let expected = expected.unwrap().result;
        let mut context = Context::new(limits.clone()).unwrap();
        for code in &codes {
            let found = word(context.call(code).run(&[Arg::int(input)], &never).unwrap());
            assert_eq!(Ok(Ground::Int(found)), expected, "{limits:?}");
        }
    }
}

#[test]
fn trees_held_by_the_frames_of_a_recursion() {
    let source = "
        type t = Leaf | One of float | Node of t * int * t
        let rec make n = if n <= 0 then Leaf else if n = 1 then One 1.5 else Node (make (n / 2), n, make (n / 3))
        let rec mirror = function Node (a, n, b) -> Node (mirror b, n + 1, mirror a) | t -> t
        let rec hash = function
          | Leaf -> 1 | One x -> int_of_float (x *. 2.) | Node (a, n, b) -> (hash a * 31) + n + (hash b * 7)
        let main n =
          let t = ref (make n) in
          for _ = 1 to n / 10 do t := mirror !t done;
          hash !t";
    check(source, 60, 1500);
}

#[test]
fn an_argument_whose_slot_goes_to_another_object() {
    let source = "
        let rec build n counter =
          if n <= 0 then [| !counter |] else begin
            incr counter;
            let first = build (n - 1) counter in
            let second = build (n - 2) counter in
            [| first.(0) + second.(0) |]
          end
        let main n = let counter = ref 0 in let sums = build n counter in sums.(0) + !counter";
    check(source, 6, 20);
}

#[test]
fn old_objects_that_point_at_new_ones() {
    let source = "
        let main n =
          let table = Array.make (n mod 50 + 7) [] in
          for i = 1 to n do
            let at = i * 7 mod Array.length table in
            table.(at) <- (if i mod 11 = 0 then [] else (i, string_of_int i) :: table.(at))
          done;
          Array.fold_left (List.fold_left (fun h (i, s) -> (h * 31) + i + Char.code s.[0])) 0 table";
    check(source, 300, 30_000);
}

#[test]
fn sequences_of_every_size_fill_the_gaps_between_others() {
    let source = "
        let main n =
          let kept = Array.make (n mod 2 + 16) \"\" and seed = ref n and hash = ref 0 in
          for i = 1 to n do
            seed := ((!seed * 1103515245) + 12345) land 0xFFFFFFF;
            let at = (!seed lsr 8) land 15 and size = (!seed lsr 12) land ((1 lsl (i mod 14)) - 1) in
            let old = kept.(at) in
            if old <> \"\" then hash := (!hash * 31) + Char.code old.[0] + Char.code old.[String.length old - 1];
            let floats = Array.make (size / 8 + 1) (float_of_int i) in
            kept.(at) <- String.make size (Char.chr (i land 255)) ^ string_of_float floats.(size / 8)
          done;
          !hash";
    check(source, 200, 4000);
}

#[test]
fn closures_exceptions_and_cycles() {
    let source = "
        exception Found of int list
        type ring = { mutable next : ring option; action : int -> int }
        let rec search f n acc = if n = 0 then raise (Found acc) else 1 + search f (n - 1) (f n :: acc)
        let main n =
          let first = { next = None; action = (fun x -> x + n) } in
          first.next <- Some first;
          let total = ref 0 in
          for i = 1 to n do
            let extra = [ i; n ] in
            let link = { next = Some first; action = (fun x -> List.fold_left ( + ) x extra) } in
            if i mod 3 = 0 then first.next <- Some link;
            match first.next with
            | None -> ()
            | Some r -> (try total := search r.action (i mod 20) extra with
                         Found l -> total := (!total * 3) + List.fold_left ( + ) (List.length extra) l)
          done;
          !total";
    check(source, 60, 5000);
}

#[test]
fn many_objects_live_at_once_in_one_frame() {
    let names: Vec<_> = (0..40).map(|n| format!("a{n}")).collect();
    let made: String = names
        .iter()
        .zip(0..)
        .map(|(name, n)| format!("let {name} = Array.make (n + {n} + 1) {n} in "))
        .collect();
    let sum: String = names.iter().map(|name| format!(" + ({name}.(n) * Array.length {name})")).collect();
    check(&format!("let main n = {made} 0 {sum}"), 3, 500);
}

/// A stale word on the stack that looked like the address of an early cell would keep every later one.
#[test]
fn objects_cross_the_pieces_of_a_long_function() {
    let step = |n| {
        format!(
            "let l = if (s + {n}) mod 3 = 0 then s :: l else (match l with [] -> [ s ] | _ :: r -> r) in
             let s = (match l with [] -> s | x :: _ -> (x lxor first.(s land 3)) + {n}) in "
        )
    };
    let steps: String = (0..200).map(step).collect();
    let source = format!(
        "let rec main n =
           if n = 0 then 1 else
           let first = Array.make (4 + n) n and l = [] and s = main (n / 2) in
           {steps} List.fold_left ( + ) (s + first.(n)) l"
    );
    assert!(listing(&residual(&program(&source), true)).unwrap().clif.matches("return_call").count() > 2);
    check(&source, 5, 1000);
}

#[test]
fn a_queue_keeps_only_what_is_in_it() {
    let code = native(
        "type cell = { item : int; mutable next : cell option }
         let rec pass head tail n sum =
           if n = 0 then sum else begin
             let last = { item = n; next = None } in
             tail.next <- Some last;
             match head.next with Some next -> pass next last (n - 1) (sum + head.item) | None -> -1
           end
         let main n =
           let second = { item = 0; next = None } in
           1 + pass { item = 0; next = Some second } second n 0",
    );
    let mut context = Context::new(Limits { heap_bytes: 64 << 10, ..Limits::default() }).unwrap();
    for _ in 0..2 {
        assert_eq!(
            word(context.call(&code).run(&[Arg::int(1_000_000)], &never).unwrap()),
            500_000_500_000 - 2
        );
    }
}

#[test]
fn ten_gigabytes_of_garbage_around_a_live_megabyte_need_little_memory() {
    let code = native(
        "let rec range n acc = if n = 0 then acc else range (n - 1) (n :: acc)
         let main size rounds =
           let kept = range size [] and last = ref [] in
           for _ = 1 to rounds do last := range (size / 64) [] done;
           List.length kept + List.length !last",
    );
    let limits = Limits { shared: Some(MemoryBudget::new(16 << 20)), ..Limits::default() };
    let args = [Arg::int(1 << 16), Arg::int(10 << 16)];
    assert_eq!(word(Context::new(limits).unwrap().call(&code).run(&args, &never).unwrap()), 65 << 10);
}
