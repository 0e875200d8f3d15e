//! How values of each type sit in memory. Every value is one word, and objects carry no type: whoever reads one
//! knows it already. See docs/runtime.md.

use cranelift_entity::PrimaryMap;
use residua_core::{Constructor, Type, TypeId, Types};

pub const WORD: usize = 8;

/// A sequence is its length, the address of its elements, and then the elements unless they are borrowed.
/// A word may be read from where inline elements start, even if there are none.
pub mod sequence {
    use super::WORD;

    pub const LENGTH: usize = 0;
    pub const ELEMENTS: usize = WORD;
    pub const HEADER: usize = 2 * WORD;
    /// No heap holds more, and sizes up to here cannot overflow.
    pub const MAX_LENGTH: usize = 1 << 44;

    static EMPTY: [usize; 3] = [0, WORD, 0];

    /// Stands for an unused sequence, so that any sequence's header may be read early.
    pub fn empty() -> usize {
        EMPTY.as_ptr() as usize
    }

    pub fn size(length: usize, width: usize) -> usize {
        HEADER + (length.min(MAX_LENGTH) * width).next_multiple_of(WORD)
    }
}

pub enum Layout {
    /// A number, or the tag of a variant that has no fields.
    Immediate,
    Sequence {
        /// Bytes an element.
        width: usize,
        /// The elements' type, if they are addresses.
        traced: Option<TypeId>,
    },
    /// Just one constructor has fields, so its objects need no tag. The others are their tags, which are
    /// below any address.
    Untagged { tag: u32, constructors: u32, object: Object },
    /// Every value is the address of its tag, and any fields follow that.
    Tagged(Box<[Object]>),
}

pub struct Object {
    pub words: u32,
    /// Which of its words are addresses, and of what.
    pub traced: Box<[(u32, TypeId)]>,
}

pub struct Layouts {
    layouts: PrimaryMap<TypeId, Layout>,
    /// 0, 1, 2…: the objects of tagged constructors without fields.
    tags: Box<[u64]>,
}

impl Layouts {
    pub fn new(types: &Types) -> Self {
        let is_traced: PrimaryMap<TypeId, bool> = (types.iter())
            .map(|(id, _)| types.element(id).is_some() || types.constructors(id).iter().any(has_fields))
            .collect();
        let object = |constructor: &Constructor, first: u32| Object {
            words: first + constructor.fields.len() as u32,
            traced: (first..)
                .zip(&constructor.fields)
                .map(|(at, f)| (at, f.ty))
                .filter(|f| is_traced[f.1])
                .collect(),
        };
        let mut most_tags = 0;
        let layouts = types.iter().map(|(id, ty)| match ty {
            Type::Data(data) => {
                let mut boxed = (0..).zip(&data.constructors).filter(|(_, c)| has_fields(c));
                match (boxed.next(), boxed.next()) {
                    (None, _) => Layout::Immediate,
                    (Some((tag, only)), None) => Layout::Untagged {
                        tag,
                        constructors: data.constructors.len() as u32,
                        object: object(only, 0),
                    },
                    _ => {
                        most_tags = most_tags.max(data.constructors.len() as u64);
                        Layout::Tagged(data.constructors.iter().map(|c| object(c, 1)).collect())
                    }
                }
            }
            _ => types.element(id).map_or(Layout::Immediate, |element| Layout::Sequence {
                width: if matches!(element, TypeId::CHAR | TypeId::BOOL | TypeId::UNIT) { 1 } else { WORD },
                traced: is_traced[element].then_some(element),
            }),
        });
        Self { layouts: layouts.collect(), tags: (0..most_tags).collect() }
    }

    pub fn get(&self, ty: TypeId) -> Option<&Layout> {
        self.layouts.get(ty)
    }

    /// Whether values of `ty` can be addresses.
    pub fn is_traced(&self, ty: TypeId) -> bool {
        !matches!(self[ty], Layout::Immediate)
    }

    /// Bytes an element of sequence type `ty`.
    pub fn width(&self, ty: TypeId) -> usize {
        if let Layout::Sequence { width, .. } = self[ty] { width } else { WORD }
    }

    /// The offset of the first field in objects of `ty`.
    pub fn fields_offset(&self, ty: TypeId) -> usize {
        if matches!(self[ty], Layout::Tagged(_)) { WORD } else { 0 }
    }

    /// The value of a constructor without fields.
    pub fn constant(&self, ty: TypeId, tag: u32) -> u64 {
        match self[ty] {
            Layout::Tagged(_) => &raw const self.tags[tag as usize] as u64,
            _ => tag.into(),
        }
    }

    /// A filler that the collector passes over.
    pub fn unused(&self, ty: TypeId) -> u64 {
        match self[ty] {
            Layout::Sequence { .. } => sequence::empty() as u64,
            Layout::Tagged(_) => self.constant(ty, 0),
            _ => 0,
        }
    }

    /// Whether `word` is the filler of a tagged type, or a constructor of it without fields.
    pub fn is_bare_tag(&self, word: u64) -> bool {
        self.tags.as_ptr_range().contains(&(word as *const u64))
    }

    pub fn held_bytes(&self) -> usize {
        let object = |object: &Object| size_of::<Object>() + size_of_val(&*object.traced);
        let objects = self.layouts.values().map(|layout| match layout {
            Layout::Untagged { object: only, .. } => object(only),
            Layout::Tagged(objects) => objects.iter().map(object).sum(),
            _ => 0,
        });
        self.layouts.len() * size_of::<Layout>() + objects.sum::<usize>() + size_of_val(&*self.tags)
    }
}

impl std::ops::Index<TypeId> for Layouts {
    type Output = Layout;

    fn index(&self, ty: TypeId) -> &Layout {
        &self.layouts[ty]
    }
}

fn has_fields(constructor: &Constructor) -> bool {
    !constructor.fields.is_empty()
}
