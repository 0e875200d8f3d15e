//! Calls in shapes that source programs seldom give, and the life of compiled code.

use crate::build::*;
use residua_core::{Binary, Datum, Ground, Pool, TypeId, Types, Unary, types::exn};
use residua_ir::{Constant, FuncId, Op, Terminator};
use residua_jit::{Arg, CallError, CompileError, Context, Limits, compile};

const INT: TypeId = TypeId::INT;

#[test]
fn thousands_of_parameters_and_results_pass_through_tail_calls() {
    let state: Vec<_> = (0..3000).map(|n| if n % 3 == 0 { TypeId::FLOAT } else { INT }).collect();
    let counted = [&[INT], &state[..]].concat();
    let (mut rotate, params) = Builder::new(&counted, &state);
    let is_done = rotate.with(Binary::Eq, params[0], 0);
    let again = rotate.branch(is_done);
    rotate.give(&params[1..]);
    rotate.at = again;
    let args = [&[rotate.with(Binary::Sub, params[0], 1)], &params[4..], &params[1..4]].concat();
    rotate.end(Terminator::TailCall { callee: FuncId::from_u32(1), args: args.into() });

    let (mut main, params) = Builder::new(&counted, &[INT]);
    let (handler, exception) = main.block(&[TypeId::EXN]);
    main.function.blocks[handler].end = Terminator::Raise(exception[0]);
    let mut hash = main.int(0);
    for (result, &ty) in main.call(1, &params, &state, Some(handler)).into_iter().zip(&state) {
        let number = if ty == INT { result } else { main.unary(Unary::IntOfFloat, result) };
        let scaled = main.with(Binary::Mul, hash, 31);
        hash = main.binary(Binary::Add, scaled, number);
    }
    main.give(&[hash]);

    let code = compile(&module(Types::default(), Pool::new(), [main, rotate])).unwrap();
    let values = (0..).zip(&state).map(|(n, &ty)| if ty == INT { Arg::int(n) } else { Arg::float(n as f64) });
    let args: Vec<_> = [Arg::int(1007)].into_iter().chain(values).collect();
    let expected = (0..3000).fold(0i64, |hash, n| hash.wrapping_mul(31).wrapping_add((n + 3 * 1007) % 3000));
    let mut context = Context::new(Limits { stack_bytes: 1 << 20, ..Limits::default() }).unwrap();
    assert_eq!(run(&mut context, &code, &args), expected);
}

#[test]
fn a_handler_finds_the_values_that_were_live_at_its_call() {
    let (mut fall, params) = Builder::new(&[INT, TypeId::STRING], &[INT]);
    let longer = fall.op(Op::Concat, &[params[1], params[1]], TypeId::STRING);
    let is_done = fall.with(Binary::Eq, params[0], 0);
    let deeper = fall.branch(is_done);
    let failure = fall.op(Op::Construct { tag: exn::FAILURE }, &[longer], TypeId::EXN);
    fall.end(Terminator::Raise(failure));
    fall.at = deeper;
    let less = fall.with(Binary::Sub, params[0], 1);
    let result = fall.call(1, &[less, longer], &[INT], None)[0];
    let sum = fall.binary(Binary::Add, result, less);
    fall.give(&[sum]);

    let mut data = Pool::new();
    let (mut main, params) = Builder::new(&[INT], &[INT]);
    let seed = main.text(&mut data, b"ab");
    let kept = main.op(Op::Concat, &[seed, seed], TypeId::STRING);
    let (handler, exception) = main.block(&[TypeId::EXN]);
    let result = main.call(1, &[params[0], seed], &[INT], Some(handler));
    main.give(&result);
    main.at = handler;
    let message = main.op(Op::Field { tag: exn::FAILURE, index: 0 }, &exception, TypeId::STRING);
    let all = main.op(Op::Concat, &[kept, message], TypeId::STRING);
    let length = main.op(Op::Length, &[all], INT);
    let sum = main.binary(Binary::Add, length, params[0]);
    main.give(&[sum]);

    let code = compile(&module(Types::default(), data, [main, fall])).unwrap();
    let mut context = Context::new(Limits { collect_always: true, ..Limits::default() }).unwrap();
    assert_eq!(run(&mut context, &code, &[Arg::int(5)]), 4 + (2 << 6) + 5);
}

#[test]
fn unused_fields_are_stored_and_never_followed() {
    let mut types = Types::default();
    let pair = types.tuple([TypeId::STRING; 2]);
    let fields = [pair, TypeId::STRING, TypeId::EXN, TypeId::FLOAT, INT];
    let record = types.tuple(fields);
    let (mut f, params) = Builder::new(&[INT], &[INT]);
    let mut args: Vec<_> =
        fields[..4].iter().map(|&ty| f.function.new_constant(ty, Constant::Unused)).collect();
    args.push(params[0]);
    let object = f.op(Op::Construct { tag: 0 }, &args, record);
    let filler = f.function.new_int(TypeId::CHAR, 0);
    f.op(Op::Make, &[params[0], filler], TypeId::BYTES);
    let number = f.op(Op::Field { tag: 0, index: 4 }, &[object], INT);
    f.give(&[number]);
    let code = compile(&module(types, Pool::new(), [f])).unwrap();
    let mut context = Context::new(Limits { collect_always: true, ..Limits::default() }).unwrap();
    assert_eq!(run(&mut context, &code, &[Arg::int(42)]), 42);
}

#[test]
fn an_ill_typed_module_is_refused() {
    let (mut f, params) = Builder::new(&[INT], &[INT]);
    let length = f.op(Op::Length, &params, INT);
    f.give(&[length]);
    assert!(matches!(compile(&module(Types::default(), Pool::new(), [f])), Err(CompileError::Invalid(_))));
}

#[test]
fn reaching_unreachable_code_ends_only_the_call() {
    let code = Builder::new(&[], &[INT]).0.compile();
    assert_eq!(context().call(&code).run(&[], &never).err(), Some(CallError::Unreachable));
}

#[test]
fn held_bytes_count_constant_data_once() {
    let (mut types, mut data) = (Types::default(), Pool::new());
    let strings = types.intern(residua_core::Type::Array(TypeId::STRING));
    let text = Ground::Ref(data.push(Datum::Text(vec![0; 1 << 20].into())));
    let (mut f, _) = Builder::new(&[], &[strings]);
    let array = f.constant(strings, Ground::Ref(data.push(Datum::Array(vec![text; 100].into()))));
    f.give(&[array]);
    let held = compile(&module(types, data, [f])).unwrap().held_bytes();
    assert!((1 << 20..(1 << 20) + 20_000).contains(&held), "{held}");
}

#[test]
fn code_shares_a_few_mappings_and_none_is_writable() {
    let adding = |n| {
        let (mut f, params) = Builder::new(&[INT], &[INT]);
        let sum = f.with(Binary::Add, params[0], n);
        f.give(&[sum]);
        (n, f.compile())
    };
    let mut kept: Vec<_> = (0..2000).map(adding).collect();
    kept.retain(|(n, _)| n % 2 == 0);
    kept.extend((2000..2500).map(adding));
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    let executable: Vec<_> =
        maps.lines().filter_map(|line| line.split(' ').nth(1)).filter(|a| a.contains('x')).collect();
    assert!(executable.len() < 50 && executable.iter().all(|access| !access.contains('w')), "{maps}");
    let mut context = context();
    kept.iter().for_each(|(n, code)| assert_eq!(run(&mut context, code, &[Arg::int(1)]), n + 1));
}

#[test]
fn dropped_code_makes_room_for_more() {
    let (mut f, params) = Builder::new(&[INT], &[INT]);
    f.give(&params);
    let identity = module(Types::default(), Pool::new(), [f]);
    // A page each, which is more than one mapping holds.
    (0..9000).for_each(|_| drop(compile(&identity).unwrap()));
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    let size = |line: &str| {
        let (start, end) = line.split(' ').next()?.split_once('-')?;
        Some(usize::from_str_radix(end, 16).ok()? - usize::from_str_radix(start, 16).ok()?)
    };
    let code = maps.lines().filter(|line| line.trim_end().ends_with("xp 00000000 00:00 0"));
    assert!((1..=32 << 20).contains(&code.filter_map(size).sum::<usize>()), "{maps}");
}

#[test]
fn compiling_can_be_interrupted() {
    let (mut f, params) = Builder::new(&[INT], &[INT]);
    let last = (0..10_000).fold(params[0], |value, _| f.binary(Binary::Mul, value, params[0]));
    f.give(&[last]);
    let (long, asked) = (module(Types::default(), Pool::new(), [f]), std::cell::Cell::new(0));
    let compiled = residua_jit::compile_unless(&long, &|| asked.replace(asked.get() + 1) >= 3);
    assert!(matches!(compiled, Err(CompileError::Interrupted)));
}
