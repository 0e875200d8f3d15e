//! `match`, `function` and `try`: decision trees to terms.
//!
//! Code that several branches reach becomes a join: a local function that is only called in tail position.

use super::decision::{Decision, DecisionId, DecisionTree, Part, PartId, Test, WHOLE, decide};
use super::{Lets, Local, Lowerer};
use crate::budget::Bounded;
use crate::intrinsic::Relation;
use crate::tree::{Arm, CtorId, NodeId, NodeKind, PatId, PatKind, VarId};
use cranelift_entity::EntityRef;
use residua_core::{Binary, Prim, TermId, TermKind, TypeId};
use residua_syntax::Result;

#[derive(Clone, Copy)]
pub enum Subject<'a> {
    Value(Local),
    /// A tuple that is not built unless a pattern names it.
    Tuple(&'a [Local]),
}

/// What happens when no arm matches.
#[derive(Clone, Copy, PartialEq)]
pub enum Failure {
    NoMatch,
    /// The subject is an exception that goes on its way.
    Reraise,
    Jump(Local),
}

/// One match, while its terms are made.
struct Match<'a> {
    tree: &'a DecisionTree,
    subject: Subject<'a>,
    arms: &'a [Arm],
    part_types: Vec<TypeId>,
    /// The parts that are in variables on the current path.
    loaded: Vec<Option<Local>>,
    /// How many cases lead to each decision.
    entrances: Vec<u32>,
    /// By arm, the joins for its guard and its body.
    joins: Vec<[Option<Local>; 2]>,
    failure: Failure,
    ty: TypeId,
    tail: bool,
}

impl Match<'_> {
    /// A decision that only calls a join or raises is repeated instead.
    fn is_shared(&self, id: DecisionId) -> bool {
        let is_end =
            matches!(self.tree.decisions[id.index()], Decision::Fail | Decision::Arm { otherwise: None, .. });
        self.entrances[id.index()] > 1 && !is_end
    }
}

impl Lowerer<'_> {
    /// The patterns of `arms` that are for values, or those that are for exceptions.
    fn patterns(&self, arms: &[Arm], exceptions: bool) -> Vec<(usize, PatId)> {
        let pats = &self.tables.pats;
        let caught = |pattern: &PatId| {
            if let PatKind::Exception(inner) = pats[*pattern].kind { Some(inner) } else { None }
        };
        let each = arms.iter().enumerate().flat_map(|(index, arm)| {
            let alternatives = match &pats[arm.pattern].kind {
                PatKind::Or(alternatives) if alternatives.iter().any(|it| caught(it).is_some()) => {
                    alternatives
                }
                _ => std::slice::from_ref(&arm.pattern),
            };
            let wanted = alternatives.iter().filter(move |it| caught(it).is_some() == exceptions);
            wanted.map(move |it| (index, caught(it).unwrap_or(*it)))
        });
        each.collect()
    }

    #[inline(never)]
    pub(super) fn matching(&mut self, subject: NodeId, arms: &[Arm], tail: bool) -> Result<TermId> {
        let caught = self.patterns(arms, true);
        if !caught.is_empty() {
            return self.handle(subject, Some(caught), arms, tail);
        }
        let mut lets = Lets::new();
        let mut evaluate =
            |this: &mut Self, node| this.expr(node, false).map(|term| this.atom(term, &mut lets));
        let body = match &self.tables.nodes[subject].kind {
            // OCaml evaluates this one tuple from left to right.
            NodeKind::Tuple(components) => {
                let components =
                    components.iter().map(|&node| evaluate(self, node)).collect::<Result<Vec<_>>>()?;
                self.arms(Subject::Tuple(&components), arms, Failure::NoMatch, tail)?
            }
            _ => evaluate(self, subject)
                .and_then(|value| self.arms(Subject::Value(value), arms, Failure::NoMatch, tail))?,
        };
        self.lets(&lets, body)
    }

    /// A `try`, or with `caught` a `match` that has exception cases.
    #[inline(never)]
    pub(super) fn handle(
        &mut self,
        body: NodeId,
        caught: Option<Vec<(usize, PatId)>>,
        arms: &[Arm],
        tail: bool,
    ) -> Result<TermId> {
        let body = self.expr(body, false)?;
        let (value, exception) = (self.local(None, self.type_of(body)), self.local(None, TypeId::EXN));
        let returned = match caught {
            Some(_) => self.arms(Subject::Value(value), arms, Failure::NoMatch, tail)?,
            None => self.var(value)?,
        };
        let caught = caught.unwrap_or_else(|| self.patterns(arms, false));
        let raised = self.decide(Subject::Value(exception), arms, &caught, Failure::Reraise, tail)?;
        self.try_term(body, (value, returned), (exception, raised))
    }

    pub(super) fn try_term(
        &mut self,
        body: TermId,
        returned: (Local, TermId),
        raised: (Local, TermId),
    ) -> Result<TermId> {
        let kind = TermKind::Try { body, returned: returned.1, raised: raised.1 };
        self.binding(kind, self.type_of(returned.1), &[returned.0, raised.0])
    }

    pub(super) fn arms(
        &mut self,
        subject: Subject,
        arms: &[Arm],
        failure: Failure,
        tail: bool,
    ) -> Result<TermId> {
        match (subject, arms) {
            (Subject::Value(value), [Arm { pattern, guard: None, body }])
                if self.tables.pats[*pattern].passive =>
            {
                let mut lets = Lets::new();
                self.destructure(*pattern, value, &mut lets)?;
                self.expr(*body, tail).and_then(|body| self.lets(&lets, body))
            }
            _ => self.decide(subject, arms, &self.patterns(arms, false), failure, tail),
        }
    }

    #[inline(never)]
    fn decide(
        &mut self,
        subject: Subject,
        arms: &[Arm],
        patterns: &[(usize, PatId)],
        failure: Failure,
        tail: bool,
    ) -> Result<TermId> {
        let tree = decide(self.tables, &mut self.budget, arms, patterns)?;
        let mut it = Match {
            tree: &tree,
            subject,
            arms,
            part_types: self.part_types(&tree, subject)?,
            loaded: vec![None; tree.parts.len()],
            entrances: vec![0; tree.decisions.len()],
            joins: vec![[None; 2]; arms.len()],
            failure,
            ty: self.mono(self.tables.nodes[arms[0].body].ty)?,
            tail: true,
        };
        for decision in &tree.decisions {
            if let Decision::Switch { cases, .. } = decision {
                cases.iter().for_each(|(.., target)| it.entrances[target.index()] += 1);
            }
        }
        let lets = self.arm_joins(&mut it)?;
        let is_join = |(id, decision): (usize, &Decision)| {
            it.is_shared(DecisionId::new(id)) || matches!(decision, Decision::Fallback(..))
        };
        let has_joins =
            it.joins.iter().any(|[_, body]| body.is_some()) || tree.decisions.iter().enumerate().any(is_join);
        it.tail = tail || has_joins;
        let body = self.decision(&mut it, tree.root)?;
        let body = self.lets(&lets, body)?;
        if tail || !has_joins {
            return Ok(body);
        }
        let (thunk, unit) = (self.thunk(body)?, self.unit()?);
        self.apply(thunk, &[unit])
    }

    fn part_types(&mut self, tree: &DecisionTree, subject: Subject) -> Result<Vec<TypeId>> {
        let mut types: Vec<TypeId> = Vec::with_capacity(tree.parts.len());
        for &part in tree.parts.values() {
            types.push(match (part, subject) {
                (Part::Whole, Subject::Value(value)) => self.locals[value].ty,
                (Part::Whole, Subject::Tuple(components)) => {
                    let components: Vec<_> =
                        components.iter().map(|&component| self.locals[component].ty).collect();
                    self.tuple_type(components.into_iter())?
                }
                (Part::Field(of, ctor, index), _) => {
                    let tag = ctor.map_or(Ok(0), |ctor| self.tag(ctor))?;
                    self.field_type(types[of.index()], tag, index)
                }
                (Part::Element(of, _), _) => {
                    self.types.core.element(types[of.index()]).unwrap_or(TypeId::UNIT)
                }
            });
        }
        Ok(types)
    }

    fn is_tiny(&self, node: NodeId) -> bool {
        match &self.tables.nodes[node].kind {
            NodeKind::Construct(_, parts) | NodeKind::List(parts) => parts.is_empty(),
            kind => matches!(kind, NodeKind::Var(_) | NodeKind::Constant(_)),
        }
    }

    /// Makes joins of the guards and bodies that are reached in more than one way.
    fn arm_joins(&mut self, it: &mut Match) -> Result<Lets> {
        let mut arrivals: Vec<(usize, &[(VarId, PartId)])> = Vec::new();
        for (id, decision) in it.tree.decisions.iter().enumerate() {
            if let Decision::Arm { arm, binds, otherwise } = decision {
                let repeated = otherwise.is_none() && it.entrances[id] > 1;
                arrivals.extend(std::iter::repeat_n((*arm, &binds[..]), 1 + usize::from(repeated)));
            }
        }
        arrivals.sort_by_key(|(arm, _)| *arm);
        let mut lets = Lets::new();
        for arrivals in arrivals.chunk_by(|a, b| a.0 == b.0).filter(|arrivals| arrivals.len() > 1) {
            let (index, binds) = arrivals[0];
            for (role, node) in [it.arms[index].guard, Some(it.arms[index].body)].into_iter().enumerate() {
                let Some(node) = node.filter(|&node| !self.is_tiny(node)) else { continue };
                let mut parameters = Vec::new();
                for (at, &(var, part)) in binds.iter().enumerate() {
                    // They disagree only for a variable like that of `Error _ as e`.
                    let ty = it.part_types[part.index()];
                    let agree = arrivals.iter().all(|(_, binds)| it.part_types[binds[at].1.index()] == ty);
                    let ty = if agree { ty } else { self.mono(self.tables.vars[var].ty)? };
                    parameters.push(self.local(None, ty));
                    self.bind(var, parameters[at]);
                }
                let body = self.expr(node, true)?;
                let join = if parameters.is_empty() {
                    self.thunk(body)?
                } else {
                    self.lambda(None, &parameters, body)?
                };
                it.joins[index][role] = Some(self.atom(join, &mut lets));
            }
        }
        Ok(lets)
    }

    pub(super) fn thunk(&mut self, body: TermId) -> Result<TermId> {
        let parameter = self.local(None, TypeId::UNIT);
        self.lambda(None, &[parameter], body)
    }

    fn jump(&mut self, join: Local) -> Result<TermId> {
        self.unit().and_then(|unit| self.call(join, &[unit]))
    }

    /// A variable that holds `part`, which is read when it is first needed. `fresh` lists the parts read.
    fn load(
        &mut self,
        it: &mut Match,
        part: PartId,
        lets: &mut Lets,
        fresh: &mut Vec<PartId>,
    ) -> Result<Local> {
        if let Some(local) = it.loaded[part.index()] {
            return Ok(local);
        }
        let value = match (it.tree.parts[part], it.subject) {
            (Part::Whole, Subject::Value(value)) => return Ok(value),
            (Part::Field(WHOLE, _, index), Subject::Tuple(components)) => {
                return Ok(components[index as usize]);
            }
            (Part::Whole, Subject::Tuple(components)) => {
                self.vars(components).and_then(|fields| self.construct(0, fields, it.part_types[0]))?
            }
            (Part::Field(of, ctor, index), _) => {
                let of = self.deeper(|this| this.load(it, of, lets, fresh))?;
                ctor.map_or(Ok(0), |ctor| self.tag(ctor)).and_then(|tag| self.field_of(of, tag, index))?
            }
            (Part::Element(of, index), _) => {
                let of = self.load(it, of, lets, fresh)?;
                let operands = [self.var(of)?, self.int(index.into())?];
                self.prim(Prim::Get, &operands, it.part_types[part.index()])?
            }
        };
        fresh.push(part);
        Ok(*it.loaded[part.index()].insert(self.atom(value, lets)))
    }

    fn decision(&mut self, it: &mut Match, id: DecisionId) -> Result<TermId> {
        let (mut lets, mut fresh) = (Lets::new(), Vec::new());
        let body = self.deeper(|this| match &it.tree.decisions[id.index()] {
            Decision::Fail => match (it.failure, it.subject) {
                (Failure::Jump(join), _) => this.jump(join),
                (Failure::Reraise, Subject::Value(exception)) => {
                    this.var(exception).and_then(|caught| this.term(TermKind::Raise(caught), it.ty))
                }
                _ => this.raise_located("Match_failure", it.ty),
            },
            Decision::Arm { arm, binds, otherwise } => {
                let values =
                    binds.iter().map(|&(var, part)| Ok((var, this.load(it, part, &mut lets, &mut fresh)?)));
                let values = values.collect::<Result<Vec<_>>>()?;
                values.iter().for_each(|&(var, local)| this.bind(var, local));
                let ([guard_join, body_join], arm) = (it.joins[*arm], it.arms[*arm]);
                let body = this.enter(body_join, arm.body, &values, it.tail)?;
                let Some((guard, otherwise)) = arm.guard.zip(*otherwise) else { return Ok(body) };
                let (guard, otherwise) =
                    (this.enter(guard_join, guard, &values, false)?, this.decision(it, otherwise)?);
                this.branch(guard, body, otherwise)
            }
            Decision::Switch { part, test, cases, default } => {
                let on = this.load(it, *part, &mut lets, &mut fresh)?;
                let mut joins = rustc_hash::FxHashMap::default();
                let mut targets = Vec::with_capacity(cases.len());
                for &(low, high, target) in cases {
                    if it.is_shared(target) && !joins.contains_key(&target) {
                        let join = this.decision(it, target).and_then(|body| this.thunk(body))?;
                        joins.insert(target, this.atom(join, &mut lets));
                    }
                    let term = if let Some(&join) = joins.get(&target) {
                        this.jump(join)?
                    } else {
                        this.decision(it, target)?
                    };
                    targets.push((low, high, term));
                }
                let default = default.map(|default| this.decision(it, default)).transpose()?;
                this.select(on, *test, targets, default, it.ty)
            }
            Decision::Fallback(first, second) => {
                let join = this.decision(it, *second).and_then(|body| this.thunk(body))?;
                let outer = std::mem::replace(&mut it.failure, Failure::Jump(this.atom(join, &mut lets)));
                let first = this.decision(it, *first);
                it.failure = outer;
                first
            }
        })?;
        fresh.iter().for_each(|part| it.loaded[part.index()] = None);
        self.lets(&lets, body)
    }

    /// An arm's guard or body, in place or by its join.
    fn enter(
        &mut self,
        join: Option<Local>,
        node: NodeId,
        values: &[(VarId, Local)],
        tail: bool,
    ) -> Result<TermId> {
        let Some(join) = join else { return self.expr(node, tail) };
        let mut ty = self.locals[join].ty;
        let arguments = values.iter().map(|&(var, local)| {
            let parameter;
            (parameter, ty) = self.arrow_parts(ty);
            self.retype(var, local, parameter)
        });
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        if arguments.is_empty() { self.jump(join) } else { self.call(join, &arguments) }
    }

    /// Single numbers and constructors go in a `Switch`, and the rest in a chain of tests behind it.
    #[inline(never)]
    fn select(
        &mut self,
        on: Local,
        test: Test,
        mut cases: Vec<(i64, i64, TermId)>,
        mut rest: Option<TermId>,
        ty: TypeId,
    ) -> Result<TermId> {
        let mut table = Vec::new();
        while let Some((key, last, target)) = cases.pop() {
            let (holds, otherwise) = match (test, rest) {
                (Test::Constructor, _) => {
                    table.push((self.tag(CtorId::new(key as usize))?.into(), target));
                    continue;
                }
                (Test::Number | Test::Length, _) if key == last => {
                    table.push((key, target));
                    continue;
                }
                (_, None) => {
                    rest = Some(target);
                    continue;
                }
                (Test::Bool, Some(otherwise)) if key == 0 => {
                    return self.var(on).and_then(|on| self.branch(on, otherwise, target));
                }
                (_, Some(otherwise)) => (self.holds(on, test, key, last)?, otherwise),
            };
            rest = Some(self.branch(holds, target, otherwise)?);
        }
        if let Some(chain) = rest.filter(|_| table.is_empty()) {
            return Ok(chain);
        }
        let on = self.var(on)?;
        let on = if test == Test::Length { self.prim(Prim::Length, &[on], TypeId::INT)? } else { on };
        self.switch(on, table, rest, ty)
    }

    fn holds(&mut self, on: Local, test: Test, key: i64, last: i64) -> Result<TermId> {
        let value = self.var(on)?;
        match test {
            Test::Number => {
                let low = self.scalar(key, self.type_of(value))?;
                let (above, below) =
                    (self.binary(Binary::Le, low, value)?, self.against(Binary::Le, on, last)?);
                self.binary(Binary::And, above, below)
            }
            Test::Constant
                if let PatKind::Constant(constant) = &self.tables.pats[PatId::new(key as usize)].kind =>
            {
                self.constant(constant).and_then(|constant| self.relate(Relation::Equal, value, constant))
            }
            Test::Stamp(stamp, ctor) => {
                let (tag, index) = (self.tag(ctor)?, self.tables.ctors[ctor].fields.len() as u32);
                let operands = [self.field(value, tag, index)?, self.var(self.bound[&stamp])?];
                self.prim(Prim::Same, &operands, TypeId::BOOL)
            }
            _ => Ok(value),
        }
    }
}
