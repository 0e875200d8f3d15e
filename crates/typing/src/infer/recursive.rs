//! `let rec` of values that are not written as functions, as in `let rec f = let memo = ... in fun n -> ...`
//! and `let rec v = Closure (fun x -> ... v ...)`.
//!
//! The core has only recursive functions. So all that does not mention the group is evaluated before it, which
//! leaves a function, or constructors around functions. The group reaches the latter through a function of
//! `()`, which builds the value anew if it is immutable, and else reads it from a cell. Where data holds
//! itself, the field that closes the cycle is made to hold a function too.

use super::Checker;
use crate::budget::Bounded;
use crate::intrinsic::Intrinsic;
use crate::prelude::prelude;
use crate::tree::{Arm, Binding, DeclId, Head, Node, NodeId, NodeKind, PatId, PatKind, Ty, VarId, VarKind};
use cranelift_entity::EntityRef;
use residua_core::Inlining;
use residua_syntax::ast::Constant;
use residua_syntax::{Error, Result, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

/// One definition of a `let rec`.
pub struct Member {
    pub var: VarId,
    pub value: NodeId,
    pub inlining: Inlining,
}

struct Skeleton {
    node: NodeId,
    is_mutable: bool,
    /// Where it holds a member that is not built yet.
    unbuilt: Option<Span>,
}

struct Group<'b> {
    /// Where the members are used, sorted.
    uses: Vec<u32>,
    /// The members that are data and not built yet.
    unbuilt: FxHashSet<VarId>,
    before: &'b mut Vec<Binding>,
}

impl Group<'_> {
    fn is_mentioned_in(&self, span: Span) -> bool {
        self.uses.get(self.uses.partition_point(|&at| at < span.start)).is_some_and(|&at| at < span.end)
    }
}

impl Checker<'_, '_> {
    /// Binds the group known by `name`, whose definitions made the nodes from `first_node` on. Its functions
    /// are defined already, and `values` are the other members.
    #[inline(never)]
    pub(super) fn define_values(
        &mut self,
        (name, members): (VarId, FxHashSet<VarId>),
        values: &[Member],
        first_node: usize,
        bindings: &mut Vec<Binding>,
    ) -> Result<()> {
        let nodes = (first_node..self.tables.nodes.len()).map(NodeId::new);
        self.budget.spend(nodes.len(), "its recursive values are nested too much")?;
        let uses = nodes.filter_map(|node| match self.tables.nodes[node].kind {
            NodeKind::Var(var) if members.contains(&var) => Some((node, var)),
            _ => None,
        });
        let uses: Vec<_> = uses.collect();
        let mut starts: Vec<_> = uses.iter().map(|&(node, _)| self.tables.nodes[node].span.start).collect();
        starts.sort_unstable();
        let mut group = Group { uses: starts, unbuilt: FxHashSet::default(), before: bindings };

        let mut data = Vec::new();
        for &Member { var, mut value, inlining } in values {
            if !group.is_mentioned_in(self.tables.nodes[value].span) {
                group.before.push(self.strict(var, value));
                continue;
            }
            value = self.peel(value, &mut group)?;
            match self.tables.nodes[value].kind {
                NodeKind::Function(_) => self.defer(var, name, value, inlining, false),
                NodeKind::Var(_) => return Err(too_early(self.tables.nodes[value].span)),
                _ => data.push((var, value)),
            }
        }
        group.unbuilt.extend(data.iter().map(|(var, _)| *var));
        let (mut getters, mut after) = (FxHashMap::default(), Vec::new());
        for (var, value) in data {
            let Node { ty, span, .. } = self.tables.nodes[value];
            let Skeleton { node: mut value, is_mutable, unbuilt } = self.skeleton(value, &mut group)?;
            if let Some(span) = unbuilt {
                return Err(cyclic(span));
            }
            group.unbuilt.remove(&var);
            if is_mutable {
                let unit = self.node(NodeKind::Constant(Constant::Unit), Ty::UNIT, span);
                let empty = self.call_helper("_empty_knot", &[unit], span)?;
                let cell = self.hoist(empty, &mut group);
                after.push(Binding::Strict(PatId::ANY, self.call_helper("_tie_knot", &[cell, value], span)?));
                value = self.call_helper("_knot", &[cell], span)?;
            }
            let function = self.thunk(value);
            let getter = self.new_var("", self.tables.nodes[function].ty, span);
            self.tables.vars[getter].name = self.tables.vars[var].name.clone();
            self.defer(getter, name, function, Inlining::Auto, false);
            getters.insert(var, getter);
            let call = self.get(getter, span);
            let call = self.node(call, ty, span);
            after.push(self.strict(var, call));
        }
        for (node, var) in uses {
            if let Some(&getter) = getters.get(&var) {
                self.tables.nodes[node].kind = self.get(getter, self.tables.nodes[node].span);
            }
        }
        bindings.push(Binding::OnDemand { group: name, recursive: true });
        bindings.extend(after);
        Ok(())
    }

    fn strict(&mut self, var: VarId, value: NodeId) -> Binding {
        Binding::Strict(self.pat(PatKind::Bind(var, PatId::ANY)), value)
    }

    fn get(&mut self, getter: VarId, span: Span) -> NodeKind {
        let function = self.node(NodeKind::Var(getter), self.tables.vars[getter].ty, span);
        NodeKind::Apply(function, [self.node(NodeKind::Constant(Constant::Unit), Ty::UNIT, span)].into())
    }

    fn call_helper(&mut self, name: &str, arguments: &[NodeId], span: Span) -> Result<NodeId> {
        let helper = prelude().helper(name);
        let mut ty = self.instantiate(self.tables.vars[helper].ty, &mut Default::default())?;
        let function = self.node(NodeKind::Var(helper), ty, span);
        for &argument in arguments {
            let (arrow, parts) = self.shaped(ty, Head::Arrow, 2);
            self.require(arrow, ty, span)?;
            self.require(self.tables.nodes[argument].ty, parts[0], span)?;
            ty = parts[1];
        }
        Ok(self.node(NodeKind::Apply(function, arguments.into()), ty, span))
    }

    /// Evaluates `value` before the group, and gives a variable that holds it.
    fn hoist(&mut self, value: NodeId, group: &mut Group) -> NodeId {
        let Node { ty, span, .. } = self.tables.nodes[value];
        let var = self.new_var("", ty, span);
        group.before.push(self.strict(var, value));
        self.node(NodeKind::Var(var), ty, span)
    }

    /// Moves the leading `let`s and statements of `value` before the group.
    fn peel(&mut self, mut value: NodeId, group: &mut Group) -> Result<NodeId> {
        loop {
            let Node { ref kind, span, .. } = self.tables.nodes[value];
            let (binding, rest) = match *kind {
                NodeKind::Let(binding, rest) => (binding, rest),
                NodeKind::Seq(first, rest) => (Binding::Strict(PatId::ANY, first), rest),
                _ => return Ok(value),
            };
            let leading = Span { start: span.start, end: self.tables.nodes[rest].span.start };
            if group.is_mentioned_in(leading) {
                return Err(too_early(leading));
            }
            group.before.push(binding);
            value = rest;
        }
    }

    /// What is left of `value` when only constructors, variables and functions stay in the group.
    fn skeleton(&mut self, value: NodeId, group: &mut Group) -> Result<Skeleton> {
        let leaf = |node| Skeleton { node, is_mutable: false, unbuilt: None };
        if !group.is_mentioned_in(self.tables.nodes[value].span) {
            return Ok(leaf(self.hoist(value, group)));
        }
        let mut whole = leaf(self.peel(value, group)?);
        let (tables, Node { kind, span, .. }) = (&self.tables, &self.tables.nodes[whole.node]);
        let is_ref = |function: NodeId| {
            matches!(tables.nodes[function].kind,
                NodeKind::Var(var) if matches!(tables.vars[var].kind, VarKind::Intrinsic(Intrinsic::Ref)))
        };
        let (parts, mut own_ctor);
        (parts, whole.is_mutable, own_ctor) = match kind {
            NodeKind::Var(var) => {
                return Ok(Skeleton { unbuilt: group.unbuilt.contains(var).then_some(*span), ..whole });
            }
            NodeKind::Function(_) => return Ok(whole),
            NodeKind::Construct(ctor, parts) => (parts, tables.ctors[*ctor].is_mutable(), Some(*ctor)),
            NodeKind::Tuple(parts) | NodeKind::List(parts) => (parts, false, None),
            NodeKind::Array(parts) => (parts, true, None),
            NodeKind::Apply(function, parts) if is_ref(*function) => (parts, true, None),
            _ => return Err(too_early(*span)),
        };
        own_ctor.take_if(|&mut ctor| !tables.ctors.owns(ctor) || tables.ctors[ctor].decl == DeclId::EXN);
        let mut kept = SmallVec::<[NodeId; 4]>::from_slice(parts);
        for (index, slot) in kept.iter_mut().enumerate().rev() {
            let part = self.deeper(|this| this.skeleton(*slot, group))?;
            *slot = part.node;
            whole.is_mutable |= part.is_mutable;
            match own_ctor.filter(|_| part.unbuilt.is_some() && !part.is_mutable) {
                Some(ctor) => {
                    self.tables.ctors[ctor].fields[index].delayed = true;
                    *slot = self.thunk(part.node);
                }
                None => whole.unbuilt = part.unbuilt.or(whole.unbuilt),
            }
        }
        if let NodeKind::Construct(_, parts)
        | NodeKind::Tuple(parts)
        | NodeKind::List(parts)
        | NodeKind::Array(parts)
        | NodeKind::Apply(_, parts) = &mut self.tables.nodes[whole.node].kind
        {
            parts.copy_from_slice(&kept);
        }
        Ok(whole)
    }

    fn thunk(&mut self, body: NodeId) -> NodeId {
        let Node { ty, span, .. } = self.tables.nodes[body];
        let ty = self.tables.apply(Head::Arrow, &[Ty::UNIT, ty]);
        self.node(NodeKind::Function([Arm { pattern: PatId::ANY, guard: None, body }].into()), ty, span)
    }
}

fn too_early(span: Span) -> Error {
    Error::unsupported(span, "recursive values that are computed from their own group")
        .label("this uses a name that is still being defined")
        .help("give the definition a parameter: `let rec f x = ... x`")
}

fn cyclic(span: Span) -> Error {
    Error::unsupported(span, "recursive values that contain themselves through built-in types alone")
        .label("this value is not built yet")
        .help("put this use in a `fun`, or directly in a variant or a record of your own")
}
