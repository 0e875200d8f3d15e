//! What goes into a call and what comes out.

use crate::build::*;
use residua_core::{Datum, DatumId, Ground, Pool, Type, TypeId, Types};
use residua_ir::Op;
use residua_jit::{Arg, CallError, Compiled, Context, Limits, View, compile};

fn identity(types: Types, ty: TypeId) -> Compiled {
    let (mut f, params) = Builder::new(&[ty], &[ty]);
    f.give(&params);
    compile(&module(types, Pool::new(), [f])).unwrap()
}

/// `type t = Leaf | Node of t * t`.
fn tree() -> (Types, TypeId) {
    use residua_core::{Constructor, Data, DataKind};
    let mut types = Types::default();
    let ty = types.declare(Data {
        kind: DataKind::Variant,
        name: "t".into(),
        arguments: vec![],
        constructors: vec![],
    });
    types.data_mut(ty).unwrap().constructors =
        vec![Constructor::positional("Leaf", []), Constructor::positional("Node", [ty, ty])];
    (types, ty)
}

#[test]
fn wrong_arguments_are_refused() {
    let (types, ty) = tree();
    let (code, mut context, mut other) = (identity(types, ty), context(), context());
    let foreign = other.call(&code).construct(ty, 0, &[]).unwrap();
    let mut call = context.call(&code);
    let leaf = call.construct(ty, 0, &[]).unwrap();
    let mut pool = Pool::new();
    let short = Ground::Ref(pool.push(Datum::Block { tag: 1, fields: [Ground::Tag(0)].into() }));
    let errors = [
        call.construct(ty, 1, &[leaf]).err(),
        call.construct(ty, 1, &[leaf, Arg::int(1)]).err(),
        call.construct(ty, 1, &[leaf, foreign]).err(),
        call.construct(ty, 2, &[]).err(),
        call.construct(TypeId::from_u32(999), 0, &[]).err(),
        call.text(ty, b"").err(),
        call.array(ty, &[]).err(),
        call.borrow_ints(TypeId::STRING, &[]).err(),
        call.import(ty, &pool, short).err(),
        call.import(ty, &pool, Ground::Tag(1)).err(),
        call.import(ty, &pool, Ground::Int(0)).err(),
        call.import(ty, &pool, Ground::Ref(DatumId::from_u32(9))).err(),
        call.run(&[], &never).err(),
        call.run(&[Arg::int(1 << 40)], &never).err(),
    ];
    assert_eq!(errors, [Some(CallError::Mismatch); 14]);
    assert!(call.run(&[leaf], &never).is_ok());
    assert_eq!(call.run(&[leaf], &never).err(), Some(CallError::Mismatch), "it was for the run before");
}

#[test]
fn sharing_cycles_and_depth_survive_a_round_trip() {
    let (types, ty) = tree();
    let (code, mut context) = (identity(types, ty), context());
    let count = 200_000;
    let node =
        |n: u32| Datum::Block { tag: 1, fields: [Ground::Ref(DatumId::from_u32((n + 1) % count)); 2].into() };
    let (pool, root): (Pool, _) = ((0..count).map(node).collect(), Ground::Ref(DatumId::from_u32(0)));
    let mut call = context.call(&code);
    let arg = call.import(ty, &pool, root).unwrap();
    let result = returned(call.run(&[arg], &never).unwrap());
    assert!(result.export(usize::MAX, &never).unwrap() == (pool, root));
    assert_eq!(result.export(1 << 20, &never).err(), Some(CallError::Memory));
    assert_eq!(result.export(usize::MAX, &|| true).err(), Some(CallError::Interrupted));
}

#[test]
fn a_slice_is_borrowed_unless_the_code_may_write_it() {
    for writes in [false, true] {
        let mut types = Types::default();
        let ints = types.intern(Type::Array(TypeId::INT));
        let (mut f, params) = Builder::new(&[ints], &[ints]);
        let zero = f.int(0);
        if writes {
            f.effect(Op::Set, &[params[0], zero, zero]);
        }
        f.give(&params);
        let (code, mut context) = (compile(&module(types, Pool::new(), [f])).unwrap(), context());
        let numbers = [7, 8, 9];
        let mut call = context.call(&code);
        let arg = call.borrow_ints(ints, &numbers).unwrap();
        let View::Array(items) = returned(call.run(&[arg], &never).unwrap()).view() else { panic!() };
        let result = items.as_ints().unwrap();
        assert_eq!(result, [if writes { 0 } else { 7 }, 8, 9]);
        assert_eq!(result.as_ptr() == numbers.as_ptr(), !writes);
    }
}

#[test]
fn arguments_count_toward_the_heap_limit_run_by_run() {
    let code = identity(Types::default(), TypeId::STRING);
    let mut context = Context::new(Limits { heap_bytes: 4 << 20, ..Limits::default() }).unwrap();
    let (mut call, text) = (context.call(&code), vec![b'x'; 3 << 20]);
    for _ in 0..3 {
        let arg = call.text(TypeId::STRING, &text).unwrap();
        assert_eq!(call.text(TypeId::STRING, &text).err(), Some(CallError::Memory));
        assert!(
            matches!(returned(call.run(&[arg], &never).unwrap()).view(), View::Text(found) if found == text)
        );
    }
}
