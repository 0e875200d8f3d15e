//! A term and the functions it calls as a program of their own, which counts its steps.

use super::find::Bound;
use cranelift_entity::PrimaryMap;
use residua_core::types::exn;
use residua_core::{
    Binary, Binder, Constructor, Data, DataKind, Field, Index, Inlining, Lambda, Literal, Param, Prim,
    Program, Term, TermId, TermKind, Type, TypeId,
};
use std::collections::BTreeSet;

/// The levels of the program's parameter and of its step counter.
const ARGUMENT: usize = 0;
const FUEL: usize = 1;
/// Of a sequence that a primitive fills, copies or compares.
const ELEMENTS_PER_STEP: u32 = 16;

/// The constructors of a kernel's outcome.
pub const RETURNED: u32 = 0;
pub const RAISED: u32 = 1;

/// What passes between a kernel and the specializer.
pub struct Interface<'a> {
    /// Of the variables that it needs.
    pub levels: &'a BTreeSet<usize>,
    pub tracked: &'a [TypeId],
    /// The mutable types among what it hands back.
    pub mutable: Vec<TypeId>,
    /// Whether an exception can be handed back.
    pub catches: bool,
}

pub fn isolate(source: &Program, term: TermId, scope: &[Bound<'_>], interface: &Interface<'_>) -> Program {
    let &Interface { levels, tracked, ref mutable, catches } = interface;
    let mut types = source.types.clone();
    let inputs = levels
        .iter()
        .filter_map(|&level| if let Bound::Value(ty) = scope[level] { Some((level, ty)) } else { None });
    let inputs: Vec<_> = inputs.collect();
    let objects: Vec<_> = tracked.iter().map(|&ty| types.intern(Type::Array(ty))).collect();
    // The last field keeps it a tuple when there are no inputs.
    let given = inputs.iter().map(|input| input.1).chain(objects.iter().copied());
    let argument = types.tuple([TypeId::INT].into_iter().chain(given).chain([TypeId::UNIT]));
    let constructors = [("Returned", source.terms[term].ty), ("Raised", TypeId::EXN)];
    let result = types.declare(Data {
        kind: DataKind::Variant,
        name: "outcome".into(),
        arguments: Vec::new(),
        constructors: constructors.map(|(name, ty)| Constructor::positional(name, [ty])).into(),
    });
    let returns = types.tuple([TypeId::INT, result].into_iter().chain(objects.iter().copied()));
    let fields = vec![Field { name: Some("contents".into()), ty: TypeId::INT, mutable: true }];
    let constructors = vec![Constructor { name: "".into(), fields }];
    let fuel = types.declare(Data {
        kind: DataKind::Record,
        name: "fuel".into(),
        arguments: Vec::new(),
        constructors,
    });
    let function = types.intern(Type::Fun(argument, returns));
    let mut copier =
        Copier { source, terms: PrimaryMap::new(), levels: vec![0; scope.len()], depth: 1, fuel };

    // Each is a `Let` or a `LetRec` that still lacks its body.
    let steps = copier.field(ARGUMENT, argument, 0, TypeId::INT);
    let mut definitions = vec![Ok(copier.term(TermKind::Construct { tag: 0, fields: [steps].into() }, fuel))];
    copier.depth += 1;
    for (index, &(level, ty)) in (1..).zip(&inputs) {
        definitions.push(Ok(copier.field(ARGUMENT, argument, index, ty)));
        copier.define(level);
    }
    for &ty in mutable {
        definitions.push(Ok(copier.comparison(ty, types.intern(Type::Fun(ty, TypeId::BOOL)))));
        copier.depth += 1;
    }
    for &level in levels {
        match scope[level] {
            Bound::Function(function) => {
                definitions.push(Ok(copier.copy_at(function, level).0));
                copier.define(level);
            }
            Bound::Recursive(functions, first) if first == level => {
                let end = first + functions.len();
                (first..end).for_each(|level| copier.define(level));
                definitions
                    .push(Err(functions.iter().map(|&function| copier.copy_at(function, end).0).collect()));
            }
            _ => {}
        }
    }
    let (copy, cost) = copier.copy_at(term, scope.len());
    let copy = copier.paid(copy, cost);
    definitions.push(Ok(copier.outcome(copy, result, catches)));
    copier.depth += 1;
    let mut fields =
        vec![copier.field(FUEL, fuel, 0, TypeId::INT), copier.variable(copier.depth - 1, result)];
    let objects = (1 + inputs.len() as u32..).zip(objects);
    fields.extend(objects.map(|(index, ty)| copier.field(ARGUMENT, argument, index, ty)));
    let mut body = copier.term(TermKind::Construct { tag: 0, fields: fields.into() }, returns);
    for definition in definitions.into_iter().rev() {
        let kind = match definition {
            Ok(value) => TermKind::Let { name: None, value, body },
            Err(functions) => TermKind::LetRec { functions, body },
        };
        body = copier.term(kind, returns);
    }
    let lambda = Lambda {
        name: None,
        params: [Binder { name: None, ty: argument }].into(),
        body,
        inlining: Inlining::Auto,
    };
    let (root, params) = (
        copier.term(TermKind::Lambda(lambda), function),
        vec![Param { name: "inputs".into(), ty: argument }],
    );
    Program { types, terms: copier.terms, root, entry: "kernel".into(), params, returns }
}

struct Copier<'a> {
    source: &'a Program,
    terms: PrimaryMap<TermId, Term>,
    /// The new level of each variable in the source's scope.
    levels: Vec<usize>,
    depth: usize,
    fuel: TypeId,
}

impl Copier<'_> {
    fn term(&mut self, kind: TermKind, ty: TypeId) -> TermId {
        self.terms.push(Term { kind, ty, span: None })
    }

    fn int(&mut self, ty: TypeId, value: i64) -> TermId {
        self.term(TermKind::Literal(Literal::Int(value)), ty)
    }

    fn variable(&mut self, level: usize, ty: TypeId) -> TermId {
        self.term(TermKind::Var(Index((self.depth - 1 - level) as u32)), ty)
    }

    fn field(&mut self, level: usize, record: TypeId, index: u32, ty: TypeId) -> TermId {
        let of = self.variable(level, record);
        self.term(TermKind::Field { of, tag: 0, index }, ty)
    }

    fn define(&mut self, level: usize) {
        self.levels[level] = self.depth;
        self.depth += 1;
    }

    /// `fun x -> x == x`, which nothing calls. Equal objects of a type that a program neither writes nor
    /// compares may be made one, but those that a kernel hands back may be written later.
    fn comparison(&mut self, ty: TypeId, function: TypeId) -> TermId {
        let operand = self.term(TermKind::Var(Index(0)), ty);
        let body = self.term(TermKind::Prim(Prim::Same, [operand; 2].into()), TypeId::BOOL);
        let params = [Binder { name: None, ty }].into();
        self.term(TermKind::Lambda(Lambda { name: None, params, body, inlining: Inlining::Auto }), function)
    }

    fn outcome(&mut self, body: TermId, outcome: TypeId, catches: bool) -> TermId {
        if !catches {
            return self.term(TermKind::Construct { tag: RETURNED, fields: [body].into() }, outcome);
        }
        let [returned, raised] = [(RETURNED, self.terms[body].ty), (RAISED, TypeId::EXN)].map(|(tag, ty)| {
            let fields = [self.term(TermKind::Var(Index(0)), ty)].into();
            self.term(TermKind::Construct { tag, fields }, outcome)
        });
        self.term(TermKind::Try { body, returned, raised }, outcome)
    }

    /// A term that the source has at `depth`.
    fn copy_at(&mut self, term: TermId, depth: usize) -> (TermId, i64) {
        let hidden = self.levels.split_off(depth);
        let copy = self.copy(term);
        self.levels.extend(hidden);
        copy
    }

    /// The copy, and the steps that the specializer is sure to take for it. The copy pays for any others.
    fn copy(&mut self, id: TermId) -> (TermId, i64) {
        let Term { kind, ty, .. } = &self.source.terms[id];
        let (mut children, mut copies, mut costs) = (Vec::new(), Vec::new(), Vec::new());
        kind.for_each_child(|child, binds| children.push((child, binds as usize)));
        for &(child, binds) in &children {
            self.levels.extend(self.depth..self.depth + binds);
            self.depth += binds;
            let (copy, cost) = crate::deep(|| self.copy(child));
            let (copy, cost) = match kind {
                TermKind::Lambda(_) => {
                    let body = self.paid(copy, cost + self.last_step(child));
                    (self.checked(body), 0)
                }
                TermKind::Try { .. } => (self.paid(copy, cost + self.last_step(child)), 0),
                _ => (copy, cost),
            };
            self.levels.truncate(self.levels.len() - binds);
            self.depth -= binds;
            copies.push(copy);
            costs.push(cost);
        }
        let mut cost = costs.iter().sum::<i64>() + i64::from(is_statement(kind));
        match kind {
            TermKind::Var(index) => {
                return (self.variable(self.levels[self.levels.len() - 1 - index.0 as usize], *ty), 0);
            }
            TermKind::Hint(..) => return (copies[0], cost),
            TermKind::If(..) | TermKind::Switch { .. } => {
                let arms: Vec<_> =
                    (1..copies.len()).map(|at| costs[at] + self.last_step(children[at].0)).collect();
                let least = arms.iter().copied().min().unwrap_or(0);
                for (copy, arm) in copies[1..].iter_mut().zip(arms) {
                    *copy = self.paid(*copy, arm - least);
                }
                cost = 1 + costs[0] + least;
            }
            TermKind::Prim(prim, _) => {
                let sizes: &[usize] = match prim {
                    Prim::Make | Prim::TextEqual | Prim::TextCompare | Prim::FloatOfString => &[0],
                    Prim::Concat => &[0, 1],
                    Prim::Sub => &[2],
                    Prim::Blit => &[4],
                    _ => &[],
                };
                sizes.iter().for_each(|&at| copies[at] = self.paid_by_size(copies[at]));
            }
            _ => {}
        }
        (self.term(with_children(kind, &copies), *ty), cost)
    }

    /// A block that ends in a variable or a constant takes one step more.
    fn last_step(&self, mut block: TermId) -> i64 {
        loop {
            match self.source.terms[block].kind {
                TermKind::Let { body, .. } | TermKind::LetRec { body, .. } | TermKind::Seq(_, body) => {
                    block = body
                }
                ref last => return i64::from(!is_statement(last)),
            }
        }
    }

    fn binary(&mut self, op: Binary, left: TermId, right: i64) -> TermId {
        let operands = [left, self.int(TypeId::INT, right)];
        self.term(TermKind::Prim(Prim::Binary(op), operands.into()), op.result(TypeId::INT))
    }

    fn after_paying(&mut self, steps: TermId, body: TermId) -> TermId {
        let (of, left) = (self.variable(FUEL, self.fuel), self.field(FUEL, self.fuel, 0, TypeId::INT));
        let value = self.term(TermKind::Prim(Prim::Binary(Binary::Sub), [left, steps].into()), TypeId::INT);
        let payment = self.term(TermKind::SetField { of, tag: 0, index: 0, value }, TypeId::UNIT);
        self.term(TermKind::Seq(payment, body), self.terms[body].ty)
    }

    fn paid(&mut self, body: TermId, steps: i64) -> TermId {
        if steps == 0 {
            return body;
        }
        let steps = self.int(TypeId::INT, steps);
        self.after_paying(steps, body)
    }

    /// An operand that says how much work a primitive has: a count, or a text by its length.
    fn paid_by_size(&mut self, value: TermId) -> TermId {
        let ty = self.terms[value].ty;
        self.depth += 1;
        let [mut size, result] = [(); 2].map(|()| self.variable(self.depth - 1, ty));
        if ty != TypeId::INT {
            size = self.term(TermKind::Prim(Prim::Length, [size].into()), TypeId::INT);
        }
        // A negative count must not earn steps.
        let size = self.binary(Binary::And, size, u32::MAX.into());
        let steps = self.binary(Binary::Lsr, size, ELEMENTS_PER_STEP.ilog2().into());
        let body = self.after_paying(steps, result);
        self.depth -= 1;
        self.term(TermKind::Let { name: None, value, body }, ty)
    }

    /// A function's body, which is not begun once the steps have run out.
    fn checked(&mut self, body: TermId) -> TermId {
        let (ty, left) = (self.terms[body].ty, self.field(FUEL, self.fuel, 0, TypeId::INT));
        let is_spent = self.binary(Binary::Lt, left, 0);
        // Any exception will do: if a handler takes it, the count is still below zero at the end.
        let exception =
            self.term(TermKind::Construct { tag: exn::DIVISION_BY_ZERO, fields: [].into() }, TypeId::EXN);
        let stop = self.term(TermKind::Raise(exception), ty);
        self.term(TermKind::If(is_spent, stop, body), ty)
    }
}

/// Whether the specializer takes a step for the term itself.
fn is_statement(kind: &TermKind) -> bool {
    match kind {
        TermKind::Var(_) | TermKind::Literal(_) => false,
        TermKind::Let { .. } | TermKind::LetRec { .. } | TermKind::Seq(..) => false,
        TermKind::Construct { fields, .. } => !fields.is_empty(),
        _ => true,
    }
}

/// `children` are in the order of [`TermKind::for_each_child`].
fn with_children(kind: &TermKind, children: &[TermId]) -> TermKind {
    let last = children.len().saturating_sub(1);
    match kind {
        TermKind::Var(_) | TermKind::Literal(_) => kind.clone(),
        TermKind::Lambda(lambda) => {
            TermKind::Lambda(Lambda { body: children[0], inlining: Inlining::Auto, ..lambda.clone() })
        }
        TermKind::App(..) => TermKind::App(children[0], children[1..].into()),
        TermKind::Let { name, .. } => {
            TermKind::Let { name: name.clone(), value: children[0], body: children[1] }
        }
        TermKind::LetRec { .. } => {
            TermKind::LetRec { functions: children[..last].into(), body: children[last] }
        }
        TermKind::Seq(..) => TermKind::Seq(children[0], children[1]),
        TermKind::If(..) => TermKind::If(children[0], children[1], children[2]),
        TermKind::Switch { cases, default, .. } => TermKind::Switch {
            on: children[0],
            cases: cases.iter().zip(&children[1..]).map(|(case, &arm)| (case.0, arm)).collect(),
            default: default.map(|_| children[last]),
        },
        &TermKind::Construct { tag, .. } => TermKind::Construct { tag, fields: children.into() },
        &TermKind::Field { tag, index, .. } => TermKind::Field { of: children[0], tag, index },
        &TermKind::SetField { tag, index, .. } => {
            TermKind::SetField { of: children[0], tag, index, value: children[1] }
        }
        TermKind::Array(_) => TermKind::Array(children.into()),
        TermKind::Prim(prim, _) => TermKind::Prim(*prim, children.into()),
        TermKind::Raise(_) => TermKind::Raise(children[0]),
        TermKind::Try { .. } => {
            TermKind::Try { body: children[0], returned: children[1], raised: children[2] }
        }
        TermKind::Hint(hint, _) => TermKind::Hint(*hint, children[0]),
    }
}
