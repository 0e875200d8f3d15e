//! One attempt at specializing, from the facts learnt so far to a module or to a new fact.

use crate::Budgets;
use crate::budget::{Allowance, Meter};
use crate::code::{Atom, Code, Op, Stmt};
use crate::demand::{Cause, CauseId};
use crate::exceptions::Exceptions;
use crate::explain::{Journal, Resource};
use crate::facts::{Facts, Owner, Path, Role};
use crate::function::{ENTRY, Function, FunctionId};
use crate::inputs::Inputs;
use crate::machine::{Machine, Next, Outcome, Step, Stop};
use crate::materialise::Constants;
use crate::normal::Normalising;
use crate::recursion::OpenCalls;
use crate::share::Copies;
use crate::template::{Family, syntax_types, types_within};
use crate::value::{ObjectId, Value};
use bumpalo::Bump;
use cranelift_entity::{EntityRef, PrimaryMap};
use residua_core::{Fault, Program, TypeId};
use residua_ir::{Block, FuncId, Module, Terminator};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

/// What is the same in every attempt.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub program: &'a Program,
    pub code: &'a Code<'a>,
    pub budgets: Budgets,
    pub interrupted: &'a dyn Fn() -> bool,
}

pub struct Specializer<'a> {
    pub program: &'a Program,
    pub code: &'a Code<'a>,
    pub budgets: Budgets,
    pub interrupted: &'a dyn Fn() -> bool,
    pub inputs: &'a Inputs<'a>,
    pub arena: &'a Bump,
    pub facts: Facts,
    /// A fact has been learnt that makes this attempt's code wrong.
    pub is_spoilt: bool,
    pub meter: Meter,
    pub journal: Journal<'a>,
    pub normalising: Option<Normalising<'a>>,
    pub trials: crate::extension::Trials<'a>,

    /// The function being generated, and its latest statement.
    pub m: Machine<'a>,
    pub current: &'a Stmt<'a>,
    /// Zero in the entry, which is the only code that is sure to run once.
    pub nesting: u32,
    pub functions: Vec<Function<'a>>,
    pub functions_by_key: FxHashMap<u64, FunctionId>,
    pub outdated: BTreeSet<FunctionId>,
    pub open_calls: OpenCalls<'a>,
    pub copies: Copies,
    pub remembered: FxHashMap<u64, Vec<Path>>,
    pub loop_heads: FxHashSet<u64>,

    pub causes: PrimaryMap<CauseId, Cause<'a>>,
    /// Indices into short tables, to be kept static unless they turn out to be program counters.
    pub wishes: Vec<CauseId>,
    /// Joins that built static data on the heap, where it was then looked into.
    pub inspected: BTreeSet<CauseId>,
    pub constants: Constants<'a>,
    pub faults: FxHashMap<Fault, Value<'a>>,
    pub exceptions: Exceptions,
    pub families: FxHashMap<TypeId, Family<'a>>,
    pub syntax_types: FxHashSet<TypeId>,

    /// The last numbers given out.
    pub objects: ObjectId,
    pub origins: u32,
    pub serials: u32,
}

/// The entry is generated again when a signature that it relied on grows. This many times is no convergence.
const MAX_ROUNDS: u32 = 24;

impl<'a> Specializer<'a> {
    pub fn new(task: Task<'a>, inputs: &'a Inputs<'a>, facts: Facts, arena: &'a Bump) -> Self {
        let Task { program, code, budgets, interrupted } = task;
        let root = Stmt {
            op: Op::Atom(Atom::Constant(Value::UNIT)),
            ty: program.returns,
            term: program.root,
            name: None,
        };
        let root = &*arena.alloc(root);
        let dynamic = program.params.iter().zip(&inputs.values).filter(|(_, value)| value.is_none());
        let dynamic = dynamic.map(|(param, _)| param.ty);
        let exceptions = Exceptions::new(types_within(program, dynamic.clone()).contains(&TypeId::EXN));
        let visible = dynamic.chain([program.returns, TypeId::EXN]);
        let is_static = |ty| {
            inputs.types.contains(&ty) && !code.constructed.contains(&ty) && !facts.plain_types.contains(&ty)
        };
        Self {
            syntax_types: if facts.all_generic {
                FxHashSet::default()
            } else {
                syntax_types(program, visible, is_static)
            },
            program,
            code,
            budgets,
            interrupted,
            inputs,
            arena,
            meter: Meter::new(
                Allowance::for_size(inputs.size, program.terms.len() as u64),
                facts.exhaustions,
            ),
            facts,
            is_spoilt: false,
            journal: Journal::default(),
            normalising: None,
            trials: Default::default(),
            m: Machine::new(ENTRY, program.entry.clone()),
            current: root,
            nesting: 0,
            functions: vec![Function::new(0, program.entry.clone(), Owner::Other, root, program.root)],
            functions_by_key: Default::default(),
            outdated: BTreeSet::from([ENTRY]),
            open_calls: Default::default(),
            copies: Default::default(),
            remembered: Default::default(),
            loop_heads: Default::default(),
            causes: PrimaryMap::new(),
            wishes: Vec::new(),
            inspected: BTreeSet::new(),
            constants: Constants::default(),
            faults: Default::default(),
            exceptions,
            families: Default::default(),
            objects: inputs.objects,
            origins: inputs.origins,
            serials: 0,
        }
    }

    pub fn attempt(&mut self) -> Outcome<'a, Module> {
        self.bring_up_to_date(ENTRY)?;
        let mut learnt = false;
        for &(ty, site) in &self.constants.frozen {
            learnt |= self.constants.written_types.contains(&ty) && self.facts.thawed.insert(site);
        }
        for cause in std::mem::take(&mut self.wishes) {
            learnt |= self.promote(cause, Role::Auxiliary).is_err();
        }
        if learnt { Err(Stop::Restart) } else { self.module() }
    }

    /// Evaluates the top-level definitions, then applies the entry.
    pub fn start_entry(&mut self) -> Outcome<'a, Step<'a>> {
        if self.functions[ENTRY].version > MAX_ROUNDS && !self.facts.all_generic {
            return Err(self.escalate(Resource::Steps, 0));
        }
        self.meter.grant_steps(&self.budgets);
        self.origins = self.inputs.origins;
        self.m.thread.store = self.inputs.store.clone();
        self.m.out.function.results = vec![self.program.returns];
        let argument = |(param, known): (&residua_core::Param, &Option<Value<'a>>)| {
            known.unwrap_or_else(|| {
                let value = self.m.out.add_param(self.m.thread.block, param.ty);
                self.m.out.suggest_name(value, &param.name);
                self.m.out.marks[value].fresh = true;
                Value::Unknown(value, param.ty)
            })
        };
        let arguments = self
            .arena
            .alloc_slice_fill_iter(self.program.params.iter().zip(&self.inputs.values).map(argument));
        self.m.push_frame(Next::Apply(arguments), self.current);
        Ok(Step::Run(self.code.root))
    }

    /// The functions that the entry reaches, with their unreachable blocks emptied.
    fn module(&mut self) -> Outcome<'a, Module> {
        let (mut order, mut functions) = (vec![ENTRY], PrimaryMap::new());
        let mut numbers = FxHashMap::from_iter([(ENTRY, FuncId::new(0))]);
        while let Some(&id) = order.get(functions.len()) {
            let mut function =
                self.functions[id].code.take().ok_or(Stop::internal("a function without code"))?;
            let (mut pending, mut reached) = (vec![function.entry], vec![false; function.blocks.len()]);
            while let Some(block) = pending.pop() {
                if std::mem::replace(&mut reached[block.index()], true) {
                    continue;
                }
                let end = &mut function.blocks[block].end;
                end.for_each_successor(|successor| pending.push(successor));
                if let Terminator::Call { callee, .. } | Terminator::TailCall { callee, .. } = end {
                    *callee = *numbers.entry(callee.index()).or_insert_with(|| {
                        order.push(callee.index());
                        FuncId::new(order.len() - 1)
                    });
                }
            }
            for (block, _) in function.blocks.values_mut().zip(reached).filter(|(_, reached)| !reached) {
                *block = Block::default();
            }
            functions.push(function);
        }
        let data = std::mem::take(&mut self.constants.pool);
        Ok(Module { types: self.residual_types(), data, functions, entry: FuncId::new(0) })
    }
}
