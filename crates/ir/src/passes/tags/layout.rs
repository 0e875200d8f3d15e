//! The type that each class of values gets, and its constants in that type.

use super::flow::{Analysis, ELEMENT, is_plain};
use crate::edit::deeper;
use crate::graph::reachable;
use residua_core::{Constructor, Data, DataKind, Datum, DatumId, Field, Ground, Pool, Type, TypeId, Types};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// It has the same constructors and fields, whose types may differ.
    Same,
    /// It carries no information, and is `unit`.
    Void,
    /// It is its one field.
    Unboxed,
    /// It has one constructor, whose tag becomes 0.
    Product,
    /// Its constructors keep their tags.
    Sum,
}

pub struct Layouts<'a> {
    pub analysis: &'a mut Analysis,
    types: &'a mut Types,
    is_changed: Vec<bool>,
    /// `None` while its fields are being laid out.
    layouts: FxHashMap<u32, Option<(Form, TypeId)>>,
    unfilled: Vec<u32>,
    constants: FxHashMap<(DatumId, TypeId), Ground>,
}

impl<'a> Layouts<'a> {
    pub fn new(analysis: &'a mut Analysis, types: &'a mut Types) -> Self {
        let (layouts, constants) = Default::default();
        let mut this =
            Self { analysis, types, is_changed: Vec::new(), layouts, unfilled: Vec::new(), constants };
        let count = this.analysis.classes.len();
        let improved = (0..count as u32).filter(|&root| this.can_improve(root)).collect();
        let mut containers = Vec::new();
        for (class, root) in this.analysis.classes.iter().zip(0..) {
            containers
                .extend(class.slots.values().map(|slot| (this.analysis.partition.find(slot.node), root)));
        }
        this.is_changed = reachable(count, improved, &containers);
        this
    }

    pub fn changes_anything(&self) -> bool {
        self.is_changed.contains(&true)
    }

    fn can_improve(&self, root: u32) -> bool {
        let (class, ty) = (&self.analysis.classes[root as usize], self.analysis.types[root as usize]);
        let loses_fields = |&tag: &u32| self.kept(root, tag).count() < self.types.fields(ty, tag).len();
        match class.built.first() {
            _ if class.is_fixed => false,
            Some(&tag) if class.built.len() == 1 => {
                let can_unbox =
                    self.kept(root, tag).count() <= 1 && !self.is_written(root) && !self.is_recursive_box(ty);
                self.types.constructors(ty).len() > 1 || loses_fields(&tag) || can_unbox
            }
            _ => class.built.iter().any(loses_fields),
        }
    }

    /// Whether an earlier run already found that the box must stay.
    fn is_recursive_box(&self, ty: TypeId) -> bool {
        self.types.data(ty).is_some_and(|data| &*data.name == KNOT)
    }

    fn is_written(&self, root: u32) -> bool {
        let class = &self.analysis.classes[root as usize];
        class.built.iter().any(|&tag| self.kept(root, tag).any(|index| class.slots[&(tag, index)].is_written))
    }

    /// The indices of the fields that carry information to some reader.
    pub fn kept(&self, root: u32, tag: u32) -> impl Iterator<Item = u32> {
        let class = &self.analysis.classes[root as usize];
        (class.slots.range((tag, 0)..=(tag, u32::MAX)))
            .filter(move |(_, slot)| {
                slot.is_read
                    && self.analysis.types[slot.node as usize] != TypeId::UNIT
                    && class.built.contains(&tag)
            })
            .map(|(&(_, index), _)| index)
    }

    pub fn of(&mut self, node: u32) -> (Form, TypeId) {
        let layout = self.lay_out(node);
        while let Some(root) = self.unfilled.pop() {
            self.fill(root);
        }
        layout
    }

    fn lay_out(&mut self, node: u32) -> (Form, TypeId) {
        let root = self.analysis.partition.find(node);
        let (class, old) = (&self.analysis.classes[root as usize], self.analysis.types[root as usize]);
        if is_plain(old) || !self.is_changed[root as usize] {
            return (Form::Same, old);
        }
        if let Type::Array(_) = self.types[old] {
            let element = class.slots[&ELEMENT].node;
            let element = deeper(|| self.lay_out(element)).1;
            return (Form::Same, self.types.intern(Type::Array(element)));
        }
        let layout = match (self.layouts.get(&root), class.built.first().copied()) {
            (Some(&Some(layout)), _) => return layout,
            // A type that contains itself needs a name.
            (Some(None), _) => self.declare(root, Form::Product, Some(KNOT)),
            (None, None) => (Form::Void, TypeId::UNIT),
            _ if class.built.len() > 1 => self.declare(root, Form::Sum, None),
            _ if self.is_written(root) => self.declare(root, Form::Product, None),
            (None, Some(tag)) => {
                self.layouts.insert(root, None);
                let fields: Vec<_> = self.fields(root, tag).iter().map(|field| field.ty).collect();
                match (self.layouts[&root], &fields[..]) {
                    (Some(named), _) => named,
                    (_, []) => (Form::Void, TypeId::UNIT),
                    (_, &[only]) => (Form::Unboxed, only),
                    _ => (Form::Product, self.types.tuple(fields)),
                }
            }
        };
        self.layouts.insert(root, Some(layout));
        layout
    }

    fn declare(&mut self, root: u32, form: Form, name: Option<&str>) -> (Form, TypeId) {
        let old = self.types.data(self.analysis.types[root as usize]).map(|data| data.name.clone());
        let name = name.map(Into::into).or(old.filter(|name| !name.is_empty())).unwrap_or("t".into());
        let kind = if form == Form::Sum { DataKind::Variant } else { DataKind::Record };
        self.unfilled.push(root);
        (form, self.types.declare(Data { kind, name, arguments: Vec::new(), constructors: Vec::new() }))
    }

    fn fields(&mut self, root: u32, tag: u32) -> Vec<Field> {
        let kept: Vec<_> = self.kept(root, tag).collect();
        let field = |index: u32| {
            let slot = self.analysis.classes[root as usize].slots[&(tag, index)];
            let name =
                self.types.fields(self.analysis.types[root as usize], tag)[index as usize].name.clone();
            Field { name, ty: deeper(|| self.lay_out(slot.node)).1, mutable: slot.is_written }
        };
        kept.into_iter().map(field).collect()
    }

    fn fill(&mut self, root: u32) {
        let ((form, ty), old) = (self.lay_out(root), self.analysis.types[root as usize]);
        let built = &self.analysis.classes[root as usize].built;
        let tags: Vec<_> = if form == Form::Sum {
            (0..=*built.last().unwrap_or(&0)).collect()
        } else {
            built.iter().copied().collect()
        };
        let mut constructors = Vec::new();
        for tag in tags {
            let name = match &*self.types.constructors(old)[tag as usize].name {
                _ if form == Form::Product => "".into(),
                "[]" => "Nil".into(),
                "::" => "Cons".into(),
                name => name.into(),
            };
            constructors.push(Constructor { name, fields: self.fields(root, tag) });
        }
        self.types
            .data_mut(ty)
            .into_iter()
            .for_each(|data| data.constructors = std::mem::take(&mut constructors));
    }

    /// Rebuilds the constant data whose type changes. A datum comes after those it refers to.
    pub fn convert_data(&mut self, pool: &mut Pool) {
        for ((id, old), node) in self.analysis.data.clone() {
            let ((form, ty), root) = (self.of(node), self.analysis.partition.find(node));
            if (form, ty) == (Form::Same, old) {
                continue;
            }
            let part = |this: &mut Self, key, ground| {
                this.ground(this.analysis.classes[root as usize].slots[&key].node, ground)
            };
            let ground = match pool[id].clone() {
                Datum::Array(items) => Ground::Ref(
                    pool.push(Datum::Array(items.iter().map(|&item| part(self, ELEMENT, item)).collect())),
                ),
                Datum::Block { tag, fields } => {
                    let kept: Vec<_> = self.kept(root, tag).collect();
                    let fields: Box<[_]> = kept
                        .into_iter()
                        .map(|index| part(self, (tag, index), fields[index as usize]))
                        .collect();
                    match form {
                        Form::Void => Ground::UNIT,
                        Form::Unboxed => fields[0],
                        _ if fields.is_empty() => Ground::Tag(tag),
                        _ => {
                            Ground::Ref(pool.push(Datum::Block {
                                tag: if form == Form::Product { 0 } else { tag },
                                fields,
                            }))
                        }
                    }
                }
                Datum::Text(_) => continue,
            };
            self.constants.insert((id, old), ground);
        }
    }

    /// A constant of the class of `node`, in its new type.
    pub fn ground(&mut self, node: u32, ground: Ground) -> Ground {
        match ground {
            Ground::Tag(_) if self.of(node).0 == Form::Void => Ground::UNIT,
            Ground::Ref(id) => {
                self.constants.get(&(id, self.analysis.types[node as usize])).copied().unwrap_or(ground)
            }
            _ => ground,
        }
    }
}

/// The name of a record that is there only because its type is recursive.
const KNOT: &str = "node";
