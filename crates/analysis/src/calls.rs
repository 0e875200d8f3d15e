//! What each variable refers to, who calls whom, and which calls may come to share their code.

use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntityRef, EntitySet, PrimaryMap, SecondaryMap, entity_impl};
use residua_core::{Program, TermId, TermKind, Type, TypeId};
use residua_syntax::with_stack;
use residua_typing::components::components;
use rustc_hash::FxHashMap;

/// Numbered from the outside in, so those below a term's first are the ones that may be free in it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct BinderId(u32);
entity_impl!(BinderId);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct FunctionId(u32);
entity_impl!(FunctionId);

impl FunctionId {
    /// The top level, which is taken for a function without parameters.
    pub const ROOT: Self = Self(0);
}

pub struct Binder {
    pub owner: FunctionId,
    /// What a `let` or a `let rec` gives it.
    pub value: PackedOption<TermId>,
}

#[derive(Default)]
pub struct Function {
    pub term: PackedOption<TermId>,
    /// How many functions enclose its body.
    pub depth: usize,
    /// The `LetRec` that defines it.
    pub group: PackedOption<TermId>,
    /// It is used other than by a call with all its arguments.
    pub escapes: bool,
    /// In `Calls::sites`.
    pub sites: Vec<usize>,
}

pub struct Site {
    /// The `App`, or none for the call of the entry.
    pub term: PackedOption<TermId>,
    pub caller: FunctionId,
    callee: Option<FunctionId>,
    /// The types of the closures that it may call besides.
    unknown: Vec<TypeId>,
    is_tail: bool,
    /// It is in the body of a `try` of its function.
    is_handled: bool,
}

/// How a call may meet another of the same function.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Meeting {
    /// It is unfolded on its own.
    #[default]
    Never,
    /// A tail call that nothing else leads to: only if its caller is run more than once.
    AsCaller,
    /// A tail call that other tail calls may join.
    Join,
    /// A function's only kind of recursion is to jump to itself.
    Loop,
    Recursion,
}

#[derive(Default)]
pub struct Calls {
    pub binders: PrimaryMap<BinderId, Binder>,
    pub functions: PrimaryMap<FunctionId, Function>,
    pub sites: Vec<Site>,
    /// For a `Var`, its binder; a variable that is bound to another is that other.
    pub binder: SecondaryMap<TermId, BinderId>,
    /// The first binder in the term, which is its own if it has any.
    pub first_binder: SecondaryMap<TermId, BinderId>,
    /// By the `Lambda`.
    pub function: FxHashMap<TermId, FunctionId>,
    pub meeting: SecondaryMap<TermId, Meeting>,
    /// The tail calls of the loops that a `raise` may leave for a handler.
    pub exited_by_raising: EntitySet<TermId>,
}

impl Calls {
    pub fn new(program: &Program) -> Self {
        let mut walk = Walk {
            program,
            calls: Self::default(),
            scope: Vec::new(),
            owner: FunctionId::ROOT,
            is_handled: false,
        };
        walk.calls.functions.push(Function::default());
        walk.term(program.root, Place::Entry);
        let mut calls = walk.calls;
        calls.find_meetings(program);
        calls
    }

    /// The `Lambda` that `term` is, or names.
    pub fn lambda(&self, program: &Program, term: TermId) -> Option<TermId> {
        let value = match program.terms[term].kind {
            TermKind::Var(_) => self.binders[self.binder[term]].value.expand()?,
            _ => term,
        };
        matches!(program.terms[value].kind, TermKind::Lambda(_)).then_some(value)
    }

    /// The binder at `position` among the term's own.
    pub fn bound_by(&self, term: TermId, position: usize) -> BinderId {
        BinderId::new(self.first_binder[term].index() + position)
    }

    fn find_meetings(&mut self, program: &Program) {
        // After the functions come nodes that stand for any closure of a type.
        let any = |ty: TypeId| self.functions.len() + ty.index();
        let targets = |site: &Site| {
            let unknown = site.unknown.iter().map(|&ty| any(ty));
            unknown.chain(site.callee.map(FunctionId::index)).collect::<Vec<_>>()
        };
        let mut successors = vec![Vec::new(); self.functions.len() + program.types.iter().len()];
        self.sites.iter().for_each(|site| successors[site.caller.index()].extend(targets(site)));
        for (id, function) in self.functions.iter().filter(|(_, function)| function.escapes) {
            if let Some(term) = function.term.expand() {
                let last = arrows(program, program.terms[term].ty).take(arity(program, term)).last();
                last.into_iter().for_each(|ty| successors[any(ty)].push(id.index()));
            }
        }
        let groups = components(&successors);

        let is_jump =
            |site: &Site| site.is_tail && site.callee == Some(site.caller) && site.unknown.is_empty();
        let is_recursive =
            |site: &Site| targets(site).iter().any(|&to| groups.of[to] == groups.of[site.caller.index()]);
        let mut recurses = SecondaryMap::<FunctionId, bool>::new();
        for site in self.sites.iter().filter(|site| !is_jump(site) && is_recursive(site)) {
            recurses[site.caller] = true;
        }

        let tail_sites = |id: FunctionId| {
            let sites = self.functions[id].sites.iter().map(|&site| &self.sites[site]);
            sites.filter(|site| site.is_tail && !is_jump(site))
        };
        let ids = self.functions.keys();
        let mut pending: Vec<_> =
            ids.filter(|&id| self.functions[id].escapes || tail_sites(id).count() > 1).collect();
        let has_unknown_callee = |site: &&Site| site.is_tail && !site.unknown.is_empty();
        pending.extend(self.sites.iter().filter(has_unknown_callee).map(|site| site.caller));
        let mut leads_to_join = SecondaryMap::<FunctionId, bool>::new();
        while let Some(id) = pending.pop() {
            if !std::mem::replace(&mut leads_to_join[id], true) {
                pending.extend(tail_sites(id).map(|site| site.caller));
            }
        }

        let mut is_handled = vec![false; successors.len()];
        let mut pending: Vec<_> =
            self.sites.iter().filter(|site| site.is_handled).flat_map(targets).collect();
        while let Some(node) = pending.pop() {
            if !std::mem::replace(&mut is_handled[node], true) {
                pending.extend(&successors[node]);
            }
        }
        let loops = self
            .sites
            .iter()
            .filter(|site| site.is_tail && is_handled[site.caller.index()] && is_recursive(site));
        self.exited_by_raising.extend(loops.filter_map(|site| site.term.expand()));

        let mut meetings = SecondaryMap::new();
        for (site, term) in self.sites.iter().filter_map(|site| Some((site, site.term.expand()?))) {
            meetings[term] = match site.callee {
                _ if is_jump(site) && !recurses[site.caller] => Meeting::Loop,
                _ if is_recursive(site) => Meeting::Recursion,
                _ if !site.is_tail => Meeting::Never,
                Some(callee) if site.unknown.is_empty() && !leads_to_join[callee] => Meeting::AsCaller,
                _ => Meeting::Join,
            };
        }
        self.meeting = meetings;
    }
}

pub fn arity(program: &Program, term: TermId) -> usize {
    if let TermKind::Lambda(lambda) = &program.terms[term].kind { lambda.params.len() } else { 0 }
}

/// A function's type, the type of its result, and so on.
fn arrows(program: &Program, ty: TypeId) -> impl Iterator<Item = TypeId> {
    let result =
        |&ty: &TypeId| if let Type::Fun(_, result) = program.types[ty] { Some(result) } else { None };
    std::iter::successors(Some(ty), result)
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// Its value is called with the entry's arguments.
    Entry,
    Tail,
    /// It is called or named, which is not an escape.
    Head,
    Other,
}

struct Walk<'p> {
    program: &'p Program,
    calls: Calls,
    scope: Vec<BinderId>,
    owner: FunctionId,
    is_handled: bool,
}

impl Walk<'_> {
    fn bind(&mut self, value: Option<TermId>) -> BinderId {
        self.calls.binders.push(Binder { owner: self.owner, value: value.into() })
    }

    fn function(&mut self, lambda: TermId) -> FunctionId {
        let Calls { function, functions, .. } = &mut self.calls;
        let new = || functions.push(Function { term: lambda.into(), ..Function::default() });
        *function.entry(lambda).or_insert_with(new)
    }

    fn term(&mut self, id: TermId, place: Place) {
        let depth = self.scope.len();
        self.calls.first_binder[id] = self.calls.binders.next_key();
        with_stack(|| self.inside(id, place));
        self.scope.truncate(depth);
        if place == Place::Entry
            && matches!(self.program.terms[id].kind, TermKind::Var(_) | TermKind::Lambda(_))
        {
            self.call(None, id, self.program.params.len(), false);
        } else if place != Place::Head
            && let Some(lambda) = self.calls.lambda(self.program, id)
        {
            let function = self.function(lambda);
            self.calls.functions[function].escapes = true;
        }
    }

    fn inside(&mut self, id: TermId, place: Place) {
        let last = if place == Place::Head { Place::Other } else { place };
        let arm = if place == Place::Tail { Place::Tail } else { Place::Other };
        match &self.program.terms[id].kind {
            TermKind::Var(index) => {
                self.calls.binder[id] = self.scope[self.scope.len() - 1 - index.0 as usize]
            }
            TermKind::Lambda(lambda) => {
                let (outer, function) = (self.owner, self.function(id));
                self.calls.functions[function].depth = self.calls.functions[outer].depth + 1;
                self.owner = function;
                for _ in &lambda.params {
                    let binder = self.bind(None);
                    self.scope.push(binder);
                }
                let is_handled = std::mem::replace(&mut self.is_handled, false);
                self.term(lambda.body, Place::Tail);
                (self.owner, self.is_handled) = (outer, is_handled);
            }
            TermKind::App(function, arguments) => {
                self.term(*function, Place::Head);
                arguments.iter().for_each(|&argument| self.term(argument, Place::Other));
                self.call(Some(id), *function, arguments.len(), place == Place::Tail);
            }
            &TermKind::Let { value, body, .. } => {
                let binder = self.bind(Some(value));
                self.term(value, Place::Head);
                let is_alias = matches!(self.program.terms[value].kind, TermKind::Var(_));
                self.scope.push(if is_alias { self.calls.binder[value] } else { binder });
                self.term(body, last);
            }
            TermKind::LetRec { functions, body } => {
                for &lambda in functions {
                    let (binder, function) = (self.bind(Some(lambda)), self.function(lambda));
                    self.calls.functions[function].group = id.into();
                    self.scope.push(binder);
                }
                functions.iter().for_each(|&lambda| self.term(lambda, Place::Head));
                self.term(*body, last);
            }
            &TermKind::Seq(first, second) => {
                self.term(first, Place::Other);
                self.term(second, last);
            }
            &TermKind::Try { body, returned, raised } => {
                let binders = [self.bind(None), self.bind(None)];
                let is_handled = std::mem::replace(&mut self.is_handled, true);
                self.term(body, Place::Other);
                self.is_handled = is_handled;
                for (binder, handler) in binders.into_iter().zip([returned, raised]) {
                    self.scope.push(binder);
                    self.term(handler, arm);
                    self.scope.pop();
                }
            }
            kind @ (&TermKind::If(test, ..) | &TermKind::Switch { on: test, .. }) => {
                kind.for_each_child(|child, _| {
                    self.term(child, if child == test { Place::Other } else { arm })
                });
            }
            kind => kind.for_each_child(|child, _| self.term(child, Place::Other)),
        }
    }

    fn call(&mut self, term: Option<TermId>, head: TermId, count: usize, is_tail: bool) {
        let (program, lambda) = (self.program, self.calls.lambda(self.program, head));
        let (callee, taken) = (lambda.map(|it| self.function(it)), lambda.map_or(0, |it| arity(program, it)));
        if let Some(callee) = callee {
            if count < taken {
                self.calls.functions[callee].escapes = true;
                return;
            }
            self.calls.functions[callee].sites.push(self.calls.sites.len());
        }
        let unknown = arrows(program, program.terms[head].ty).take(count).skip(taken).collect();
        self.calls.sites.push(Site {
            term: term.into(),
            caller: self.owner,
            callee,
            unknown,
            is_tail,
            is_handled: self.is_handled,
        });
    }
}
