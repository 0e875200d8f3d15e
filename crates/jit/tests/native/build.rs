//! Building small modules by hand, and running them.

use residua_core::{Binary, Datum, Ground, Pool, TypeId, Types, Unary};
use residua_ir::{Block, BlockId, Constant, Edge, FuncId, Function, Inst, Module, Op, Terminator, ValueId};
use residua_jit::{Arg, Compiled, Context, Limits, Outcome, Value, View, compile};

pub struct Builder {
    pub function: Function,
    pub at: BlockId,
}

impl Builder {
    pub fn new(params: &[TypeId], results: &[TypeId]) -> (Self, Vec<ValueId>) {
        let mut function = Function::new("test".into());
        let params: Vec<_> = params.iter().map(|&ty| function.new_value(ty)).collect();
        function.blocks[function.entry].params = params[..].into();
        function.results = results.to_vec();
        (Self { at: function.entry, function }, params)
    }

    pub fn block(&mut self, params: &[TypeId]) -> (BlockId, Vec<ValueId>) {
        let params: Vec<_> = params.iter().map(|&ty| self.function.new_value(ty)).collect();
        (self.function.blocks.push(Block { params: params[..].into(), ..Block::default() }), params)
    }

    pub fn int(&mut self, number: i64) -> ValueId {
        self.function.new_int(TypeId::INT, number)
    }

    pub fn constant(&mut self, ty: TypeId, ground: Ground) -> ValueId {
        self.function.new_constant(ty, Constant::Ground(ground))
    }

    pub fn text(&mut self, data: &mut Pool, text: &[u8]) -> ValueId {
        self.constant(TypeId::STRING, Ground::Ref(data.push(Datum::Text(text.into()))))
    }

    pub fn op(&mut self, op: Op, args: &[ValueId], ty: TypeId) -> ValueId {
        let result = self.function.new_value(ty);
        self.function.blocks[self.at].insts.push(Inst::new(Some(result), op, args));
        result
    }

    pub fn effect(&mut self, op: Op, args: &[ValueId]) {
        self.function.blocks[self.at].insts.push(Inst::new(None, op, args));
    }

    pub fn unary(&mut self, op: Unary, operand: ValueId) -> ValueId {
        self.op(Op::Unary(op), &[operand], op.result())
    }

    pub fn binary(&mut self, op: Binary, left: ValueId, right: ValueId) -> ValueId {
        self.op(Op::Binary(op), &[left, right], op.result(self.function.ty(left)))
    }

    pub fn with(&mut self, op: Binary, left: ValueId, right: i64) -> ValueId {
        let right = self.int(right);
        self.binary(op, left, right)
    }

    pub fn end(&mut self, end: Terminator) {
        self.function.blocks[self.at].end = end;
    }

    pub fn give(&mut self, results: &[ValueId]) {
        self.end(Terminator::Return(results.into()));
    }

    /// Goes on where `test` holds, and returns the other block.
    pub fn branch(&mut self, test: ValueId) -> BlockId {
        let (yes, no) = (self.block(&[]).0, self.block(&[]).0);
        self.end(Terminator::Branch { test, yes: Edge::to(yes), no: Edge::to(no) });
        self.at = yes;
        no
    }

    pub fn call(
        &mut self,
        callee: u32,
        args: &[ValueId],
        results: &[TypeId],
        raised: Option<BlockId>,
    ) -> Vec<ValueId> {
        let (returned, results) = self.block(results);
        self.end(Terminator::Call { callee: FuncId::from_u32(callee), args: args.into(), returned, raised });
        self.at = returned;
        results
    }

    pub fn compile(self) -> Compiled {
        compile(&module(Types::default(), Pool::new(), [self])).unwrap()
    }
}

/// The first function is the entry.
pub fn module(types: Types, data: Pool, functions: impl IntoIterator<Item = Builder>) -> Module {
    let functions = functions.into_iter().map(|builder| builder.function).collect();
    Module { types, data, functions, entry: FuncId::from_u32(0) }
}

pub fn context() -> Context {
    Context::new(Limits::default()).unwrap()
}

pub fn never() -> bool {
    false
}

pub fn returned(outcome: Outcome<'_>) -> Value<'_> {
    let Outcome::Returned(value) = outcome else { panic!("an exception was raised") };
    value
}

/// A scalar, with floats by their bits and all NaNs alike.
pub fn word(outcome: Outcome<'_>) -> i64 {
    match returned(outcome).view() {
        View::Int(number) => number,
        View::Float(number) => float_word(number),
        View::Bool(truth) => truth.into(),
        View::Char(code) => code.into(),
        _ => panic!("not a scalar"),
    }
}

pub fn float_word(number: f64) -> i64 {
    if number.is_nan() { f64::NAN } else { number }.to_bits() as i64
}

pub fn run(context: &mut Context, code: &Compiled, args: &[Arg]) -> i64 {
    word(context.call(code).run(args, &never).unwrap())
}
