//! Finding the terms that can run as kernels.

use super::Kernel;
use super::isolate::{Interface, isolate};
use residua_core::{Hint, Index, Inlining, Prim, Program, TermId, TermKind, Type, TypeId, Types};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;

/// Compiling takes time too, and so does looking.
const MAX_KERNELS: usize = 32;
const MAX_VISITS: usize = 2_000_000;

/// What a variable is bound to.
#[derive(Clone, Copy)]
pub enum Bound<'a> {
    Value(TypeId),
    /// A term that can be evaluated again, to the same function.
    Function(TermId),
    /// One of a `let rec` whose first function is at this level.
    Recursive(&'a [TermId], usize),
}

pub fn kernels(
    program: &Program,
    is_static: &dyn Fn(TermId) -> bool,
    compile: &mut dyn FnMut(&Program) -> bool,
) -> Vec<Kernel> {
    let has_spans = program.terms.values().any(|term| term.span.is_some());
    let (scope, kernels) = Default::default();
    let mut finder =
        Finder { program, is_static, compile, has_spans, scope, visits: 0, compilations: 0, kernels };
    finder.visit(program.root);
    finder.kernels
}

struct Finder<'a, 'c> {
    program: &'a Program,
    is_static: &'a dyn Fn(TermId) -> bool,
    compile: &'c mut dyn FnMut(&Program) -> bool,
    /// Spans tell the user's terms from the prelude's, except in a JSON term.
    has_spans: bool,
    /// By De Bruijn level.
    scope: Vec<Bound<'a>>,
    visits: usize,
    compilations: usize,
    kernels: Vec<Kernel>,
}

/// What a term and the functions it calls do.
#[derive(Default)]
struct Footprint {
    levels: BTreeSet<usize>,
    written: FxHashSet<TypeId>,
    loops: bool,
}

impl Finder<'_, '_> {
    fn visit(&mut self, id: TermId) {
        let (program, depth) = (self.program, self.scope.len());
        let term = &program.terms[id];
        let may_be_long = !matches!(term.kind, TermKind::Var(_) | TermKind::Literal(_) | TermKind::Lambda(_));
        if may_be_long
            && term.span.is_some() == self.has_spans
            && self.compilations < MAX_KERNELS
            && (self.is_static)(id)
            && let Some(kernel) = self.kernel(id)
        {
            return self.kernels.push(kernel);
        }
        let mut children = Vec::new();
        term.kind.for_each_child(|child, binds| children.push((child, binds)));
        for (child, binds) in children {
            match &term.kind {
                _ if binds == 0 => {}
                TermKind::Lambda(lambda) => {
                    self.scope.extend(lambda.params.iter().map(|param| Bound::Value(param.ty)))
                }
                TermKind::LetRec { functions, .. } => {
                    self.scope.extend(functions.iter().map(|_| Bound::Recursive(functions, depth)))
                }
                &TermKind::Let { value, .. } if self.only_makes_a_function(value) => {
                    self.scope.push(Bound::Function(value))
                }
                &TermKind::Let { value, .. } => self.scope.push(Bound::Value(program.terms[value].ty)),
                TermKind::Try { body, returned, .. } if child == *returned => {
                    self.scope.push(Bound::Value(program.terms[*body].ty))
                }
                _ => self.scope.push(Bound::Value(TypeId::EXN)),
            }
            crate::deep(|| self.visit(child));
            self.scope.truncate(depth);
        }
    }

    /// A `fun`, another name for a function, or a partial application to variables and constants.
    fn only_makes_a_function(&self, id: TermId) -> bool {
        let Program { terms, types, .. } = self.program;
        let is_atom = |&id: &TermId| matches!(terms[id].kind, TermKind::Var(_) | TermKind::Literal(_));
        match &terms[id].kind {
            TermKind::Lambda(_) => true,
            TermKind::Var(_) => matches!(types[terms[id].ty], Type::Fun(..)),
            TermKind::App(callee, arguments) => {
                arguments.iter().all(is_atom) && self.arity(*callee) > Some(arguments.len())
            }
            _ => false,
        }
    }

    fn arity(&self, callee: TermId) -> Option<usize> {
        let TermKind::Var(index) = self.program.terms[callee].kind else { return None };
        let level = self.scope.len() - 1 - index.0 as usize;
        let function = match self.scope[level] {
            Bound::Value(_) => return None,
            Bound::Function(function) => function,
            Bound::Recursive(functions, first) => functions[level - first],
        };
        let TermKind::Lambda(lambda) = &self.program.terms[function].kind else { return None };
        Some(lambda.params.len())
    }

    fn kernel(&mut self, term: TermId) -> Option<Kernel> {
        let types = &self.program.types;
        let mut handed_back = structures_in(types, self.program.terms[term].ty)?;
        let footprint = self.footprint(term).filter(|footprint| footprint.loops)?;
        let (mut inputs, mut given) = (Vec::new(), BTreeSet::new());
        for &level in &footprint.levels {
            let Bound::Value(ty) = self.scope[level] else { continue };
            given.extend(structures_in(types, ty)?);
            inputs.push(Index((self.scope.len() - 1 - level) as u32));
        }
        for &written in footprint.written.iter().filter(|written| given.contains(written)) {
            handed_back.extend(structures_in(types, written)?);
        }
        let catches = structures_in(types, TypeId::EXN).map(|raised| handed_back.extend(raised)).is_some();
        let tracked: Vec<_> = given.intersection(&handed_back).copied().collect();
        let mutable = handed_back.into_iter().filter(|&ty| is_mutable(types, ty)).collect();
        let interface = Interface { levels: &footprint.levels, tracked: &tracked, mutable, catches };
        let program = isolate(self.program, term, &self.scope, &interface);
        self.compilations += 1;
        (self.compile)(&program).then_some(Kernel { term, inputs, tracked })
    }

    /// `None` if a hint asks for residual code, or the search is over.
    fn footprint(&mut self, term: TermId) -> Option<Footprint> {
        let (program, mut footprint) = (self.program, Footprint::default());
        // Each term with its depth, and the depth below which variables are in `scope`.
        let mut pending = vec![(term, self.scope.len(), self.scope.len())];
        while let Some((id, depth, outside)) = pending.pop() {
            self.visits += 1;
            match &program.terms[id].kind {
                _ if self.visits > MAX_VISITS => return None,
                TermKind::Hint(Hint::Dynamic, _) => return None,
                TermKind::Lambda(lambda) if lambda.inlining == Inlining::Residual => return None,
                TermKind::LetRec { .. } => footprint.loops = true,
                TermKind::SetField { of, .. } => _ = footprint.written.insert(program.terms[*of].ty),
                TermKind::Prim(Prim::Set, operands) => {
                    _ = footprint.written.insert(program.terms[operands[0]].ty)
                }
                TermKind::Prim(Prim::Blit, operands) => {
                    _ = footprint.written.insert(program.terms[operands[2]].ty)
                }
                TermKind::Var(index) => {
                    let level = depth - 1 - index.0 as usize;
                    if level < outside && footprint.levels.insert(level) {
                        match self.scope[level] {
                            Bound::Value(_) => {}
                            Bound::Function(function) => pending.push((function, level, level)),
                            Bound::Recursive(functions, first) => {
                                let end = first + functions.len();
                                footprint.loops = true;
                                footprint.levels.extend(first..end);
                                pending.extend(functions.iter().map(|&function| (function, end, end)));
                            }
                        }
                    }
                }
                _ => {}
            }
            program.terms[id]
                .kind
                .for_each_child(|child, binds| pending.push((child, depth + binds as usize, outside)));
        }
        Some(footprint)
    }
}

fn parts(types: &Types, ty: TypeId) -> impl Iterator<Item = TypeId> {
    let fields = types.constructors(ty).iter().flat_map(|constructor| &constructor.fields);
    fields.map(|field| field.ty).chain(types.element(ty))
}

/// The types other than scalars that a value may hold, itself included. `None` if it may hold a function.
fn structures_in(types: &Types, ty: TypeId) -> Option<BTreeSet<TypeId>> {
    let (mut pending, mut seen) = (vec![ty], BTreeSet::new());
    while let Some(ty) = pending.pop() {
        if matches!(types[ty], Type::Fun(..)) {
            return None;
        }
        if !ty.is_scalar() && seen.insert(ty) {
            pending.extend(parts(types, ty));
        }
    }
    Some(seen)
}

pub fn is_mutable(types: &Types, ty: TypeId) -> bool {
    matches!(types[ty], Type::Array(_) | Type::Bytes) || types.constructors(ty).iter().any(|c| c.is_mutable())
}
