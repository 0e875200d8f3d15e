//! The terms that no dynamic input reaches, through their variables or the functions that they call.

use crate::calls::BinderId;
use crate::{Analysis, Time};
use cranelift_entity::{EntityRef, EntitySet};
use residua_core::{Hint, TermId, TermKind, Type};
use residua_syntax::with_stack;

/// The outermost variable in a term that is dynamic, counted from 1. A `[@dynamic]` lies outside them all.
type Taint = usize;
const CLEAN: Taint = usize::MAX;

pub fn terms(analysis: &Analysis) -> EntitySet<TermId> {
    let mut walk = Walk { analysis, tainted: EntitySet::new(), terms: EntitySet::new() };
    // The first time round, a recursive function is used before it is known to be tainted.
    for _ in 0..2 {
        walk.terms.clear();
        walk.term(analysis.program.root);
    }
    walk.terms
}

struct Walk<'a> {
    analysis: &'a Analysis<'a>,
    /// The functions that capture something dynamic.
    tainted: EntitySet<BinderId>,
    terms: EntitySet<TermId>,
}

impl Walk<'_> {
    fn term(&mut self, id: TermId) -> Taint {
        let Analysis { program, calls, .. } = self.analysis;
        let is_outside = |taint: Taint| taint <= calls.first_binder[id].index();
        let (term, mut taint) = (&program.terms[id], CLEAN);
        let functions = match &term.kind {
            TermKind::LetRec { functions, .. } => &functions[..],
            TermKind::Let { value, .. } => std::slice::from_ref(value),
            _ => &[],
        };
        let mut seen = 0;
        term.kind.for_each_child(|child, _| {
            taint = taint.min(with_stack(|| self.term(child)));
            seen += 1;
            if seen == functions.len() && is_outside(taint) {
                (0..seen).for_each(|position| _ = self.tainted.insert(calls.bound_by(id, position)));
            }
        });
        match term.kind {
            TermKind::Hint(Hint::Dynamic, _) => taint = 0,
            TermKind::Var(_) => {
                let is_tainted = match (calls.lambda(program, id), &program.types[term.ty]) {
                    (Some(_), _) => self.tainted.contains(calls.binder[id]),
                    // Another name for a function, or a partial application, is as its definition.
                    (None, Type::Fun(..)) => {
                        let binder = calls.binder[id];
                        calls.binders[binder].value.is_none() || self.tainted.contains(binder)
                    }
                    (None, _) => self.analysis.whole_time(id) == Time::Dynamic,
                };
                taint = if is_tainted { calls.binder[id].index() + 1 } else { CLEAN };
            }
            _ => {}
        }
        if !is_outside(taint) {
            self.terms.insert(id);
        }
        taint
    }
}
