//! Keys: the part of a call's state that says where the interpreted program is, and the watch that keeps
//! their number finite.

use crate::attempt::Specializer;
use crate::code::LambdaId;
use crate::facts::{Path, Restraint, Role, Root, Selector, Widening};
use crate::hash::mix;
use crate::machine::{Outcome, Stop};
use crate::store::Store;
use crate::value::{Head, Node, Value, Values};
use cranelift_entity::EntityRef;
use residua_core::{Inlining, TermId};
use smallvec::SmallVec;

#[derive(Clone)]
pub struct Keys {
    /// Calls that agree in this share code: the callee, the skeletons of its variables and its selectors.
    pub key: u64,
    /// A coarser key with finitely many values. Keys that pile up at one position are growing.
    pub position: u64,
    /// The key, and which variables are wholly known: what facts about unfolding are filed under.
    pub entry: u64,
    /// The key, and every known scalar.
    pub exact: u64,
    selected: Selected,
}

/// What one selector adds to the key and to the position.
#[derive(Clone, Copy, Default)]
pub struct Selection {
    pub key: u64,
    position: u64,
    counter: Option<i64>,
}

impl Keys {
    /// The program counter, where it is a number.
    pub fn counter(&self) -> i64 {
        self.selected.iter().find_map(|selection| selection.counter).unwrap_or(0)
    }
}

type Selected = SmallVec<[Selection; 4]>;

/// The latest call seen at a position.
#[derive(Clone)]
pub struct Variant<'a> {
    pub keys: Keys,
    values: Values<'a>,
    /// How many calls there have been that did not consume some structure, and how many in a row grew.
    shapes: u32,
    selections: u32,
    growing: u32,
}

const SELECTED_ELEMENTS: usize = 128;
const GROWING_IN_A_ROW: u32 = 3;
const SHAPES_AT_A_POSITION: u32 = 8;
const SELECTIONS_AT_A_POSITION: u32 = 32;

pub fn lambda_of<'a>(values: &[Value<'a>]) -> Outcome<'a, LambdaId> {
    match values.first() {
        Some(Value::Node(Node { head: Head::Closure(lambda), .. })) => Ok(*lambda),
        _ => Err(Stop::internal("a call without a callee")),
    }
}

/// A call's captured variables, then its arguments.
pub fn variables<'a>(values: &[Value<'a>]) -> impl Iterator<Item = Value<'a>> {
    values[0].as_node().map_or(&[][..], |callee| callee.fields).iter().chain(&values[1..]).copied()
}

/// What can be seen of a value from `depth` levels away. There are finitely many such views.
fn glance(value: Value<'_>, depth: u32) -> u64 {
    match value {
        Value::Text(text) if text.given => text.hash,
        Value::Node(node) if node.birth.origin != 0 => mix(node.kind(), node.birth.origin.into()),
        Value::Node(node @ Node { head: Head::Data(_), .. }) => {
            let fields = node.fields.iter().take(if depth == 0 { 0 } else { 8 });
            fields.fold(mix(node.kind(), node.birth.site.into()), |hash, &field| {
                mix(hash, glance(field, depth - 1))
            })
        }
        Value::Node(node) => node.kind(),
        _ => 0,
    }
}

/// The values at `path`: one for a slot, and one for each of the `objects` made at a cell's site.
pub fn follow<'a>(
    path: &Path,
    roots: &[Value<'a>],
    objects: &[&'a Node<'a>],
    store: &Store<'a>,
) -> Values<'a> {
    let cells_at = |site| {
        objects.iter().filter(move |object| object.birth.site == site).filter_map(|at| store.cells(at))
    };
    let starts: Values<'a> = match path.root {
        Root::Slot(slot) => roots.get(slot as usize).copied().into_iter().collect(),
        Root::Cell { site, index } => {
            cells_at(site).filter(|cells| index < cells.length).map(|cells| cells.get(index)).collect()
        }
        Root::Elements(site) => {
            cells_at(site).flat_map(|cells| cells.iter().take(SELECTED_ELEMENTS)).collect()
        }
    };
    let step = |value: Value<'a>, &index: &u32| value.as_node()?.fields.get(index as usize).copied();
    starts.into_iter().filter_map(|start| path.steps.iter().try_fold(start, step)).collect()
}

pub fn objects_for<'a, 'p>(
    mut paths: impl Iterator<Item = &'p Path>,
    roots: &[Value<'a>],
    store: &Store<'a>,
) -> Vec<&'a Node<'a>> {
    if paths.any(|path| !matches!(path.root, Root::Slot(_))) { store.nearby(roots) } else { Vec::new() }
}

/// Cells are looked for in the objects near `searched`. Only the nearest gives the position, or a growing
/// stack of frames would never be seen to grow.
pub fn selected<'a>(
    selectors: &[Selector],
    roots: &[Value<'a>],
    searched: &[Value<'a>],
    store: &Store<'a>,
) -> Selected {
    let objects = objects_for(selectors.iter().map(|selector| &selector.path), searched, store);
    let hash = |role, value: Value<'a>| match (role, value) {
        (Role::Auxiliary | Role::Counter, Value::Int(..) | Value::Float(_)) => value.summary().exact,
        (Role::Counter, _) => glance(value, 1),
        _ => value.summary().skeleton,
    };
    let one = |&Selector { ref path, role, .. }: &Selector| {
        if role == Role::Retired {
            return Selection::default();
        }
        let found = follow(path, roots, &objects, store);
        let position = match (role, found.first()) {
            (Role::Counter, Some(&nearest)) => hash(role, nearest),
            (Role::Shape, Some(&nearest)) => glance(nearest, 1),
            _ => 0,
        };
        let counter = match (role, found.first()) {
            (Role::Counter, Some(&Value::Int(_, counter))) => Some(counter),
            _ => None,
        };
        Selection { key: found.iter().fold(0, |all, &at| mix(all, hash(role, at))), position, counter }
    };
    selectors.iter().map(one).collect()
}

impl<'a> Specializer<'a> {
    pub fn keys(&self, lambda: LambdaId, values: &[Value<'a>], store: &Store<'a>) -> Keys {
        let facts = &self.facts.lambdas[lambda];
        let start = mix(8, lambda.index() as u64);
        let (mut key, mut position, mut known, mut exact) = (start, start, 0, 0);
        if let Some(callee) = values[0].as_node().filter(|callee| !callee.fields.is_empty()) {
            position = mix(position, glance(values[0], 0));
            key = mix(key, if callee.is_anchored() { callee.birth.origin } else { callee.birth.site }.into());
        }
        for (index, value) in variables(values).enumerate() {
            let summary = value.summary();
            known = mix(known, (summary.newest.unknown == 0).into());
            exact = mix(exact, summary.exact);
            if !facts.is_widened(index) {
                key = mix(key, summary.skeleton);
                position = mix(position, glance(value, 1));
            }
        }
        let selected = match (&facts.selectors[..], &facts.widened[..]) {
            ([], _) => Selected::new(),
            (selectors, []) => selected(selectors, values, values, store),
            (selectors, _) => {
                let kept = variables(values).enumerate().filter(|(index, _)| !facts.is_widened(*index));
                selected(selectors, values, &kept.map(|kept| kept.1).collect::<Values<'a>>(), store)
            }
        };
        for selection in &selected {
            (key, position) = (mix(key, selection.key), mix(position, selection.position));
        }
        exact = mix(key, exact);
        if self.code.lambdas[lambda].inlining() != Inlining::Auto && facts.restraint == Restraint::None {
            (key, position) = (exact, exact);
        }
        Keys { key, position, entry: mix(key, known), exact, selected }
    }

    pub fn has_selectors_in_cells(&self, lambda: LambdaId) -> bool {
        self.facts.lambdas[lambda]
            .selectors
            .iter()
            .any(|selector| !matches!(selector.path.root, Root::Slot(_)))
    }

    /// Admits a new key at the position of `previous`, or takes what keeps changing out of the key.
    pub fn next_variant(
        &mut self,
        previous: Option<&Variant<'a>>,
        values: &[Value<'a>],
        keys: Keys,
        place: TermId,
    ) -> Outcome<'a, Variant<'a>> {
        let mut variant = Variant { keys, values: values.into(), shapes: 0, selections: 0, growing: 0 };
        let Some(previous) = previous else { return Ok(variant) };
        if previous.keys.key == variant.keys.key {
            return Ok(previous.clone());
        }
        let lambda = lambda_of(values)?;
        let facts = &mut self.facts.lambdas[lambda];
        let pairs = variables(&previous.values)
            .zip(variables(values))
            .map(|(old, new)| (old.summary(), new.summary()));
        let changed: SmallVec<[_; 4]> = (0..)
            .zip(pairs)
            .filter(|(index, (old, new))| old.skeleton != new.skeleton && !facts.is_widened(*index))
            .map(|(index, (old, new))| (index, new.size.cmp(&old.size)))
            .collect();
        (variant.shapes, variant.selections) = (previous.shapes, previous.selections);
        if changed.is_empty() {
            variant.selections += 1;
        } else if !changed.iter().any(|change| change.1.is_lt()) {
            variant.shapes += 1;
            variant.growing =
                if changed.iter().any(|change| change.1.is_gt()) { previous.growing + 1 } else { 0 };
        }
        if variant.growing >= GROWING_IN_A_ROW || variant.shapes > SHAPES_AT_A_POSITION {
            let grows = variant.growing > 0;
            facts.widened.extend(changed.iter().map(|&(index, _)| Widening { index, grows, place }));
            return Err(Stop::Restart);
        }
        if variant.selections > SELECTIONS_AT_A_POSITION {
            let pairs = previous.keys.selected.iter().zip(&variant.keys.selected);
            let changing = facts.selectors.iter_mut().zip(pairs).filter(|(_, (old, new))| old.key != new.key);
            let (counters, others): (Vec<_>, Vec<_>) =
                changing.map(|found| found.0).partition(|selector| selector.role == Role::Counter);
            let retiring = if others.is_empty() { counters } else { others };
            if !retiring.is_empty() {
                retiring.into_iter().for_each(|selector| selector.role = Role::Retired);
                return Err(Stop::Restart);
            }
        }
        Ok(variant)
    }
}
