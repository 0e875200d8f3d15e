//! The decisions that an attempt made, in words.

use crate::api::{Decision, DecisionKind};
use crate::attempt::Specializer;
use crate::code::LambdaId;
use crate::demand::CauseId;
use crate::facts::{Facts, Owner, Restraint, Role, Selector, Widening};
use crate::value::{Head, Node, Site, Value};
use residua_core::{DataKind, Name, Span, TermId};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// Why a call is not unfolded.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Why {
    Recursive,
    Shared,
    Escapes,
    Hint,
    Budget,
}

#[derive(Clone, Copy)]
pub enum Resource {
    Steps,
    Memory,
    Size,
    Unrolling,
}

impl Resource {
    /// As `options` names it.
    fn option(self) -> &'static str {
        match self {
            Self::Steps => "steps",
            Self::Memory => "memory",
            Self::Size => "residual_ops",
            Self::Unrolling => "unroll_ops",
        }
    }
}

#[derive(Default)]
pub struct Journal<'a> {
    site_names: FxHashMap<Site, &'a Name>,
    /// With whether a budget asked for it.
    loops: BTreeMap<(LambdaId, TermId), bool>,
    functions: BTreeSet<(LambdaId, Why, TermId)>,
    /// The first place at which each site's objects went to the heap, and whether for a write.
    escapes: BTreeMap<Site, (TermId, bool)>,
    forgotten: BTreeSet<TermId>,
    unknown_calls: BTreeSet<TermId>,
}

impl<'a> Journal<'a> {
    pub fn name_site(&mut self, site: Site, name: &'a Name) {
        self.site_names.entry(site).or_insert(name);
    }

    pub fn site_name(&self, site: Site) -> Option<&'a Name> {
        self.site_names.get(&site).copied()
    }

    pub fn note_loop(&mut self, lambda: LambdaId, place: TermId, forced: bool) {
        *self.loops.entry((lambda, place)).or_default() |= forced;
    }

    pub fn note_function(&mut self, lambda: LambdaId, place: TermId, why: Why) {
        self.functions.insert((lambda, why, place));
    }

    pub fn note_escape(&mut self, site: Site, place: TermId, for_a_write: bool) {
        self.escapes.entry(site).or_insert((place, for_a_write));
    }

    pub fn note_forgotten(&mut self, term: TermId) {
        self.forgotten.insert(term);
    }

    pub fn note_unknown_call(&mut self, place: TermId) {
        self.unknown_calls.insert(place);
    }
}

fn decision(span: Option<Span>, kind: DecisionKind, message: String, hint: Option<&str>) -> Decision {
    Decision { span, kind, message, hint: hint.map(str::to_owned) }
}

fn budget(span: Option<Span>, resource: Resource, consequence: &str) -> Decision {
    let option = resource.option();
    let message = format!("the `{option}` budget ran out, so {consequence}");
    decision(span, DecisionKind::Budget, message, Some(&format!("raise `{option}` in the options")))
}

pub fn give_up(facts: &mut Facts) {
    let thawed = std::mem::take(&mut facts.thawed);
    *facts = Facts { all_generic: true, choices_are_flat: true, thawed, ..Facts::default() };
    let message = "the budgets ran out again and again, so no call is unfolded".into();
    let hint = "mark what grows without bound with `[@dynamic]`, or raise the budgets in the options";
    facts.decisions.push(decision(None, DecisionKind::Budget, message, Some(hint)));
}

fn subject(name: Option<&Name>) -> String {
    name.map_or_else(|| "a value".into(), |name| format!("`{name}`"))
}

impl<'a> Specializer<'a> {
    pub fn field_name(&self, node: &Node<'a>, index: usize) -> Option<&'a Name> {
        match node.head {
            Head::Closure(lambda) => *self.code.lambdas[lambda].captured.get(index)?,
            _ => self.program.types.fields(node.ty, node.tag()?).get(index)?.name.as_ref(),
        }
    }

    pub fn cell_name(&self, handle: &Node<'a>, index: u32) -> Option<&'a Name> {
        let is_ref = self.program.types.data(handle.ty).is_some_and(|data| data.kind == DataKind::Ref);
        self.field_name(handle, index as usize)
            .filter(|_| !is_ref)
            .or(self.journal.site_name(handle.birth.site))
    }

    /// The function's own text, or for one from the prelude its use.
    fn span_of(&self, lambda: LambdaId, place: TermId) -> Option<Span> {
        self.program.terms[self.code.lambdas[lambda].term].span.or(self.program.terms[place].span)
    }

    fn title(&self, lambda: LambdaId) -> String {
        match self.code.lambdas[lambda].source.name.as_deref() {
            Some(keyword @ ("for" | "while")) => format!("this `{keyword}`"),
            Some(name) => format!("`{name}`"),
            None => "this function".into(),
        }
    }

    /// A `for`, a `while` and a function of the prelude have no place for an attribute.
    fn takes_hints(&self, lambda: LambdaId) -> bool {
        let code = &self.code.lambdas[lambda];
        self.program.terms[code.term].span.is_some()
            && !matches!(code.source.name.as_deref(), Some("for" | "while"))
    }

    fn owner_span(&self, owner: Owner, place: TermId) -> Option<Span> {
        match owner {
            Owner::Call(lambda) => self.span_of(lambda, place),
            _ => self.program.terms[place].span,
        }
    }

    fn explain_widening(&self, lambda: LambdaId, Widening { index, grows, place }: Widening) -> Decision {
        let code = &self.code.lambdas[lambda];
        let names =
            code.captured.iter().copied().chain(code.source.params.iter().map(|param| param.name.as_ref()));
        let (name, title) = (subject(names.into_iter().nth(index).flatten()), self.title(lambda));
        let reason = if grows { "keeps growing" } else { "takes many shapes" };
        let message =
            format!("{name} {reason} in {title} under a dynamic test, so its shape is left to run time");
        let hint = "`[@@unfold]` on the function keeps each shape apart, if there are only so many";
        let hint = Some(hint).filter(|_| self.takes_hints(lambda));
        decision(self.span_of(lambda, place), DecisionKind::MadeDynamic, message, hint)
    }

    fn explain_selector(&self, owner: Owner, selector: &Selector) -> Decision {
        let (at, name) = (self.owner_span(owner, selector.place), subject(selector.name.as_ref()));
        let message = match (owner, selector.role) {
            (_, Role::Retired) => {
                let message = format!("{name} takes too many values to have a copy of the code for each");
                return decision(at, DecisionKind::MadeDynamic, message, None);
            }
            (_, Role::Shape) => "holds static data, so there is one copy of the code for each of its shapes",
            (Owner::Merge(_), _) => {
                "differs between these branches and picks from static data, so they stay apart"
            }
            (_, Role::Counter) => {
                "picks from static data, so there is one copy of the code for each of its values"
            }
            (_, Role::Auxiliary) => "picks a place or a branch, so it stays static while it takes few values",
        };
        let hint = Some("`[@dynamic]` on the value gives one copy for all");
        decision(at, DecisionKind::Key, format!("{name} {message}"), hint)
    }

    pub fn explain_budget(&mut self, resource: Resource, lambda: LambdaId, place: TermId, left_as: &str) {
        let consequence = format!("{} is left as a {left_as}", self.title(lambda));
        self.facts.decisions.push(budget(self.span_of(lambda, place), resource, &consequence));
    }

    pub fn explain_restraint(&mut self, resource: Resource, lambda: LambdaId) {
        let title = self.title(lambda);
        let consequence = match self.facts.lambdas[lambda].restraint {
            Restraint::None | Restraint::HintIgnored => {
                format!("the hint on {title} no longer keeps its scalars static")
            }
            Restraint::ScalarsDynamic => {
                format!("{title} has one copy for all numbers that it is called with")
            }
            Restraint::NoSelectors => format!("{title} has one copy for all values of its counters"),
            Restraint::ArgumentsDynamic => format!("{title} is called with its arguments unknown"),
            Restraint::Generic => format!("{title} is compiled with nothing known"),
        };
        self.facts.decisions.push(budget(self.span_of(lambda, self.program.root), resource, &consequence));
    }

    pub fn explain_not_static(&self, unknown: Value<'a>, cause: Option<CauseId>) -> String {
        let reason = match cause.map(|cause| &self.causes[cause]) {
            _ if self.facts.all_generic => "the budgets ran out".into(),
            Some(cause) => format!("{} takes too many values under a dynamic test", subject(cause.name)),
            None => match unknown.as_unknown().and_then(|id| self.dynamic_source(id)) {
                Some(name) => format!("it depends on `{name}`, which is dynamic"),
                None => "it depends on a dynamic test, or on something read at run time".into(),
            },
        };
        format!("this is marked `[@static]`, but {reason}")
    }

    /// A named parameter, of the function or of a block, from which `value` is computed.
    fn dynamic_source(&self, value: residua_ir::ValueId) -> Option<Name> {
        let function = &self.m.out.function;
        let insts = function.blocks.values().flat_map(|block| &block.insts);
        let operands: FxHashMap<_, _> = insts.filter_map(|inst| Some((inst.result?, &inst.args))).collect();
        let is_variable = |value: &&residua_ir::ValueId| function.values[**value].constant.is_none();
        let chain = std::iter::successors(Some(value), |value| {
            operands.get(value)?.iter().find(is_variable).copied()
        });
        chain.filter_map(|value| function.values[value].name.clone()).last()
    }

    pub fn decisions(&self) -> Vec<Decision> {
        let mut all = self.facts.decisions.clone();
        let span = |term: TermId| self.program.terms[term].span;
        for (&(lambda, place), &forced) in &self.journal.loops {
            let (at, title) = (self.span_of(lambda, place), self.title(lambda));
            if forced {
                all.push(budget(at, Resource::Unrolling, &format!("{title} is left as a loop")));
            }
            let hint = "`[@@unfold]` on the function unrolls it, if a static value bounds it";
            let hint = Some(hint).filter(|_| self.takes_hints(lambda));
            all.push(decision(at, DecisionKind::Loop, format!("{title} became a loop"), hint));
        }
        for &(lambda, why, place) in &self.journal.functions {
            let (reason, hint) = match why {
                Why::Recursive => (
                    "it calls itself, and unfolding has no static end",
                    Some("`[@@unfold]` unfolds it, if a static value bounds it"),
                ),
                Why::Shared => {
                    ("the same large call is made more than once", Some("`[@@unfold]` copies it instead"))
                }
                Why::Escapes => ("its closure exists at run time", None),
                Why::Hint => ("it is marked `[@@residual]`", None),
                Why::Budget => ("a budget ran out", None),
            };
            let message = format!("{} became a function, because {reason}", self.title(lambda));
            all.push(decision(self.span_of(lambda, place), DecisionKind::Function, message, hint));
        }
        let kept =
            self.journal.loops.keys().map(|key| key.0).chain(self.journal.functions.iter().map(|key| key.0));
        let kept: BTreeSet<_> = kept.collect();
        for (lambda, counts) in self.meter.lambdas.iter().filter(|(lambda, _)| !kept.contains(lambda)) {
            let code = &self.code.lambdas[lambda];
            let is_word = |name: &Name| name.starts_with(|first: char| first.is_alphabetic() || first == '_');
            if let (Some(at), 1..) = (span(code.term), counts.unfoldings)
                && code.source.name.as_ref().is_some_and(is_word)
            {
                let hint = Some("`[@@residual]` keeps it as a function").filter(|_| self.takes_hints(lambda));
                all.push(decision(
                    Some(at),
                    DecisionKind::Unfolded,
                    format!("{} was unfolded", self.title(lambda)),
                    hint,
                ));
            }
        }
        let of_calls =
            self.facts.lambdas.iter().map(|(lambda, facts)| (Owner::Call(lambda), &facts.selectors));
        let of_merges = self.facts.merges.iter().map(|(&term, selectors)| (Owner::Merge(term), selectors));
        for (owner, selectors) in of_calls.chain(of_merges) {
            all.extend(selectors.iter().map(|selector| self.explain_selector(owner, selector)));
        }
        for (lambda, facts) in self.facts.lambdas.iter() {
            all.extend(facts.widened.iter().map(|&widening| self.explain_widening(lambda, widening)));
        }
        all.extend(self.lost_values());
        all.sort();
        all.dedup();
        all
    }

    fn lost_values(&self) -> Vec<Decision> {
        let span = |term: TermId| self.program.terms[term].span;
        let dynamic = |at, message, hint| decision(at, DecisionKind::MadeDynamic, message, hint);
        let (mut all, mut seen) = (Vec::new(), rustc_hash::FxHashSet::default());
        for cause in self.causes.values().filter(|cause| cause.name.is_some() || cause.lost.is_structure()) {
            let at = self.owner_span(cause.owner, cause.place);
            if seen.insert((at, cause.name)) {
                let between = match cause.owner {
                    Owner::Call(lambda) => format!("from one visit of {} to another", self.title(lambda)),
                    _ => "between these branches".into(),
                };
                let fate = if cause.lost.is_structure() { "is built at run time" } else { "is dynamic" };
                let message = format!("{} differs {between}, so it {fate}", subject(cause.name));
                all.push(dynamic(
                    at,
                    message,
                    Some("`[@static]` on a use makes a copy of the code for each value"),
                ));
            }
        }
        for (&site, &(place, for_a_write)) in &self.journal.escapes {
            let reason =
                if for_a_write { "it is written at a dynamic index" } else { "run-time code needs it" };
            let name =
                self.journal.site_name(site).map_or("a mutable value".into(), |name| format!("`{name}`"));
            let hint = for_a_write.then_some("`[@static]` on the index keeps its elements in registers");
            all.push(dynamic(span(place), format!("{name} lives on the heap, because {reason}"), hint));
        }
        let forgotten = self.journal.forgotten.iter().map(|&term| (term, "this is marked `[@dynamic]`"));
        let calls = self
            .journal
            .unknown_calls
            .iter()
            .map(|&term| (term, "the function called here is only known at run time"));
        all.extend(forgotten.chain(calls).map(|(term, message)| dynamic(span(term), message.into(), None)));
        all
    }
}
