//! Constructor specialisation. A closure that has to exist at run time becomes a constructor of a new variant
//! type, which keeps its code and its static parts and has fields for the rest. So does a piece of a static
//! syntax tree. Calling the one or matching the other switches over those constructors, and goes on statically.

use crate::attempt::Specializer;
use crate::function::User;
use crate::machine::{Outcome, Stop};
use crate::value::{Birth, Head, Newest, Node, Value, Values};
use cranelift_entity::EntityRef;
use residua_core::{Constructor, Data, DataKind, Program, Type, TypeId, Types};
use residua_ir::{Op, ValueId};
use rustc_hash::{FxHashMap, FxHashSet};

/// The constructors of one type.
#[derive(Default)]
pub struct Family<'a> {
    templates: Vec<Template<'a>>,
    tags: FxHashMap<Vec<u64>, u32>,
    /// How many detailed templates each kind of closure has.
    detailed: FxHashMap<u64, u32>,
    /// The functions that switch over them all.
    users: Vec<User>,
}

struct Template<'a> {
    /// Its unknowns are the fields, by number.
    shape: &'a Node<'a>,
    fields: Vec<TypeId>,
}

/// After this many, a closure keeps only its code: what it captures is growing.
const DETAILED_TEMPLATES: u32 = 4;
const TEMPLATE_NODES: usize = 200;
/// A syntax tree with more pieces at run time is left as data.
const MAX_PIECES: usize = 512;

/// These types, and those of their parts.
pub fn types_within(program: &Program, types: impl Iterator<Item = TypeId>) -> FxHashSet<TypeId> {
    let (mut pending, mut seen) = (Vec::from_iter(types), FxHashSet::default());
    while let Some(ty) = pending.pop() {
        if seen.insert(ty) {
            pending.extend(program.types.element(ty));
            pending
                .extend(program.types.constructors(ty).iter().flat_map(|c| &c.fields).map(|field| field.ty));
        }
    }
    seen
}

/// The variant types whose every value is a piece of the static inputs, and which no caller sees.
pub fn syntax_types(
    program: &Program,
    visible: impl Iterator<Item = TypeId>,
    is_static: impl Fn(TypeId) -> bool,
) -> FxHashSet<TypeId> {
    let seen = types_within(program, visible);
    let is_syntax = |data: &Data| {
        let constructors = &data.constructors;
        data.kind == DataKind::Variant
            && constructors.iter().any(|constructor| !constructor.fields.is_empty())
            && !constructors.iter().any(Constructor::is_mutable)
    };
    let types = program.types.iter().map(|(ty, _)| ty);
    types
        .filter(|&ty| is_static(ty) && !seen.contains(&ty) && program.types.data(ty).is_some_and(is_syntax))
        .collect()
}

/// A template being made.
struct Cut<'a> {
    description: Vec<u64>,
    holes: Values<'a>,
    root: TypeId,
    detailed: bool,
}

impl<'a> Specializer<'a> {
    pub fn has_templates(&self, ty: TypeId) -> bool {
        matches!(self.program.types[ty], Type::Fun(..)) || self.syntax_types.contains(&ty)
    }

    /// The constructor for a node, and the values of its fields.
    pub fn template_of(&mut self, node: &'a Node<'a>) -> (u32, Values<'a>) {
        let is_closure = node.tag().is_none();
        for detailed in [true, false] {
            let detailed = detailed && !self.facts.all_generic && (is_closure || node.birth.input);
            let mut cut = Cut { description: Vec::new(), holes: Values::new(), root: node.ty, detailed };
            let shape = match !is_closure && detailed && !node.fields.is_empty() {
                true => Some(node).filter(|_| self.keep(&mut cut, Value::Node(node))),
                false => None,
            };
            let shape = shape.unwrap_or_else(|| self.cut_node(&mut cut, node));
            let family = self.families.entry(node.ty).or_default();
            if let Some(&tag) = family.tags.get(&cut.description) {
                return (tag, cut.holes);
            }
            if is_closure && detailed {
                let count = family.detailed.entry(node.kind()).or_default();
                if *count == DETAILED_TEMPLATES {
                    continue;
                }
                *count += 1;
            }
            let tag = family.templates.len() as u32;
            family
                .templates
                .push(Template { shape, fields: cut.holes.iter().map(|hole| hole.ty()).collect() });
            family.tags.insert(cut.description, tag);
            if !is_closure && family.templates.len() > MAX_PIECES {
                self.is_spoilt |= self.facts.plain_types.insert(node.ty);
            }
            let users = std::mem::take(&mut family.users);
            self.invalidate(users);
            return (tag, cut.holes);
        }
        (0, Values::new())
    }

    /// Keeps a value whole if it is one of finitely many.
    fn keep(&self, cut: &mut Cut<'a>, value: Value<'a>) -> bool {
        let is_given = match value {
            Value::Text(text) => text.given && text.ty == TypeId::STRING,
            Value::Node(node) => node.is_anchored() || node.fields.is_empty() && node.tag().is_none(),
            _ => false,
        };
        let kept = cut.detailed && is_given && value.is_ground();
        if kept {
            cut.description.extend([1, value.summary().exact]);
        }
        kept
    }

    fn cut_node(&self, cut: &mut Cut<'a>, node: &'a Node<'a>) -> &'a Node<'a> {
        let birth = Birth {
            site: if cut.detailed && node.tag().is_none() { node.birth.site } else { 0 },
            ..Birth::default()
        };
        let head = match node.head {
            Head::Closure(lambda) => [2, lambda.index() as u64],
            _ => [3, node.tag().unwrap_or(0).into()],
        };
        cut.description.extend(head.into_iter().chain([birth.site.into(), node.fields.len() as u64]));
        let fields: Values<'a> =
            node.fields.iter().map(|&field| self.cut(cut, field, node.birth.site != 0)).collect();
        Value::node(self.arena, node.head, node.ty, self.arena.alloc_slice_copy(&fields), birth)
            .as_node()
            .unwrap_or(node)
    }

    /// `in_guest` says that the closure was made for some piece of static data, so that the environment it
    /// captures is probably static in shape.
    fn cut(&self, cut: &mut Cut<'a>, value: Value<'a>, in_guest: bool) -> Value<'a> {
        if self.keep(cut, value) {
            return value;
        }
        if let Value::Node(node @ Node { head: Head::Closure(_) | Head::Data(_), .. }) = value
            && cut.detailed
            && in_guest
            && node.ty != cut.root
            && !node.birth.input
            && cut.description.len() < TEMPLATE_NODES * 4
        {
            return Value::Node(self.cut_node(cut, node));
        }
        cut.description.push(0);
        cut.holes.push(value);
        Value::Unknown(ValueId::new(cut.holes.len() - 1), value.ty())
    }

    /// The original tag of each constructor so far. The current function is redone if there come to be more.
    pub fn template_tags(&mut self, ty: TypeId) -> Vec<Option<u32>> {
        let user = self.as_user();
        let family = self.families.entry(ty).or_default();
        family.users.push(user);
        family.templates.iter().map(|template| template.shape.tag()).collect()
    }

    /// The node that an unknown with constructor `tag` stands for.
    pub fn open_template(&mut self, id: ValueId, ty: TypeId, tag: u32) -> Outcome<'a, Value<'a>> {
        let template = self.families.get(&ty).and_then(|family| family.templates.get(tag as usize));
        let (shape, types) =
            template.map(|found| (found.shape, found.fields.clone())).ok_or(Stop::Impossible)?;
        let field =
            |(index, field)| self.residual(Op::Field { tag, index }, &[Value::Unknown(id, ty)], field);
        let fields: Values<'a> = (0..).zip(types).map(field).collect();
        let mut fill = |hole: Value<'a>| hole.as_unknown().map_or(hole, |index| fields[index.index()]);
        let opened = Value::Node(shape).map(self.arena, Newest::default(), &mut fill);
        for (index, field) in opened.as_node().map_or(&[][..], |node| node.fields).iter().enumerate() {
            if let (Some(id), Some(name)) = (field.as_unknown(), self.field_name(shape, index)) {
                self.m.out.suggest_name(id, name);
            }
        }
        Ok(opened)
    }

    /// Gives up on the syntax types that have many constructors. True if there were any.
    pub fn make_large_families_plain(&mut self) -> bool {
        let large = self
            .families
            .iter()
            .filter(|(ty, family)| self.syntax_types.contains(ty) && family.templates.len() > 16);
        let before = self.facts.plain_types.len();
        self.facts.plain_types.extend(large.map(|(&ty, _)| ty));
        self.facts.plain_types.len() > before
    }

    /// The program's types, with a variant in the place of each that has templates.
    pub fn residual_types(&self) -> Types {
        let mut types = self.program.types.clone();
        for (ty, original) in self.program.types.iter().filter(|&(ty, _)| self.has_templates(ty)) {
            let name = match original {
                Type::Data(data) => format!("{}_piece", data.name.rsplit('.').next().unwrap_or_default()),
                _ => "closure".into(),
            };
            let templates = self.families.get(&ty).map_or(&[][..], |family| &family.templates);
            let constructor = |(tag, template): (usize, &Template<'a>)| {
                let stem = match template.shape.head {
                    Head::Closure(lambda) => {
                        self.code.lambdas[lambda].source.name.as_deref().unwrap_or(&name)
                    }
                    _ => &name,
                };
                Constructor::positional(&constructor_name(stem, tag), template.fields.iter().copied())
            };
            let mut constructors: Vec<_> = templates.iter().enumerate().map(constructor).collect();
            if constructors.is_empty() {
                constructors.push(Constructor::positional(&constructor_name(&name, 0), []));
            }
            types.redefine(
                ty,
                Data { kind: DataKind::Variant, name: name.into(), arguments: Vec::new(), constructors },
            );
        }
        types
    }
}

fn constructor_name(stem: &str, tag: usize) -> String {
    let stem = stem.rsplit('.').next().filter(|stem| stem.starts_with(|c: char| c.is_ascii_alphabetic()));
    let (initial, rest) = stem.unwrap_or("closure").split_at(1);
    format!("{}{rest}_{tag}", initial.to_ascii_uppercase())
}
