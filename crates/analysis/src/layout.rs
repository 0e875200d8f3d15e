//! Which binding-time variables a value of each type has: a run of slots, in which each of its parts has a
//! run of its own. Types that contain each other share one run, so every tail of a list is as the list is.

use crate::Stopped;
use crate::graph::{Graph, Reason, Strength, Var};
use cranelift_entity::{EntityRef, EntitySet};
use residua_core::{Prim, Program, TermKind, Type, TypeId};
use residua_typing::components::components;

/// A type with more slots gets just one for all its parts.
const MAX_SLOTS: usize = 400;
/// Fewer, for a type that holds itself through a cell or a function's parameter: every slot of it constrains
/// every other, so a scheme grows with their square.
const MAX_TANGLED_SLOTS: usize = 32;
const MAX_SLOTS_IN_ALL: usize = 4_000_000;

/// The variables of a value.
#[derive(Clone, Copy)]
pub struct Shape {
    pub ty: TypeId,
    pub first: Var,
    /// All its slots are the one variable.
    pub is_uniform: bool,
}

impl Default for Shape {
    fn default() -> Self {
        Self::uniform(TypeId::UNIT, Var::STATIC)
    }
}

impl Shape {
    pub fn uniform(ty: TypeId, var: Var) -> Self {
        Self { ty, first: var, is_uniform: true }
    }

    pub fn slot(self, index: usize) -> Var {
        Var(self.first.0 + if self.is_uniform { 0 } else { index as u32 })
    }
}

/// What a function's type says of its calls. These slots follow its own.
#[derive(Clone, Copy)]
pub enum Latent {
    /// The call may share its code with another.
    Shared = 1,
    /// The closure may have to exist at run time.
    Escaped,
    /// The control that the call is under, which reaches the objects that it writes.
    Control,
    /// Reaches every object that the closure holds or is given.
    Reach,
    /// Whether it raises, and what.
    Raises,
}

/// Who decides a slot: whoever makes the value, whoever uses it, or both.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variance {
    Out,
    In,
    Both,
}

#[derive(Clone, Copy)]
pub struct Slot {
    pub variance: Variance,
    /// It leads to objects. The slot of a cell takes the control that writes are under.
    pub is_effect: bool,
    /// It stands for a part of the value that can be looked at without a call.
    pub is_data: bool,
}

/// A field, an element, or a function's parameter or result.
#[derive(Clone, Copy)]
struct Part {
    ty: TypeId,
    variance: Variance,
    offset: usize,
    /// If it is a cell, the slot for writes to it.
    write: usize,
}

#[derive(Default)]
struct Layout {
    run: usize,
    top: usize,
    /// By constructor.
    parts: Vec<Vec<Part>>,
}

#[derive(Default)]
struct Run {
    slots: Vec<Slot>,
    /// What holds in every value: no part is known earlier than the whole.
    rules: Vec<(usize, usize, Strength)>,
    is_collapsed: bool,
}

pub struct Layouts {
    layouts: Vec<Layout>,
    runs: Vec<Run>,
    /// The sequences that may be working memory, rather than tables.
    written: EntitySet<TypeId>,
}

impl Layouts {
    pub fn new(program: &Program) -> Result<Self, Stopped> {
        let (mut objects, mut written) = (EntitySet::new(), EntitySet::new());
        for term in program.terms.values() {
            let (ty, is_written) = match &term.kind {
                TermKind::Construct { .. } => (term.ty, false),
                TermKind::SetField { of, .. } => (program.terms[*of].ty, false),
                TermKind::Array(elements) => {
                    let is_literal = |&it: &_| matches!(program.terms[it].kind, TermKind::Literal(_));
                    (term.ty, !elements.iter().all(is_literal))
                }
                TermKind::Prim(Prim::Make | Prim::Sub, _) => (term.ty, true),
                TermKind::Prim(Prim::Set, operands) => (program.terms[operands[0]].ty, true),
                TermKind::Prim(Prim::Blit, operands) => (program.terms[operands[2]].ty, true),
                _ => continue,
            };
            objects.insert(ty);
            if is_written && ty != TypeId::STRING {
                written.insert(ty);
            }
        }
        let layout =
            |(ty, _)| Layout { parts: parts(program, ty, objects.contains(ty)), ..Layout::default() };
        let mut this =
            Self { layouts: program.types.iter().map(layout).collect(), runs: Vec::new(), written };
        let inside = |layout: &Layout| -> Vec<_> {
            layout.parts.iter().flatten().map(|part| part.ty.index()).collect()
        };
        let groups = components(&this.layouts.iter().map(inside).collect::<Vec<_>>());
        this.layouts.iter_mut().zip(groups.of).for_each(|(layout, run)| layout.run = run);
        let mut size = 0;
        for members in groups.members {
            let run = this.lay_out(program, &members);
            size += run.slots.len();
            this.runs.push(run);
            (size <= MAX_SLOTS_IN_ALL).then_some(()).ok_or(Stopped::TooLarge)?;
        }
        Ok(this)
    }

    fn lay_out(&mut self, program: &Program, members: &[usize]) -> Run {
        use Variance::{Both, In, Out};
        let (mut run, mut is_mixed) = (Run::default(), false);
        let slot = |variance, is_effect, is_data| Slot { variance, is_effect, is_data };
        for &member in members {
            self.layouts[member].top = run.slots.len();
            run.slots.push(slot(Out, false, true));
            if let Type::Fun(..) = program.types[TypeId::new(member)] {
                let latent = [(In, false), (In, false), (In, true), (In, true), (Out, false)];
                run.slots.extend(latent.map(|(variance, is_effect)| slot(variance, is_effect, false)));
                let top = self.layouts[member].top;
                run.rules.push((top, top + Latent::Escaped as usize, Strength::Capped));
            }
        }
        for &member in members {
            let (mut parts, top) =
                (std::mem::take(&mut self.layouts[member].parts), self.layouts[member].top);
            let is_function = matches!(program.types[TypeId::new(member)], Type::Fun(..));
            for part in parts.iter_mut().flatten() {
                let layout = &self.layouts[part.ty.index()];
                if let Some(inner) = self.runs.get(layout.run) {
                    part.offset = run.slots.len();
                    run.slots.extend(inner.slots.iter().map(|inner| {
                        let variance = match (part.variance, inner.variance) {
                            (Both, _) | (_, Both) => Both,
                            (outer, inner) => {
                                if outer == inner {
                                    Out
                                } else {
                                    In
                                }
                            }
                        };
                        slot(variance, inner.is_effect, inner.is_data && !is_function)
                    }));
                    let shifted = |&(from, to, strength)| (from + part.offset, to + part.offset, strength);
                    run.rules.extend(inner.rules.iter().map(shifted));
                } else {
                    is_mixed |= part.variance != Out;
                }
                // An object or a closure that is dynamic in one place is only lost sight of in the others.
                let strength = if part.variance == Out { Strength::Full } else { Strength::Capped };
                run.rules.push((top, part.offset + layout.top, strength));
                if part.variance == Both {
                    part.write = run.slots.len();
                    run.slots.push(slot(In, true, false));
                    run.rules.push((part.write, part.offset + layout.top, Strength::Full));
                }
                if run.slots.len() > if is_mixed { MAX_TANGLED_SLOTS } else { MAX_SLOTS } {
                    let is_plain = run.slots.iter().all(|slot| slot.variance == Out);
                    run.slots = vec![slot(if is_plain { Out } else { Both }, !is_plain, true)];
                    (run.rules, run.is_collapsed) = (Vec::new(), true);
                }
            }
            self.layouts[member].parts = parts;
        }
        if run.is_collapsed {
            let is_plain = run.slots.iter().all(|slot| slot.variance == Out);
            run.slots = vec![slot(if is_plain { Out } else { Both }, !is_plain, true)];
            run.rules.clear();
            members.iter().for_each(|&member| self.layouts[member].top = 0);
        }
        if is_mixed {
            run.slots.iter_mut().for_each(|slot| slot.variance = Both);
        }
        run
    }

    fn run(&self, ty: TypeId) -> &Run {
        &self.runs[self.layouts[ty.index()].run]
    }

    pub fn slots(&self, ty: TypeId) -> &[Slot] {
        &self.run(ty).slots
    }

    /// Whether values hold no objects and no functions.
    pub fn is_plain(&self, ty: TypeId) -> bool {
        self.slots(ty).iter().all(|slot| slot.variance == Variance::Out)
    }

    pub fn is_written(&self, ty: TypeId) -> bool {
        self.written.contains(ty)
    }

    pub fn contain_each_other(&self, a: TypeId, b: TypeId) -> bool {
        self.layouts[a.index()].run == self.layouts[b.index()].run
    }

    /// New variables, without even the constraints that every value obeys.
    pub fn blank(&self, graph: &mut Graph, ty: TypeId) -> Shape {
        self.starting_at(ty, graph.fresh(self.slots(ty).len()))
    }

    pub fn starting_at(&self, ty: TypeId, first: Var) -> Shape {
        Shape { ty, first, is_uniform: self.run(ty).is_collapsed }
    }

    pub fn fresh(&self, graph: &mut Graph, ty: TypeId) -> Shape {
        let shape = self.blank(graph, ty);
        for &(from, to, strength) in &self.run(ty).rules {
            graph.add(shape.slot(from), shape.slot(to), strength, Reason::PLAIN);
        }
        shape
    }

    /// A value of shape `from` is used as one of shape `to`.
    pub fn flow(&self, graph: &mut Graph, from: Shape, to: Shape, reason: Reason) {
        for (index, slot) in self.slots(to.ty).iter().enumerate() {
            let strength = if slot.is_effect { Strength::Effect } else { Strength::Full };
            if slot.variance != Variance::In {
                graph.add(from.slot(index), to.slot(index), strength, reason);
            }
            if slot.variance != Variance::Out {
                graph.add(to.slot(index), from.slot(index), strength, Reason::PLAIN);
            }
        }
    }

    /// Stands for the number, the string, the constructor, the length or the code.
    pub fn top(&self, shape: Shape) -> Var {
        shape.slot(self.layouts[shape.ty.index()].top)
    }

    pub fn latent(&self, function: Shape, latent: Latent) -> Var {
        function.slot(self.layouts[function.ty.index()].top + latent as usize)
    }

    /// A sequence's element is its only part, and a function's are its parameter and its result.
    pub fn part(&self, of: Shape, tag: u32, index: u32) -> Shape {
        let Some(parts) = self.layouts[of.ty.index()].parts.get(tag as usize) else {
            return Shape::uniform(TypeId::CHAR, of.first);
        };
        let Part { ty, offset, .. } = parts[index as usize];
        Shape { ty, first: of.slot(offset), is_uniform: of.is_uniform || self.run(ty).is_collapsed }
    }

    /// The variable for writes to a part, if it is a cell.
    pub fn write(&self, of: Shape, tag: u32, index: u32) -> Option<Var> {
        let part = self.layouts[of.ty.index()].parts.get(tag as usize)?[index as usize];
        (part.variance == Variance::Both).then(|| of.slot(part.write))
    }

    pub fn data(&self, shape: Shape) -> impl Iterator<Item = Var> {
        self.chosen(shape, |slot| slot.is_data)
    }

    pub fn effects(&self, shape: Shape) -> impl Iterator<Item = Var> {
        self.chosen(shape, |slot| slot.is_effect)
    }

    fn chosen(&self, shape: Shape, wanted: fn(&Slot) -> bool) -> impl Iterator<Item = Var> {
        let slots = self.slots(shape.ty).iter().enumerate();
        slots.filter(move |(_, slot)| wanted(slot)).map(move |(index, _)| shape.slot(index))
    }
}

/// A string or an exception is known whole or not at all. What is mutable in a type has cells only if the
/// program makes or writes such `objects`.
fn parts(program: &Program, ty: TypeId, objects: bool) -> Vec<Vec<Part>> {
    let part = |ty, variance| Part { ty, variance, offset: 0, write: 0 };
    let field = |ty, mutable| part(ty, if mutable && objects { Variance::Both } else { Variance::Out });
    match &program.types[ty] {
        Type::Fun(parameter, result) => {
            vec![vec![part(*parameter, Variance::In), part(*result, Variance::Out)]]
        }
        Type::Array(element) => vec![vec![field(*element, true)]],
        Type::Bytes => vec![vec![field(TypeId::CHAR, true)]],
        Type::Data(data) if ty != TypeId::EXN => {
            let fields = data.constructors.iter().map(|constructor| constructor.fields.iter());
            fields.map(|fields| fields.map(|it| field(it.ty, it.mutable)).collect()).collect()
        }
        _ => Vec::new(),
    }
}
