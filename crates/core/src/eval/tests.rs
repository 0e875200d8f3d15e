//! The interpreter's limits and memory, on terms built by hand. What programs mean is tested from source.

use super::*;
use crate::{Binary, Binder, Datum, Index, Lambda, Prim, Term, TypeId, Types};
use cranelift_entity::PrimaryMap;
use std::cell::{Cell, RefCell};

/// The interpreter looks at types only to tell arrays from text, so all are `int` here.
#[derive(Default)]
struct Terms(RefCell<PrimaryMap<TermId, Term>>);

impl Terms {
    fn add(&self, kind: TermKind) -> TermId {
        self.0.borrow_mut().push(Term { kind, ty: TypeId::INT, span: None })
    }

    fn var(&self, index: u32) -> TermId {
        self.add(TermKind::Var(Index(index)))
    }

    fn int(&self, number: i64) -> TermId {
        self.add(TermKind::Literal(Literal::Int(number)))
    }

    fn binary(&self, op: Binary, left: TermId, right: TermId) -> TermId {
        self.add(TermKind::Prim(Prim::Binary(op), [left, right].into()))
    }

    fn block(&self, fields: &[TermId]) -> TermId {
        self.add(TermKind::Construct { tag: 0, fields: fields.into() })
    }

    /// `f (n - 1) acc`, inside [`Terms::count_down`].
    fn again(&self, acc: TermId) -> TermId {
        let n = self.binary(Binary::Sub, self.var(1), self.int(1));
        self.add(TermKind::App(self.var(2), [n, acc].into()))
    }

    /// `let cell = ref 0 in cell := cell; cell`.
    fn cycle(&self) -> TermId {
        let tie = self.add(TermKind::SetField { of: self.var(0), tag: 0, index: 0, value: self.var(0) });
        let body = self.add(TermKind::Seq(tie, self.var(0)));
        self.add(TermKind::Let { name: None, value: self.block(&[self.int(0)]), body })
    }

    /// Runs `let rec f n acc = if n = 0 then acc else step in f n 0`, in a megabyte and 1,000 frames.
    fn count_down(&self, n: i64, step: TermId, interrupted: &dyn Fn() -> bool) -> Result<Outcome, Stop> {
        let body =
            self.add(TermKind::If(self.binary(Binary::Eq, self.var(1), self.int(0)), self.var(0), step));
        let params = vec![Binder { name: None, ty: TypeId::INT }; 2].into();
        let f = self.add(TermKind::Lambda(Lambda { name: None, params, body, inlining: Default::default() }));
        let root = self.add(TermKind::LetRec { functions: [f].into(), body: self.var(0) });
        let (types, terms) = (Types::default(), self.0.borrow().clone());
        let program = Program { types, terms, root, entry: "f".into(), params: vec![], returns: TypeId::INT };
        let limits = Limits { memory: 1 << 20, frames: 1000 };
        run(&program, &Pool::new(), &[Ground::Int(n), Ground::Int(0)], limits, interrupted)
    }
}

#[test]
fn tail_calls_take_no_stack() {
    let t = Terms::default();
    let step = t.again(t.binary(Binary::Add, t.var(0), t.var(1)));
    assert_eq!(t.count_down(100_000, step, &|| false).unwrap().result, Ok(Ground::Int(5_000_050_000)));
}

#[test]
fn other_calls_meet_the_stack_limit() {
    let t = Terms::default();
    let step = t.binary(Binary::Add, t.int(1), t.again(t.var(0)));
    assert_eq!(t.count_down(1000, step, &|| false).unwrap().result, Ok(Ground::Int(1000)));
    assert_eq!(t.count_down(-1, step, &|| false).unwrap_err(), Stop::Stack);
}

#[test]
fn cyclic_garbage_is_collected_and_a_cyclic_result_exported() {
    let t = Terms::default();
    let Outcome { pool, result } = t.count_down(200_000, t.again(t.cycle()), &|| false).unwrap();
    let fields = [result.unwrap()].into();
    assert_eq!(pool.values().collect::<Vec<_>>(), [&Datum::Block { tag: 0, fields }]);
}

#[test]
fn live_data_meets_the_memory_limit_and_keeps_its_sharing() {
    let t = Terms::default();
    let step = t.again(t.block(&[t.var(0), t.var(0)]));
    assert_eq!(t.count_down(10_000, step, &|| false).unwrap().pool.len(), 10_000);
    assert_eq!(t.count_down(-1, step, &|| false).unwrap_err(), Stop::Memory);
}

#[test]
fn a_huge_array_meets_the_memory_limit() {
    let t = Terms::default();
    let step = t.add(TermKind::Prim(Prim::Make, [t.var(1), t.var(0)].into()));
    for length in [1 << 20, i64::MAX] {
        assert_eq!(t.count_down(length, step, &|| false).unwrap_err(), Stop::Memory);
    }
}

#[test]
fn an_endless_loop_is_interrupted() {
    let (t, asked) = (Terms::default(), Cell::new(0));
    let interrupted = || asked.replace(asked.get() + 1) == 10;
    assert_eq!(t.count_down(-1, t.again(t.var(0)), &interrupted).unwrap_err(), Stop::Interrupted);
}

#[test]
fn a_handler_drops_pending_operands() {
    let t = Terms::default();
    let failing = t.binary(Binary::Add, t.binary(Binary::Div, t.int(1), t.int(0)), t.int(100));
    let caught = t.add(TermKind::Try { body: failing, returned: t.var(0), raised: t.int(7) });
    let step = t.binary(Binary::Sub, caught, t.int(2));
    assert_eq!(t.count_down(1, step, &|| false).unwrap().result, Ok(Ground::Int(5)));
    assert_eq!(t.count_down(1, failing, &|| false).unwrap().result, Err(Ground::Tag(0)));
}
