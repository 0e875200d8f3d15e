//! Each instruction, in each form that lowering treats apart, against the definitions in `residua_core`.

use crate::build::*;
use residua_core::{Binary, Ground, Math, Pool, Scalar, TypeId, Types, Unary};
use residua_ir::{Edge, Op, Terminator};
use residua_jit::{Arg, compile, listing};

const INT: TypeId = TypeId::INT;
const FLOATS: [f64; 12] =
    [0.0, -0.0, 1.0, -1.5, 2.5, 0.1, 1e300, -9.3e18, 5e-324, f64::INFINITY, f64::NEG_INFINITY, f64::NAN];

fn ints() -> Vec<i64> {
    let some = [0, 1, 2, 3, 5, 7, 9, 10, 63, 64, 255, 0xffff, 1 << 31, 0xffff_ffff, 1 << 62, i64::MAX];
    some.into_iter().flat_map(|n| [n, -n]).chain([i64::MIN]).collect()
}

fn parts(scalar: Scalar) -> (TypeId, Ground, Arg, i64) {
    match scalar {
        Scalar::Int(n) => (INT, Ground::Int(n), Arg::int(n), n),
        Scalar::Float(x) => (TypeId::FLOAT, Ground::float(x), Arg::float(x), float_word(x)),
    }
}

/// A comparison is also tried as the test of a branch, either way round.
fn check_binary(op: Binary, operands: &[Scalar]) {
    let (mut context, ty) = (context(), parts(operands[0]).0);
    let constants = operands.iter().flat_map(|&constant| [(Some(constant), None), (None, Some(constant))]);
    for (left, right) in constants.chain([(None, None)]) {
        for form in 0..if op.is_comparison() { 3 } else { 1 } {
            let (mut f, params) = Builder::new(&[ty, ty], &[op.result(ty)]);
            let x = left.map_or(params[0], |constant| f.constant(ty, parts(constant).1));
            let y = right.map_or(params[1], |constant| f.constant(ty, parts(constant).1));
            let mut result = f.binary(op, x, y);
            if form > 0 {
                let (join, answer) = f.block(&[TypeId::BOOL]);
                let [no, yes] =
                    [0, 1].map(|n| Edge { to: join, args: vec![f.function.new_int(TypeId::BOOL, n)].into() });
                let detour = f.block(&[]).0;
                let (around, yes, no) =
                    if form == 1 { (yes, Edge::to(detour), no) } else { (no, yes, Edge::to(detour)) };
                f.function.blocks[detour].end = Terminator::Jump(around);
                f.end(Terminator::Branch { test: result, yes, no });
                (f.at, result) = (join, answer[0]);
            }
            f.give(&[result]);
            let code = f.compile();
            for (&a, &b) in operands.iter().flat_map(|a| operands.iter().map(move |b| (a, b))) {
                let (a, b) = (left.unwrap_or(a), right.unwrap_or(b));
                let Some(expected) = op.apply(a, b) else { continue };
                assert_eq!(
                    run(&mut context, &code, &[parts(a).2, parts(b).2]),
                    parts(expected).3,
                    "{op:?} {a:?} {b:?}"
                );
            }
        }
    }
}

#[test]
fn binary_operations_on_ints() {
    use Binary::*;
    let operands: Vec<_> = ints().into_iter().map(Scalar::Int).collect();
    for op in [Add, Sub, Mul, Div, Rem, And, Or, Xor, Lsl, Lsr, Asr, Eq, Ne, Lt, Le, Below] {
        check_binary(op, &operands);
    }
}

#[test]
fn binary_operations_on_floats() {
    use Binary::*;
    for op in [FAdd, FSub, FMul, FDiv, FRem, Pow, Atan2, Hypot, CopySign, FEq, FNe, FLt, FLe] {
        check_binary(op, &FLOATS.map(Scalar::Float));
    }
}

#[test]
fn unary_operations() {
    use Unary::*;
    let (ints, floats) = (ints().into_iter().map(Scalar::Int).collect::<Vec<_>>(), FLOATS.map(Scalar::Float));
    let on_ints = [Chr, FloatOfInt, FloatOfBits].map(|op| (op, &ints[..]));
    let math = [self::Math::Exp, self::Math::Log, self::Math::Round].map(Unary::Math);
    let on_floats = [IntOfFloat, FloatBits, FNeg, FAbs, Sqrt, Floor, Ceil, Trunc].into_iter().chain(math);
    let mut context = context();
    for (op, operands) in on_floats.map(|op| (op, &floats[..])).chain(on_ints) {
        let (mut f, params) = Builder::new(&[parts(operands[0]).0], &[op.result()]);
        let result = f.unary(op, params[0]);
        f.give(&[result]);
        let code = f.compile();
        for &x in operands {
            assert_eq!(
                run(&mut context, &code, &[parts(x).2]),
                parts(op.apply(x).unwrap()).3,
                "{op:?} {x:?}"
            );
        }
    }
}

#[test]
fn division_by_constants_is_exact_around_every_multiple_tried() {
    let mut context = context();
    let large = (8..63).flat_map(|bits| [(1 << bits) - 1, (1 << bits) + 1, (1i64 << bits) / 3 * 5 / 2]);
    for divisor in (-20..=130).chain(large).chain([1_000_000_007, i64::MAX, i64::MIN]).filter(|&d| d != 0) {
        for (op, tests_zero) in [(Binary::Div, false), (Binary::Rem, false), (Binary::Rem, true)] {
            let (mut f, params) = Builder::new(&[INT], &[if tests_zero { TypeId::BOOL } else { INT }]);
            let result = f.with(op, params[0], divisor);
            let result = if tests_zero { f.with(Binary::Eq, result, 0) } else { result };
            f.give(&[result]);
            let code = f.compile();
            let multiples = ints().into_iter().map(|n| n.wrapping_div(divisor).wrapping_mul(divisor));
            for x in multiples.chain(ints()).flat_map(|n| [n.wrapping_sub(1), n, n.wrapping_add(1)]) {
                let exact = op.on_ints(x, divisor).unwrap();
                let expected = if tests_zero { (exact == 0).into() } else { exact };
                assert_eq!(run(&mut context, &code, &[Arg::int(x)]), expected, "{x} {op:?} {divisor}");
            }
        }
    }
}

#[test]
fn switches_find_their_case() {
    let sets: [Vec<i64>; 7] = [
        vec![],
        vec![1, 5],
        (0..40).collect(),
        (-30..30).step_by(3).collect(),
        (0..12).map(|n| (1 << 40) + n).collect(),
        (0..12).chain(1000..1012).chain([1 << 32]).collect(),
        vec![i64::MIN, i64::MIN + 1, -1, 0, 7, i64::MAX - 1, i64::MAX],
    ];
    let mut context = context();
    for (cases, group) in sets.iter().flat_map(|cases| [1, 2, 100].map(|group| (cases, group))) {
        let (mut f, params) = Builder::new(&[INT], &[INT]);
        let (join, answer) = f.block(&[INT]);
        let numbers: Vec<_> = (-1..cases.len() as i64).map(|n| f.int(n)).collect();
        let edge = |at: usize| Edge { to: join, args: vec![numbers[at]].into() };
        let edges = cases.iter().enumerate().map(|(at, &case)| (case, edge(1 + at / group))).collect();
        f.end(Terminator::Switch { on: params[0], cases: edges, default: edge(0) });
        f.at = join;
        f.give(&answer);
        let code = f.compile();
        for x in
            cases.iter().chain(&ints()).flat_map(|n| [0, 1, -1, 1 << 32].map(|step| n.wrapping_add(step)))
        {
            let expected = cases.iter().position(|&case| case == x).map_or(-1, |at| (at / group) as i64);
            assert_eq!(run(&mut context, &code, &[Arg::int(x)]), expected, "{x} in {cases:?}");
        }
    }
}

#[test]
fn bytes_are_fused_only_when_they_make_a_word() {
    let text: Vec<u8> = (0..16).map(|n| 0x80 + 7 * n).collect();
    let little_endian: Vec<_> = (0..8).map(|n| (n, 8 * n)).collect();
    let shapes: [(&[(i64, i64)], usize); 8] = [
        (&[(0, 8), (1, 0)], 0),
        (&[(3, 4), (4, 12)], 0),
        (&[(2, 8), (0, 24), (1, 16), (3, 0)], 0),
        (&little_endian, 0),
        (&[(0, 16), (1, 8), (2, 0)], 1),
        (&[(0, 8), (2, 0)], 2),
        (&[(0, 7), (1, 0)], 2),
        (&[(0, 8), (0, 0)], 2),
    ];
    for ((bytes, single_loads), op) in shapes.into_iter().flat_map(|s| [(s, Binary::Or), (s, Binary::Add)]) {
        let (mut f, params) = Builder::new(&[TypeId::STRING, INT], &[INT]);
        let mut sum = None;
        for &(offset, shift) in bytes {
            let index = f.with(Binary::Add, params[1], offset);
            let byte = f.op(Op::Get, &[params[0], index], TypeId::CHAR);
            let code = f.unary(Unary::Code, byte);
            let shifted = f.with(Binary::Lsl, code, shift);
            sum = Some(sum.map_or(shifted, |sum| f.binary(op, sum, shifted)));
        }
        f.give(&[sum.unwrap()]);
        let module = module(Types::default(), Pool::new(), [f]);
        assert_eq!(listing(&module).unwrap().clif.matches("uload8").count(), single_loads, "{bytes:?}");
        let (code, mut context) = (compile(&module).unwrap(), context());
        let mut call = context.call(&code);
        let args = [call.borrow_text(TypeId::STRING, &text).unwrap(), Arg::int(3)];
        let shifted = bytes.iter().map(|&(offset, shift)| i64::from(text[3 + offset as usize]) << shift);
        assert_eq!(word(call.run(&args, &never).unwrap()), shifted.fold(0, |a, b| op.on_ints(a, b).unwrap()));
    }
}

#[test]
fn bytes_read_before_a_write_are_not_read_again_after_it() {
    let (mut f, params) = Builder::new(&[TypeId::BYTES], &[INT]);
    let [low, high] = [0, 1].map(|index| {
        let index = f.int(index);
        let byte = f.op(Op::Get, &[params[0], index], TypeId::CHAR);
        f.unary(Unary::Code, byte)
    });
    let (zero, nul) = (f.int(0), f.function.new_int(TypeId::CHAR, 0));
    f.effect(Op::Set, &[params[0], zero, nul]);
    let high = f.with(Binary::Lsl, high, 8);
    let both = f.binary(Binary::Or, high, low);
    f.give(&[both]);
    let (code, mut context) = (f.compile(), context());
    let mut call = context.call(&code);
    let bytes = call.text(TypeId::BYTES, &[0x34, 0x12]).unwrap();
    assert_eq!(word(call.run(&[bytes], &never).unwrap()), 0x1234);
}

#[test]
fn text_equality_at_every_length() {
    let base: Vec<u8> = (0..70).map(|n| 130 + n).collect();
    let mut context = context();
    for (length, form) in
        (0..20).chain([63, 64, 65]).flat_map(|length| (0..3).map(move |form| (length, form)))
    {
        // Against a constant, between borrowed strings, and between strings in the heap.
        let (mut types, mut data, known) = (Types::default(), Pool::new(), &base[..length]);
        let pair = types.tuple([TypeId::STRING; 2]);
        let param_types = if form == 2 { vec![pair] } else { vec![TypeId::STRING; 2] };
        let (mut f, params) = Builder::new(&param_types, &[TypeId::BOOL]);
        let operands = match form {
            0 => [f.text(&mut data, known), params[1]],
            1 => [params[0], params[1]],
            _ => [0, 1].map(|index| f.op(Op::Field { tag: 0, index }, &params, TypeId::STRING)),
        };
        let equal = f.op(Op::TextEqual, &operands, TypeId::BOOL);
        f.give(&[equal]);
        let code = compile(&module(types, data, [f])).unwrap();
        let changed = (0..length).map(|at| [&known[..at], &[1], &known[at + 1..]].concat());
        for other in changed.chain([known.to_vec(), base[..length + 1].to_vec(), Vec::new()]) {
            let mut call = context.call(&code);
            let mut args =
                [known, &other].map(|text| call.borrow_text(TypeId::STRING, text).unwrap()).to_vec();
            if form == 2 {
                args = vec![call.construct(pair, 0, &args).unwrap()];
            }
            assert_eq!(
                word(call.run(&args, &never).unwrap()),
                i64::from(other == known),
                "{known:?} {other:?}"
            );
        }
    }
}

#[test]
fn a_big_endian_word_is_tested_against_constants_of_any_size() {
    let text = [0x81, 0x02, 0xf3, 0x04];
    for (width, value) in [(2, 0x8102_i64), (4, 0x8102_f304)] {
        for constant in [0, -1, 1, 0x100, 0x0281, 0x04f3_0281, value, value | 1 << (8 * width), !value] {
            let (mut f, params) = Builder::new(&[TypeId::STRING], &[INT]);
            let bytes = (0..width).map(|at| {
                let index = f.int(at);
                let byte = f.op(Op::Get, &[params[0], index], TypeId::CHAR);
                let code = f.unary(Unary::Code, byte);
                f.with(Binary::Lsl, code, 8 * (width - 1 - at))
            });
            let bytes: Vec<_> = bytes.collect();
            let whole = bytes.into_iter().reduce(|high, low| f.binary(Binary::Or, high, low)).unwrap();
            let masked = f.with(Binary::And, whole, constant);
            let tests = [f.with(Binary::Eq, whole, constant), f.with(Binary::Ne, masked, 0)];
            let [equal, overlaps] = tests.map(|test| f.unary(Unary::Code, test));
            let overlaps = f.with(Binary::Lsl, overlaps, 1);
            let both = f.binary(Binary::Or, equal, overlaps);
            f.give(&[both]);
            let (code, mut context) = (f.compile(), context());
            let mut call = context.call(&code);
            let args = [call.borrow_text(TypeId::STRING, &text).unwrap()];
            let expected = i64::from(value == constant) | i64::from(value & constant != 0) << 1;
            assert_eq!(word(call.run(&args, &never).unwrap()), expected, "{width} {constant:x}");
        }
    }
}
