//! The variables that stay static when calls share their code: one that only ever has one value, and one
//! that only ever holds pieces of the inputs, by which the specializer tells calls apart.

use crate::calls::{BinderId, Calls, FunctionId, Meeting, arity};
use crate::layout::Layouts;
use cranelift_entity::{EntitySet, SecondaryMap};
use residua_core::{Prim, Program, TermId, TermKind, TypeId};

#[derive(Clone, Copy, Default, PartialEq)]
enum Origin {
    #[default]
    Unreached,
    /// The one value of this variable.
    Binder(BinderId),
    /// The one value of this term.
    Term(TermId),
    Input,
    Varied,
}

pub struct Origins {
    origins: SecondaryMap<BinderId, Origin>,
    /// The parameters that a function's jump to itself changes.
    changed: EntitySet<BinderId>,
}

/// A variable takes the value of a term, which is evaluated in a function.
type Flow = (BinderId, TermId, FunctionId);

impl Origins {
    pub fn is_steady(&self, binder: BinderId) -> bool {
        self.origins[binder] != Origin::Varied
    }

    pub fn is_changed(&self, parameter: BinderId) -> bool {
        self.changed.contains(parameter)
    }

    pub fn new(program: &Program, layouts: &Layouts, calls: &Calls) -> Self {
        let mut this = Self { origins: SecondaryMap::new(), changed: EntitySet::new() };
        let once = run_once(calls);
        let is_piece = |ty: TypeId| !ty.is_scalar() && layouts.is_plain(ty);
        let flows = this.flows(program, calls, &once, &is_piece);
        // The term that a term takes a piece of, however deep, and whether it does.
        let whole = |mut term: TermId| {
            let piece = term;
            loop {
                term = match &program.terms[term].kind {
                    _ if !is_piece(program.terms[term].ty) => return (term, term != piece),
                    TermKind::Field { of, .. } => *of,
                    TermKind::Prim(Prim::Get, operands) => operands[0],
                    _ => return (term, term != piece),
                };
            }
        };
        let source = |term| matches!(program.terms[term].kind, TermKind::Var(_)).then(|| calls.binder[term]);
        let mut readers = SecondaryMap::<BinderId, Vec<Flow>>::new();
        for &flow in &flows {
            source(whole(flow.1).0).into_iter().for_each(|binder| readers[binder].push(flow));
        }
        let mut pending = flows;
        while let Some((binder, term, function)) = pending.pop() {
            let (whole, is_part) = whole(term);
            let origin = match source(whole).map(|source| this.origins[source]) {
                Some(origin @ (Origin::Unreached | Origin::Input)) => origin,
                Some(origin) if !is_part => origin,
                _ if once[function] || matches!(program.terms[term].kind, TermKind::Literal(_)) => {
                    Origin::Term(term)
                }
                _ => Origin::Varied,
            };
            let joined = match this.origins[binder] {
                Origin::Unreached => origin,
                old if old == origin || origin == Origin::Unreached => old,
                _ => Origin::Varied,
            };
            if std::mem::replace(&mut this.origins[binder], joined) != joined {
                pending.extend(&readers[binder]);
            }
        }
        this
    }

    /// Also sets the origins of the variables that no term flows to.
    fn flows(
        &mut self,
        program: &Program,
        calls: &Calls,
        once: &SecondaryMap<FunctionId, bool>,
        is_piece: &dyn Fn(TypeId) -> bool,
    ) -> Vec<Flow> {
        let mut flows = Vec::new();
        for (id, binder) in &calls.binders {
            match binder.value.expand() {
                Some(value) => flows.push((id, value, binder.owner)),
                None => {
                    self.origins[id] = if once[binder.owner] { Origin::Binder(id) } else { Origin::Varied }
                }
            }
        }
        for function in calls.functions.values().filter(|function| !function.escapes) {
            let Some(lambda) = function.term.expand() else { continue };
            let parameters = || (0..arity(program, lambda)).map(|position| calls.bound_by(lambda, position));
            parameters().for_each(|parameter| self.origins[parameter] = Origin::Unreached);
            for site in function.sites.iter().map(|&site| &calls.sites[site]) {
                match site.term.expand().map(|term| &program.terms[term].kind) {
                    Some(TermKind::App(_, arguments)) => {
                        flows.extend(parameters().zip(arguments).map(|(to, &from)| (to, from, site.caller)));
                    }
                    _ => parameters().zip(&program.params).for_each(|(id, param)| {
                        self.origins[id] =
                            if is_piece(param.ty) { Origin::Input } else { Origin::Binder(id) };
                    }),
                }
            }
        }
        for (term, _) in calls.meeting.iter().filter(|(_, meeting)| **meeting == Meeting::Loop) {
            if let TermKind::App(head, arguments) = &program.terms[term].kind
                && let Some(lambda) = calls.lambda(program, *head)
            {
                for (position, &argument) in arguments.iter().enumerate() {
                    let parameter = calls.bound_by(lambda, position);
                    let is_variable = matches!(program.terms[argument].kind, TermKind::Var(_));
                    if !is_variable || calls.binder[argument] != parameter {
                        self.changed.insert(parameter);
                    }
                }
            }
        }
        flows
    }
}

/// The functions whose bodies are evaluated at most once.
fn run_once(calls: &Calls) -> SecondaryMap<FunctionId, bool> {
    let mut callees = SecondaryMap::<FunctionId, Vec<FunctionId>>::new();
    for (id, function) in &calls.functions {
        if let ([only], false) = (&function.sites[..], function.escapes) {
            callees[calls.sites[*only].caller].push(id);
        }
    }
    let (mut once, mut pending) = (SecondaryMap::new(), vec![FunctionId::ROOT]);
    while let Some(id) = pending.pop() {
        once[id] = true;
        pending.extend(&callees[id]);
    }
    once
}
