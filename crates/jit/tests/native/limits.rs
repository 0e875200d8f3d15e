//! Every run ends, and its context is as good as new afterwards.

use crate::build::{context, never, run, word};
use crate::source::native;
use residua_jit::{Arg, CallError, Compiled, Context, Limits, MemoryBudget};
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

const DEEP: &str = "let rec main n = if n = 0 then 0 else n lxor (3 * main (n - 1))";
const LONG_LIST: &str = "let rec range n acc = if n = 0 then acc else range (n - 1) (n :: acc)
                         let main n = List.fold_left max 0 (range n [])";

fn outcome(context: &mut Context, code: &Compiled, input: i64) -> Result<i64, CallError> {
    context.call(code).run(&[Arg::int(input)], &never).map(word)
}

#[test]
fn the_default_stack_holds_a_million_frames_and_then_ends() {
    let (code, mut context) = (native(DEEP), context());
    let expected = (1..=1_000_000).fold(0i64, |below, n| n ^ below.wrapping_mul(3));
    assert_eq!(outcome(&mut context, &code, 1_000_000), Ok(expected));
    assert_eq!(outcome(&mut context, &code, -1), Err(CallError::Stack));
    assert_eq!(outcome(&mut context, &code, 1_000_000), Ok(expected));
}

#[test]
fn a_handler_does_not_catch_a_limit() {
    let code = native("let rec main n = try 1 + main (n + 1) with _ -> 0");
    let mut context = Context::new(Limits { stack_bytes: 4096, ..Limits::default() }).unwrap();
    assert_eq!(outcome(&mut context, &code, 0), Err(CallError::Stack));
}

#[test]
fn the_heap_limit_counts_live_data() {
    let code = native(LONG_LIST);
    let mut context = Context::new(Limits { heap_bytes: 16 << 20, ..Limits::default() }).unwrap();
    assert_eq!(outcome(&mut context, &code, 1_150_000), Err(CallError::Memory));
    assert_eq!(outcome(&mut context, &code, 1_000_000), Ok(1_000_000));
}

#[test]
fn huge_sizes_do_not_wrap_around() {
    let mut context = context();
    for source in [
        "let main n = let a = Array.make n 1 in a.(n / 2) <- 2; a.(n / 3)",
        "let main n = let b = Bytes.make n 'x' in Bytes.set b (n / 2) 'y'; Char.code (Bytes.get b (n / 3))",
    ] {
        let code = native(source);
        for size in [1 << 29, 1 << 44, (1 << 61) + 1, i64::MAX - 7, i64::MAX] {
            assert_eq!(outcome(&mut context, &code, size), Err(CallError::Memory), "{size}");
        }
    }
    let doubling =
        native("let rec go s n = if n = 0 then s else go (s ^ s) (n - 1) let main n = (go \"a\" n).[n]");
    let mut context = Context::new(Limits { heap_bytes: 1 << 20, ..Limits::default() }).unwrap();
    assert_eq!(outcome(&mut context, &doubling, 70), Err(CallError::Memory));
}

#[test]
fn calls_draw_on_a_shared_budget_and_give_it_back() {
    let budget = MemoryBudget::new(8 << 20);
    let mut context = Context::new(Limits { shared: Some(budget.clone()), ..Limits::default() }).unwrap();
    for source in [DEEP, LONG_LIST] {
        let code = native(source);
        assert_eq!(outcome(&mut context, &code, 5_000_000), Err(CallError::Busy));
        assert_eq!(budget.available(), 8 << 20);
        assert!(outcome(&mut context, &code, 100_000).is_ok());
        assert_eq!(budget.available(), 8 << 20);
    }
}

#[test]
fn endless_runs_of_every_shape_are_interrupted() {
    let mut context = context();
    for source in [
        "let main n = let x = ref n in while !x <> 0 do x := !x lor 2 done; !x",
        "let main n = let x = ref n in for i = 0 to max_int - n do x := (!x * 3) + i done; !x",
        "let main n = let x = ref n in while !x <> 0 do x := !x + 2 done; !x",
        "let main n = let x = ref n in
         while !x <> 0 do for i = 1 to n + 9 do x := (!x * i) lor 1 done done; !x",
        "let rec ping n = if n = 0 then 0 else pong (n lor 1) [@@residual]
         and pong n = if n = 0 then 1 else ping (n lor 2) [@@residual]
         let main n = ping n",
        "let rec main n = if n > 200 then 1 else main (n + 1) + main (n + 2)",
        "let rec go n = try if n <> 0 then raise Exit else 0 with Exit -> go (n lor 2) let main n = go n",
        "type t = { mutable next : t option }
         let main n = let a = { next = None } in if n > 0 then a.next <- Some a; if a = { next = a.next } then 1 else 0",
        "let main n = let s = ref (String.make (n lsl 22) 'x') in
         while !s.[n] = 'x' do s := String.sub (!s ^ !s) 1 (String.length !s) done; 0",
    ] {
        let (code, asked) = (native(source), Cell::new(0));
        let error = context.call(&code).run(&[Arg::int(1)], &|| asked.replace(asked.get() + 1) >= 3).err();
        assert!(matches!(error, Some(CallError::Interrupted | CallError::Stack)), "{source}: {error:?}");
    }
}

#[test]
fn a_series_of_short_runs_is_interrupted() {
    let (code, mut context, asked) = (native("let main n = n + 1"), context(), Cell::new(0));
    let mut call = context.call(&code);
    while call.run(&[Arg::int(1)], &|| asked.replace(asked.get() + 1) >= 3).is_ok() {}
    assert_eq!(asked.get(), 4);
}

#[test]
fn interruption_still_works_after_a_long_pause() {
    let code = native("let main n = let x = ref n in while !x <> 0 do x := !x lor 2 done; !x");
    let (mut context, asked) = (context(), Cell::new(0));
    std::thread::sleep(std::time::Duration::from_millis(300));
    let error = context.call(&code).run(&[Arg::int(1)], &|| asked.replace(asked.get() + 1) >= 3).err();
    assert_eq!(error, Some(CallError::Interrupted));
}

#[test]
fn a_panic_in_the_question_reaches_the_caller() {
    let code = native("let main n = let x = ref n in while !x <> 0 do x := !x lor 2 done; !x");
    let (mut context, asked) = (context(), Cell::new(0));
    let question = || asked.replace(asked.get() + 1) >= 2 && std::panic::resume_unwind(Box::new(7));
    let panic = catch_unwind(AssertUnwindSafe(|| context.call(&code).run(&[Arg::int(1)], &question).is_ok()));
    assert_eq!(panic.unwrap_err().downcast_ref(), Some(&7));
    assert_eq!(run(&mut context, &code, &[Arg::int(0)]), 0);
}

#[test]
fn threads_share_code_and_contexts_change_threads() {
    let code = native(LONG_LIST);
    std::thread::scope(|scope| {
        for (mut context, size) in [context(), context(), context()].into_iter().zip(100_000..) {
            let code = &code;
            scope.spawn(move || assert_eq!(outcome(&mut context, code, size), Ok(size)));
        }
    });
}

#[test]
fn an_idle_context_keeps_little_writable_address_space() {
    let writable_kib = || {
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        let mut words = status.lines().find(|line| line.starts_with("VmData")).unwrap().split_whitespace();
        words.nth(1).unwrap().parse::<i64>().unwrap()
    };
    let before = writable_kib();
    let _contexts: Vec<_> = (0..64).map(|_| context()).collect();
    // Each reserves a gigabyte. Other tests come and go meanwhile, so the bound is loose.
    assert!(writable_kib() - before < 8 << 20);
}
