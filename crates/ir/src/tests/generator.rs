//! Random modules, with any shape of control flow. Every block takes all the variables as parameters, so
//! there is much to optimise. The entry takes [`PARAMS`] `int`s and returns one.

use crate::{
    Block, BlockId, Constant, Edge, FuncId, Function, Inst, Module, Op, Terminator, ValueId, Values,
};
use cranelift_entity::{EntityRef, PrimaryMap};
use residua_core::types::exn;
use residua_core::{
    Binary, Constructor, Data, DataKind, Datum, Field, Ground, Pool, Type, TypeId, Types, Unary,
};
use residua_testgen::Random;

pub const PARAMS: [&str; 3] = ["a", "b", "c"];

const INT: TypeId = TypeId::INT;
const BOOL: TypeId = TypeId::BOOL;

// The variables.
const INTS: usize = 4;
const FUEL: usize = 4;
const FLAG: usize = 5;
const ARRAYS: usize = 6;
const CELL: usize = 8;
const TREES: usize = 9;
const PAIR: usize = 11;
const REAL: usize = 12;

pub fn number(random: &mut Random) -> i64 {
    match random.below(16) {
        0 => [i64::MIN, i64::MAX, i64::MAX - 1, i64::MIN + 1, 255, 1 << 32, 64][random.below(7)],
        1..=2 => -(random.below(4) as i64),
        _ => random.below(9) as i64,
    }
}

pub fn module(random: &mut Random) -> Module {
    let mut types = Types::default();
    let data = |kind, name: &str, constructors| Data {
        kind,
        name: name.into(),
        arguments: Vec::new(),
        constructors,
    };
    let field = |name: &str, mutable| Field { name: Some(name.into()), ty: INT, mutable };
    let array = types.intern(Type::Array(INT));
    let fields = vec![field("left", true), field("right", true), field("fixed", false)];
    let cell = types.declare(data(DataKind::Record, "cell", vec![Constructor { name: "".into(), fields }]));
    let tree = types.declare(data(DataKind::Variant, "tree", Vec::new()));
    let pair = types.tuple([INT, tree]);
    let cases = [("Leaf", &[][..]), ("Num", &[INT]), ("Node", &[tree, INT]), ("Pair", &[pair])];
    types.data_mut(tree).unwrap().constructors =
        cases.map(|(name, of)| Constructor::positional(name, of.to_vec())).into();

    let mut pool = Pool::new();
    let message = pool.push(Datum::Text(b"index out of bounds"[..].into()));
    let out_of_bounds =
        pool.push(Datum::Block { tag: exn::INVALID_ARGUMENT, fields: [Ground::Ref(message)].into() });
    let seven = pool.push(Datum::Block { tag: 1, fields: [Ground::Int(7)].into() });
    let node = pool.push(Datum::Block { tag: 2, fields: [Ground::Ref(seven), Ground::Int(3)].into() });
    let table = pool.push(Datum::Array([3, 0, 2, 1, 2].map(Ground::Int).into()));

    let count = 1 + random.below(4);
    let mut generator = Generator {
        variable_types: vec![
            INT,
            INT,
            INT,
            INT,
            INT,
            BOOL,
            array,
            array,
            cell,
            tree,
            tree,
            pair,
            TypeId::FLOAT,
        ],
        results: vec![INT, tree, pair],
        out_of_bounds: Ground::Ref(out_of_bounds),
        trees: [Ground::Tag(0), Ground::Ref(seven), Ground::Ref(node)],
        table: Ground::Ref(table),
        statements: (0..3 + random.below(14)).map(|_| random.below(24)).collect(),
        random,
        function: Function::new("main".into()),
        block: BlockId::new(0),
        variables: Vec::new(),
    };
    let mut functions = PrimaryMap::new();
    functions.push(generator.entry());
    (1..=count).for_each(|at| _ = functions.push(generator.function(at, count)));
    Module { types, data: pool, functions, entry: FuncId::new(0) }
}

struct Generator<'a> {
    random: &'a mut Random,
    variable_types: Vec<TypeId>,
    results: Vec<TypeId>,
    out_of_bounds: Ground,
    trees: [Ground; 3],
    table: Ground,
    /// The few kinds of statement that this module has.
    statements: Vec<usize>,
    function: Function,
    block: BlockId,
    variables: Vec<ValueId>,
}

impl Generator<'_> {
    fn start(&mut self, name: &str, params: &[TypeId], results: &[TypeId]) {
        self.function = Function { results: results.into(), ..Function::new(name.into()) };
        self.block = self.function.entry;
        self.variables = params.iter().map(|&ty| self.function.new_value(ty)).collect();
        self.function.blocks[self.block].params = self.variables[..].into();
    }

    fn entry(&mut self) -> Function {
        self.start("main", &[INT; PARAMS.len()], &[INT]);
        self.variables
            .iter()
            .zip(PARAMS)
            .for_each(|(&param, name)| self.function.values[param].name = Some(name.into()));
        let [a, b, c] = self.variables[..] else { unreachable!() };
        let [zero, fuel, seven] = [0, 12, 7].map(|number| self.int(number));
        let (flag, length) = (self.binary(Binary::Lt, a, b), self.binary(Binary::And, c, seven));
        let real = self.emit(Op::Unary(Unary::FloatOfInt), &[a], TypeId::FLOAT);
        let first = self.make(Op::Make, &[length, b], ARRAYS);
        let second = self.make(Op::Array, &[a, b, c, zero, seven, a, b, c], ARRAYS);
        let cell = self.make(Op::Construct { tag: 0 }, &[a, b, c], CELL);
        let [left, right] = [a, b].map(|number| self.make(Op::Construct { tag: 1 }, &[number], TREES));
        let pair = self.make(Op::Construct { tag: 0 }, &[c, left], PAIR);
        self.variables.extend([zero, fuel, flag, first, second, cell, left, right, pair, real]);
        let returned = self.new_block(&self.results.clone());
        self.end(Terminator::Call {
            callee: FuncId::new(1),
            args: self.variables[..].into(),
            returned,
            raised: None,
        });
        self.block = returned;
        let mut total = self.function.blocks[returned].params[0];
        for seen in [
            self.emit(Op::Field { tag: 0, index: 0 }, &[cell], INT),
            self.emit(Op::Get, &[second, zero], INT),
        ] {
            total = self.mix(total, seen);
        }
        self.end(Terminator::Return([total][..].into()));
        self.function.clone()
    }

    fn function(&mut self, at: usize, count: usize) -> Function {
        let types = self.variable_types.clone();
        self.start("f", &types, &self.results.clone());
        let mut blocks = vec![self.block];
        blocks.extend((0..self.random.below(9)).map(|_| self.new_block(&types)));
        for (position, &block) in blocks.iter().enumerate() {
            self.block = block;
            self.variables = self.function.blocks[block].params.to_vec();
            for _ in 0..self.random.below(5) {
                self.statement();
            }
            if self.random.below(5) == 0 {
                self.call(at, count, &blocks[position + 1..]);
            }
            self.leave(&blocks[1..position + 1], &blocks[position + 1..]);
        }
        self.function.clone()
    }

    fn statement(&mut self) {
        use Binary::*;
        let (target, array, tree) =
            (self.random.below(INTS), ARRAYS + self.random.below(2), TREES + self.random.below(2));
        let (a, b, cell) = (self.operand(), self.operand(), self.variables[CELL]);
        let (variable, value) = match self.statements[self.random.below(self.statements.len())] {
            0..=2 => {
                let op = [Add, Add, Sub, Mul, And, Or, Xor, Lsl, Lsr, Asr][self.random.below(10)];
                (target, self.binary(op, a, b))
            }
            3 => {
                let (zero, op) = (self.int(0), [Div, Rem][self.random.below(2)]);
                let test = self.binary(Ne, b, zero);
                self.check(test, Ground::Tag(exn::DIVISION_BY_ZERO));
                (target, self.binary(op, a, b))
            }
            4 if self.random.below(2) == 0 => (target, a),
            4 => {
                let wrapped = [And, Add, And].into_iter().fold(a, |value, op| {
                    let number = [1, 6, 7, 15, 255, -8, i64::MAX][self.random.below(7)];
                    let constant = self.int(number);
                    self.binary(op, value, constant)
                });
                (target, wrapped)
            }
            5 => (FLAG, self.test()),
            6 => {
                let test = self.test();
                (target, self.emit(Op::Select, &[test, a, b], INT))
            }
            7..=9 => {
                let mut total = self.variables[target];
                let base = self.operand();
                for _ in 0..=self.random.below(4) {
                    let (sequence, index) = self.element(self.variables[array], base);
                    let item = self.emit(Op::Get, &[sequence, index], INT);
                    total = self.binary(Add, total, item);
                }
                (target, total)
            }
            10 | 11 => {
                let (sequence, index) = self.element(self.variables[array], a);
                return self.effect(Op::Set, &[sequence, index, b]);
            }
            12 => (array, self.variables[ARRAYS + self.random.below(2)]),
            13 => {
                let index = self.random.below(3) as u32;
                (target, self.emit(Op::Field { tag: 0, index }, &[cell], INT))
            }
            14 => {
                let index = self.random.below(2) as u32;
                return self.effect(Op::SetField { tag: 0, index }, &[cell, a]);
            }
            15 => match self.random.below(3) {
                0 => (CELL, self.make(Op::Construct { tag: 0 }, &[a, b, a], CELL)),
                1 => (array, self.make(Op::Array, &[a, b, a, b], ARRAYS)),
                _ => (FLAG, self.emit(Op::Same, &[self.variables[ARRAYS], self.variables[array]], BOOL)),
            },
            16 => (tree, self.make(Op::Construct { tag: 1 }, &[a], TREES)),
            17 => match self.random.below(3) {
                0 => (tree, self.make(Op::Construct { tag: 2 }, &[self.variables[TREES], a], TREES)),
                1 => (tree, self.make(Op::Construct { tag: 3 }, &[self.variables[PAIR]], TREES)),
                _ => {
                    let ground = self.trees[self.random.below(3)];
                    (tree, self.constant(self.variable_types[TREES], ground))
                }
            },
            18 => (PAIR, self.make(Op::Construct { tag: 0 }, &[a, self.variables[tree]], PAIR)),
            19 => {
                let (variable, index) = [(target, 0), (tree, 1)][self.random.below(2)];
                (variable, self.make(Op::Field { tag: 0, index }, &[self.variables[PAIR]], variable))
            }
            20 => {
                let table = self.constant(self.variable_types[ARRAYS], self.table);
                let (sequence, index) = self.element(table, a);
                (target, self.emit(Op::Get, &[sequence, index], INT))
            }
            21 => {
                let number = Ground::float([0.0, -0.0, 1.0, 4.0, 0.3][self.random.below(5)]);
                let (number, op) =
                    (self.constant(TypeId::FLOAT, number), [FAdd, FSub, FMul, FDiv][self.random.below(4)]);
                self.variables[REAL] = self.binary(op, self.variables[REAL], number);
                (target, self.emit(Op::Unary(Unary::IntOfFloat), &[self.variables[REAL]], INT))
            }
            _ => {
                let op = [Add, Mul][self.random.below(2)];
                (
                    target,
                    (0..self.random.below(7)).fold(a, |total, _| {
                        let (term, factor) = (self.operand(), self.small());
                        let term =
                            if self.random.below(3) == 0 { self.binary(Mul, term, factor) } else { term };
                        let op = if self.random.below(6) == 0 { Sub } else { op };
                        self.binary(op, total, term)
                    }),
                )
            }
        };
        self.variables[variable] = value;
    }

    /// A checked index near `base`.
    fn element(&mut self, sequence: ValueId, base: ValueId) -> (ValueId, ValueId) {
        let (offset, three) = (self.small(), self.int(3));
        let base = if self.random.below(2) == 0 { self.binary(Binary::And, base, three) } else { base };
        let (index, length) =
            (self.binary(Binary::Add, base, offset), self.emit(Op::Length, &[sequence], INT));
        let test = self.binary(Binary::Below, index, length);
        self.check(test, self.out_of_bounds);
        (sequence, index)
    }

    fn call(&mut self, at: usize, count: usize, later: &[BlockId]) {
        let callee = 1 + self.random.below(count);
        if callee <= at {
            let (test, inner) = (self.spend_fuel(), self.new_block(&[]));
            let no = self.forward(later);
            self.end(Terminator::Branch { test, yes: Edge::to(inner), no });
            self.block = inner;
        }
        let (callee, args) = (FuncId::new(callee), Values::from_slice(&self.variables));
        let returned = self.new_block(&self.results.clone());
        let raised = (self.random.below(3) == 0).then(|| self.new_block(&[TypeId::EXN]));
        let is_tail = self.random.below(3) == 0;
        self.end(if is_tail {
            Terminator::TailCall { callee, args }
        } else {
            Terminator::Call { callee, args, returned, raised }
        });
        if let Some(raised) = raised {
            self.block = raised;
            let edge = self.forward(later);
            self.end(Terminator::Jump(edge));
        }
        self.block = returned;
        let results = self.function.blocks[returned].params.clone();
        for (variable, result) in [self.random.below(INTS), TREES, PAIR].into_iter().zip(results) {
            self.variables[variable] = result;
        }
    }

    fn leave(&mut self, earlier: &[BlockId], later: &[BlockId]) {
        let end = match self.random.below(10) {
            0 | 1 => Terminator::Jump(self.forward(later)),
            2..=4 if !earlier.is_empty() => {
                let no = self.forward(later);
                let test = if self.random.below(3) == 0 { self.spend_fuel() } else { self.count() };
                let to = earlier[self.random.below(earlier.len())];
                Terminator::Branch { test, yes: Edge { to, args: self.variables[..].into() }, no }
            }
            5 => {
                let cases = (0..self.random.below(4) as i64).map(|key| (key, self.forward(later))).collect();
                Terminator::Switch { on: self.operand(), cases, default: self.forward(later) }
            }
            6 => {
                let tree = self.variables[TREES + self.random.below(2)];
                let cases = (1..4).map(|tag| (tag.into(), self.arm(tree, tag, later))).collect();
                Terminator::Switch {
                    on: self.emit(Op::Tag, &[tree], INT),
                    cases,
                    default: self.forward(later),
                }
            }
            _ => Terminator::Branch { test: self.test(), yes: self.forward(later), no: self.forward(later) },
        };
        self.end(end);
    }

    fn arm(&mut self, tree: ValueId, tag: u32, later: &[BlockId]) -> Edge {
        self.aside(|this| {
            let variables = [&[0][..], &[TREES, 1], &[PAIR]][tag as usize - 1];
            for (index, &variable) in (0..).zip(variables) {
                this.variables[variable] = this.make(Op::Field { tag, index }, &[tree], variable);
            }
            Terminator::Jump(this.forward(later))
        })
    }

    /// To a later block, or out of the function.
    fn forward(&mut self, later: &[BlockId]) -> Edge {
        if later.is_empty() || self.random.below(12) == 0 {
            return self.aside(|this| {
                if this.random.below(12) == 0 {
                    return Terminator::Raise(this.constant(TypeId::EXN, Ground::Tag(exn::DIVISION_BY_ZERO)));
                }
                let total = (1..=this.random.below(INTS))
                    .fold(this.variables[0], |total, at| this.mix(total, this.variables[at]));
                Terminator::Return([total, this.variables[TREES], this.variables[PAIR]][..].into())
            });
        }
        let to = later[self.random.below(later.len().min(3))];
        let mut args = Values::from_slice(&self.variables);
        match self.random.below(6) {
            0 => args[self.random.below(INTS)] = self.small(),
            1 => args[FLAG] = self.function.new_int(BOOL, self.random.below(2) as i64),
            2 => {
                return self.aside(|this| {
                    this.statement();
                    Terminator::Jump(Edge { to, args: this.variables[..].into() })
                });
            }
            _ => {}
        }
        Edge { to, args }
    }

    fn aside(&mut self, fill: impl FnOnce(&mut Self) -> Terminator) -> Edge {
        let (saved, block) = ((self.block, self.variables.clone()), self.new_block(&[]));
        self.block = block;
        let end = fill(self);
        self.end(end);
        (self.block, self.variables) = saved;
        Edge::to(block)
    }

    fn spend_fuel(&mut self) -> ValueId {
        let [zero, one] = [0, 1].map(|number| self.int(number));
        self.variables[FUEL] = self.binary(Binary::Sub, self.variables[FUEL], one);
        self.binary(Binary::Lt, zero, self.variables[FUEL])
    }

    /// Steps a variable toward a limit, and tells whether it had some way to go.
    fn count(&mut self) -> ValueId {
        let (counter, limit, step) =
            (self.random.below(INTS), self.operand(), [1, 1, 2, -1][self.random.below(4)]);
        let (old, by) = (self.variables[counter], self.int(step));
        self.variables[counter] = self.binary(Binary::Add, old, by);
        let tested = [old, self.variables[counter]][self.random.below(2)];
        let op = [Binary::Lt, Binary::Lt, Binary::Le, Binary::Ne][self.random.below(4)];
        if step > 0 { self.binary(op, tested, limit) } else { self.binary(op, limit, tested) }
    }

    fn test(&mut self) -> ValueId {
        use Binary::*;
        match self.random.below(10) {
            0 | 1 => self.variables[FLAG],
            2 => {
                let test = self.test();
                self.emit(Op::Unary(Unary::Not), &[test], BOOL)
            }
            3 => {
                let (op, a, b) = ([And, Or, Xor, Eq][self.random.below(4)], self.test(), self.test());
                self.binary(op, a, b)
            }
            _ => {
                let (op, a, b) =
                    ([Eq, Ne, Lt, Le, Lt, Le, Below][self.random.below(7)], self.operand(), self.operand());
                self.binary(op, a, b)
            }
        }
    }

    fn operand(&mut self) -> ValueId {
        match self.random.below(10) {
            0 | 1 => {
                let number = number(self.random);
                self.int(number)
            }
            2 => {
                let array = self.variables[ARRAYS + self.random.below(2)];
                self.emit(Op::Length, &[array], INT)
            }
            3 => {
                let (base, offset) = (self.operand(), self.small());
                self.binary(Binary::Add, base, offset)
            }
            _ => self.variables[self.random.below(INTS)],
        }
    }

    fn small(&mut self) -> ValueId {
        let number = [0, 0, 1, 1, 2, 3, -1][self.random.below(7)];
        self.int(number)
    }

    fn mix(&mut self, total: ValueId, value: ValueId) -> ValueId {
        let factor = self.int(31);
        let scaled = self.binary(Binary::Mul, total, factor);
        self.binary(Binary::Xor, scaled, value)
    }

    fn int(&mut self, number: i64) -> ValueId {
        self.function.new_int(INT, number)
    }

    fn constant(&mut self, ty: TypeId, ground: Ground) -> ValueId {
        self.function.new_constant(ty, Constant::Ground(ground))
    }

    fn check(&mut self, test: ValueId, exception: Ground) {
        let exception = self.constant(TypeId::EXN, exception);
        self.effect(Op::Check, &[test, exception]);
    }

    fn binary(&mut self, op: Binary, a: ValueId, b: ValueId) -> ValueId {
        self.emit(Op::Binary(op), &[a, b], op.result(self.function.ty(a)))
    }

    /// With the type of a variable.
    fn make(&mut self, op: Op, args: &[ValueId], variable: usize) -> ValueId {
        self.emit(op, args, self.variable_types[variable])
    }

    fn emit(&mut self, op: Op, args: &[ValueId], ty: TypeId) -> ValueId {
        let result = self.function.new_value(ty);
        self.function.blocks[self.block].insts.push(Inst::new(Some(result), op, args));
        result
    }

    fn effect(&mut self, op: Op, args: &[ValueId]) {
        self.function.blocks[self.block].insts.push(Inst::new(None, op, args));
    }

    fn new_block(&mut self, types: &[TypeId]) -> BlockId {
        let params = types.iter().map(|&ty| self.function.new_value(ty)).collect();
        self.function.blocks.push(Block { params, ..Block::default() })
    }

    fn end(&mut self, end: Terminator) {
        self.function.blocks[self.block].end = end;
    }
}
