//! Unification, generalisation and instantiation, with levels.

use super::Checker;
use crate::budget::Bounded;
use crate::tree::{DeclId, GENERIC, Head, Ty, TyNode};
use residua_syntax::Result;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

const TYPES_GROW: &str = "its types grow too much";

pub type Arguments = SmallVec<[Ty; 4]>;

/// Why two types cannot be made equal.
#[derive(Clone, Copy)]
pub enum Clash {
    Different(Ty, Ty),
    Cycle,
    /// A variable from before a type's declaration would stand for that type.
    Escape(DeclId),
}

/// What generic variables stand for in one instance. Most have few.
#[derive(Default)]
pub struct Instance {
    few: SmallVec<[(Ty, Ty); 8]>,
    many: FxHashMap<Ty, Ty>,
}

impl Instance {
    fn get(&self, variable: Ty) -> Option<Ty> {
        let near = self.few.iter().find(|(generic, _)| *generic == variable);
        near.map(|(_, ty)| ty).or_else(|| self.many.get(&variable)).copied()
    }

    fn set(&mut self, variable: Ty, ty: Ty) {
        if self.few.len() < self.few.inline_size() {
            self.few.push((variable, ty));
        } else {
            self.many.insert(variable, ty);
        }
    }
}

impl Checker<'_, '_> {
    pub(super) fn fresh(&mut self) -> Ty {
        self.fresh_at(self.level)
    }

    pub(super) fn fresh_at(&mut self, level: u32) -> Ty {
        self.tables.types.push(TyNode::Var { level, horizon: self.tables.decls.len() as u32 })
    }

    pub(super) fn find(&mut self, mut ty: Ty) -> Ty {
        let end = self.tables.resolve(ty);
        while let TyNode::Link(next) = self.tables.types[ty]
            && next != end
        {
            self.tables.types[ty] = TyNode::Link(end);
            ty = next;
        }
        end
    }

    pub(super) fn unify(&mut self, left: Ty, right: Ty) -> Result<Option<Clash>> {
        self.pending.clear();
        let mut next = Some((left, right));
        while let Some((left, right)) = next {
            self.budget.spend(1, TYPES_GROW)?;
            let (left, right) = (self.find(left), self.find(right));
            let clash = match (self.tables.view(left), self.tables.view(right)) {
                _ if left == right => None,
                (_, None) => self.solve(right, left)?,
                (None, _) => self.solve(left, right)?,
                (Some((a, lefts)), Some((b, rights))) if a == b && lefts.len() == rights.len() => {
                    self.pending.extend(lefts.iter().copied().zip(rights.iter().copied()).rev());
                    None
                }
                _ => Some(Clash::Different(left, right)),
            };
            if clash.is_some() {
                return Ok(clash);
            }
            next = self.pending.pop();
        }
        Ok(None)
    }

    fn solve(&mut self, variable: Ty, ty: Ty) -> Result<Option<Clash>> {
        let TyNode::Var { level: outer, horizon: earliest } = self.tables.types[variable] else {
            return Ok(None);
        };
        // Only a declaration later than the variable can escape through it.
        let skip_ground = earliest as usize == self.tables.decls.len();
        let mut clash = None;
        self.visit(ty, skip_ground, |part, node| {
            match node {
                TyNode::Var { .. } if part == variable => clash = Some(Clash::Cycle),
                TyNode::Var { level, horizon } => {
                    return Some(TyNode::Var { level: level.min(outer), horizon: horizon.min(earliest) });
                }
                TyNode::Apply { head: Head::Named(decl), .. } if decl.as_u32() >= earliest => {
                    clash = Some(Clash::Escape(decl));
                }
                _ => {}
            }
            None
        })?;
        if clash.is_none() {
            self.tables.types[variable] = TyNode::Link(ty);
        }
        Ok(clash)
    }

    /// Shows each part of `ty` to `change`, which may replace it.
    fn visit(
        &mut self,
        ty: Ty,
        skip_ground: bool,
        mut change: impl FnMut(Ty, TyNode) -> Option<TyNode>,
    ) -> Result<()> {
        let floor = self.pending.len();
        let mut part = ty;
        loop {
            part = self.find(part);
            if !(skip_ground && self.tables.is_ground(part)) {
                if let Some(node) = change(part, self.tables.types[part]) {
                    self.tables.types[part] = node;
                }
                let arguments = self.tables.view(part).map_or(&[][..], |(_, arguments)| arguments);
                self.budget.spend(1 + arguments.len(), TYPES_GROW)?;
                self.pending.extend(arguments.iter().map(|&argument| (argument, argument)));
            }
            match self.pending.len() > floor {
                true => part = self.pending.pop().map_or(part, |(next, _)| next),
                false => return Ok(()),
            }
        }
    }

    /// Ends the life of the variables made for a `let`'s value: they become generic, or else belong to the
    /// current level. Says whether `ty` has generic variables.
    pub(super) fn settle(&mut self, ty: Ty, generalise: bool) -> Result<bool> {
        let (current, mut polymorphic) = (self.level, false);
        self.visit(ty, true, |_, node| match node {
            TyNode::Var { level, horizon } if level > current => {
                let generic = generalise || level == GENERIC;
                polymorphic |= generic;
                Some(TyNode::Var { level: if generic { GENERIC } else { current }, horizon })
            }
            _ => None,
        })?;
        Ok(polymorphic)
    }

    /// Copies `ty`, with fresh variables for the generic ones that `instance` does not know yet.
    pub(super) fn instantiate(&mut self, ty: Ty, instance: &mut Instance) -> Result<Ty> {
        let ty = self.find(ty);
        match self.tables.types[ty] {
            TyNode::Var { level: GENERIC, .. } => Ok(instance.get(ty).unwrap_or_else(|| {
                let fresh = self.fresh();
                instance.set(ty, fresh);
                fresh
            })),
            TyNode::Apply { head, first, count, ground: false } => self.deeper(|this| {
                this.budget.spend(5 + 5 * count as usize, TYPES_GROW)?;
                let mut arguments = Arguments::from_slice(this.tables.arguments.run(first, count as usize));
                let mut changed = false;
                for argument in &mut arguments {
                    let original = this.find(*argument);
                    *argument = this.instantiate(original, instance)?;
                    changed |= *argument != original;
                }
                Ok(if changed { this.tables.apply(head, &arguments) } else { ty })
            }),
            _ => Ok(ty),
        }
    }

    /// The instance of `decl`'s parameters that `arguments` give.
    pub(super) fn instance_with(&mut self, decl: DeclId, arguments: &[Ty]) -> Result<Instance> {
        self.budget.spend(5 * arguments.len(), TYPES_GROW)?;
        let mut instance = Instance::default();
        let pairs = self.tables.decls[decl].parameters.iter().zip(arguments);
        pairs.for_each(|(&parameter, &argument)| instance.set(parameter, argument));
        Ok(instance)
    }

    /// `ty` and its arguments if it has this head already, else a new type of that shape.
    pub(super) fn shaped(&mut self, ty: Ty, head: Head, count: usize) -> (Ty, Arguments) {
        let ty = self.find(ty);
        if let Some((known, arguments)) = self.tables.view(ty)
            && known == head
            && arguments.len() == count
        {
            return (ty, arguments.into());
        }
        let arguments: Arguments = (0..count).map(|_| self.fresh()).collect();
        (self.tables.apply(head, &arguments), arguments)
    }

    /// Like [`Self::shaped`], for a declared type.
    pub(super) fn shaped_as(&mut self, ty: Ty, decl: DeclId) -> Result<(Ty, Instance)> {
        if decl == DeclId::EXN {
            return Ok((Ty::EXN, Instance::default()));
        }
        let (ty, arguments) = self.shaped(ty, Head::Named(decl), self.tables.decls[decl].parameters.len());
        Ok((ty, self.instance_with(decl, &arguments)?))
    }
}
