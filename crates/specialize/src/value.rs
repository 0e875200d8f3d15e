//! Partly known values. They are immutable and live in an arena; what can change lives in the store.

use crate::code::LambdaId;
use crate::hash::{self, mix};
use bumpalo::Bump;
use cranelift_entity::EntityRef;
use residua_core::{Scalar, TypeId};
use residua_ir::ValueId;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    /// An `int`, `bool`, `char` or `unit`.
    Int(TypeId, i64),
    Float(u64),
    /// Known only at run time, and named by the residual's SSA value.
    Unknown(ValueId, TypeId),
    Text(&'a Text<'a>),
    Node(&'a Node<'a>),
}

pub type Values<'a> = SmallVec<[Value<'a>; 5]>;

/// A string, or bytes that nothing is expected to write.
#[derive(Debug)]
pub struct Text<'a> {
    pub bytes: &'a [u8],
    pub ty: TypeId,
    pub hash: u64,
    /// Whether it comes from the source or the inputs, of which there are only so many.
    pub given: bool,
    pub site: Site,
}

#[derive(Debug)]
pub struct Node<'a> {
    pub head: Head,
    pub ty: TypeId,
    pub fields: &'a [Value<'a>],
    pub summary: Summary,
    pub birth: Birth,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Head {
    Data(u32),
    /// The fields are the captured variables, then the arguments of a partial application.
    Closure(LambdaId),
    /// An array that is empty, or that nothing is expected to write.
    Array,
    /// A reference to an object in the store. The fields are a record's, with `()` for the mutable ones.
    Object {
        id: ObjectId,
        tag: u32,
        length: u32,
    },
    /// One of several nodes: the first field says which of the others.
    Choice,
}

/// Objects are numbered in order of creation, from 1.
pub type ObjectId = u32;

/// For an object or a mutable input, where it was made. For other nodes, where in the static data the
/// program was when it built them. Zero for nowhere in particular.
pub type Site = u32;

#[derive(Clone, Copy, Debug, Default)]
pub struct Birth {
    pub site: Site,
    /// A serial number for inputs and for some nodes built before any dynamic test. There are only so
    /// many of those, so they can tell program points apart. Zero for the others.
    pub origin: u32,
    pub input: bool,
}

/// What keys and joins need to know of a whole value, kept in each node so that neither has to walk it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Summary {
    /// A hash of everything but the scalars.
    pub skeleton: u64,
    /// A hash of everything known.
    pub exact: u64,
    pub size: u32,
    pub newest: Newest,
    /// Whether some structure or text of the static inputs is in it.
    pub has_input: bool,
    /// How deeply choices nest in it.
    pub choice_depth: u8,
}

/// Upper bounds on what a value refers to: all its unknowns and objects have smaller numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Newest {
    pub unknown: u32,
    pub object: ObjectId,
}

impl Newest {
    pub fn max(self, other: Self) -> Self {
        Self { unknown: self.unknown.max(other.unknown), object: self.object.max(other.object) }
    }

    pub fn within(self, bound: Self) -> bool {
        self.unknown <= bound.unknown && self.object <= bound.object
    }

    pub fn is_ground(self) -> bool {
        self == Self::default()
    }
}

const PLACEHOLDER: u32 = u32::MAX - 2;

impl<'a> Value<'a> {
    pub const UNIT: Self = Self::Int(TypeId::UNIT, 0);

    pub fn int(value: i64) -> Self {
        Self::Int(TypeId::INT, value)
    }

    pub fn bool(value: bool) -> Self {
        Self::Int(TypeId::BOOL, value.into())
    }

    pub fn of_scalar(scalar: Scalar, ty: TypeId) -> Self {
        match scalar {
            Scalar::Int(value) => Self::Int(ty, value),
            Scalar::Float(value) => Self::Float(value.to_bits()),
        }
    }

    /// An unknown that no real value equals: the next join turns it into a parameter.
    pub fn placeholder(ty: TypeId) -> Self {
        Self::Unknown(ValueId::from_u32(PLACEHOLDER), ty)
    }

    pub fn is_placeholder(self) -> bool {
        matches!(self, Self::Unknown(id, _) if id.as_u32() == PLACEHOLDER)
    }

    pub fn text(arena: &'a Bump, bytes: &'a [u8], ty: TypeId, given: bool, site: Site) -> Self {
        Self::Text(arena.alloc(Text { bytes, ty, hash: hash::of_bytes(bytes), given, site }))
    }

    pub fn node(arena: &'a Bump, head: Head, ty: TypeId, fields: &'a [Self], birth: Birth) -> Self {
        Self::Node(arena.alloc(Node::new(head, ty, fields, birth)))
    }

    pub fn ty(self) -> TypeId {
        match self {
            Self::Int(ty, _) | Self::Unknown(_, ty) => ty,
            Self::Float(_) => TypeId::FLOAT,
            Self::Text(text) => text.ty,
            Self::Node(node) => node.ty,
        }
    }

    pub fn scalar(self) -> Option<Scalar> {
        match self {
            Self::Int(_, value) => Some(Scalar::Int(value)),
            Self::Float(bits) => Some(Scalar::Float(f64::from_bits(bits))),
            _ => None,
        }
    }

    pub fn as_node(self) -> Option<&'a Node<'a>> {
        match self {
            Self::Node(node) => Some(node),
            _ => None,
        }
    }

    pub fn as_unknown(self) -> Option<ValueId> {
        match self {
            Self::Unknown(id, _) => Some(id),
            _ => None,
        }
    }

    #[inline]
    pub fn summary(self) -> Summary {
        let leaf = |exact| Summary { exact, ..Summary::default() };
        match self {
            Self::Int(_, value) => leaf(mix(1, value as u64)),
            Self::Float(bits) => leaf(mix(1, bits)),
            Self::Unknown(..) => Summary { newest: self.newest(), ..leaf(0) },
            Self::Text(text) => {
                let (size, has_input) = (1 + text.bytes.len() as u32, text.site != 0);
                Summary { skeleton: text.hash, size, has_input, ..leaf(text.hash) }
            }
            Self::Node(node) => node.summary,
        }
    }

    #[inline]
    pub fn newest(self) -> Newest {
        match self {
            Self::Unknown(id, _) => Newest { unknown: id.as_u32() + 1, object: 0 },
            Self::Node(node) => node.summary.newest,
            _ => Newest::default(),
        }
    }

    pub fn is_ground(self) -> bool {
        self.newest().is_ground()
    }

    /// Rebuilds the value with `replace` applied to each unknown and object not within `untouched`.
    pub fn map(self, arena: &'a Bump, untouched: Newest, replace: &mut impl FnMut(Self) -> Self) -> Self {
        self.map_shared(arena, untouched, replace, &mut FxHashMap::default())
    }

    fn map_shared(
        self,
        arena: &'a Bump,
        untouched: Newest,
        replace: &mut impl FnMut(Self) -> Self,
        done: &mut FxHashMap<usize, Self>,
    ) -> Self {
        if self.newest().within(untouched) {
            return self;
        }
        let Some(node) = self.as_node().filter(|node| node.object().is_none()) else { return replace(self) };
        if let Some(&mapped) = done.get(&node.address()) {
            return mapped;
        }
        let fields: Values<'a> = crate::deep(|| {
            node.fields.iter().map(|field| field.map_shared(arena, untouched, replace, done)).collect()
        });
        *done.entry(node.address()).or_insert(node.with_fields(arena, &fields))
    }

    /// Equality of two ground values. Their hashes rule most pairs out, but a match of hashes proves nothing.
    pub fn equals(self, other: Self) -> bool {
        let (mut pending, mut seen) = (vec![(self, other)], FxHashSet::default());
        while let Some((a, b)) = pending.pop() {
            match (a, b) {
                _ if a.is(b) => {}
                (Self::Node(a), Self::Node(b))
                    if (a.summary.exact, a.head, a.fields.len())
                        == (b.summary.exact, b.head, b.fields.len()) =>
                {
                    if seen.insert((a.address(), b.address())) {
                        pending.extend(a.fields.iter().copied().zip(b.fields.iter().copied()));
                    }
                }
                _ => return false,
            }
        }
        true
    }

    /// Equality that looks inside no node.
    pub fn is(self, other: Self) -> bool {
        match (self, other) {
            (Self::Int(_, a), Self::Int(_, b)) => a == b,
            (Self::Float(a), Self::Float(b)) => a == b,
            (Self::Unknown(a, _), Self::Unknown(b, _)) => a == b,
            (Self::Text(a), Self::Text(b)) => {
                std::ptr::eq(a, b) || a.ty == TypeId::STRING && a.hash == b.hash && a.bytes == b.bytes
            }
            (Self::Node(a), Self::Node(b)) => std::ptr::eq(a, b),
            _ => false,
        }
    }
}

impl<'a> Node<'a> {
    pub fn new(head: Head, ty: TypeId, fields: &'a [Value<'a>], birth: Birth) -> Self {
        Self { head, ty, fields, summary: summarise(head, fields, birth), birth }
    }

    pub fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub fn object(&self) -> Option<ObjectId> {
        match self.head {
            Head::Object { id, .. } => Some(id),
            _ => None,
        }
    }

    pub fn tag(&self) -> Option<u32> {
        match self.head {
            Head::Data(tag) | Head::Object { tag, .. } => Some(tag),
            _ => None,
        }
    }

    /// Whether it is one of the finitely many pieces of static data.
    pub fn is_anchored(&self) -> bool {
        self.birth.input || self.birth.origin != 0 && self.summary.newest.is_ground()
    }

    /// The nodes that it may be.
    pub fn alternatives(&'a self) -> SmallVec<[&'a Self; 4]> {
        match self.head {
            Head::Choice => self.fields.iter().filter_map(|field| field.as_node()).collect(),
            _ => smallvec::smallvec![self],
        }
    }

    /// What kind of node this is, apart from its fields.
    pub fn kind(&self) -> u64 {
        mix(head_hash(self.head, self.fields, self.birth), self.ty.index() as u64)
    }

    /// A node of the same kind with other fields, which is no longer a piece of static data.
    pub fn with_fields(&'a self, arena: &'a Bump, fields: &[Value<'a>]) -> Value<'a> {
        if fields.len() == self.fields.len() && fields.iter().zip(self.fields).all(|(a, b)| a.is(*b)) {
            return Value::Node(self);
        }
        let origin = if matches!(self.head, Head::Closure(_)) { self.birth.origin } else { 0 };
        let birth = Birth { site: self.birth.site, origin, input: false };
        Value::node(arena, self.head, self.ty, arena.alloc_slice_copy(fields), birth)
    }
}

fn head_hash(head: Head, fields: &[Value<'_>], birth: Birth) -> u64 {
    match head {
        Head::Data(tag) => mix(2, tag.into()),
        Head::Closure(lambda) => {
            mix(mix(mix(3, lambda.index() as u64), birth.site.into()), fields.len() as u64)
        }
        Head::Array => mix(4, fields.len() as u64),
        Head::Object { tag, length, .. } => mix(mix(5, tag.into()), length.into()),
        Head::Choice => 6,
    }
}

fn summarise(head: Head, fields: &[Value<'_>], birth: Birth) -> Summary {
    let start = head_hash(head, fields, birth);
    let mut whole =
        Summary { skeleton: start, exact: start, size: 1, has_input: birth.input, ..Summary::default() };
    for field in fields {
        let part = field.summary();
        whole.skeleton = mix(whole.skeleton, part.skeleton);
        whole.exact = mix(whole.exact, part.exact);
        whole.size = whole.size.saturating_add(part.size);
        whole.newest = whole.newest.max(part.newest);
        whole.has_input |= part.has_input;
        whole.choice_depth = whole.choice_depth.max(part.choice_depth);
    }
    whole.choice_depth = whole.choice_depth.saturating_add((head == Head::Choice).into());
    let has_identity = match head {
        Head::Object { id, .. } => {
            whole.newest.object = whole.newest.object.max(id + 1);
            true
        }
        Head::Closure(_) => whole.newest.is_ground(),
        _ => birth.input && !fields.is_empty(),
    };
    if has_identity && birth.origin != 0 {
        whole.skeleton = mix(start, birth.origin.into());
        whole.exact = mix(whole.exact, birth.origin.into());
    }
    whole
}
