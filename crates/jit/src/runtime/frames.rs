//! What is known of native frames, by return address: which slots hold live objects, and where exceptions go.
//! Frames are chained through their frame pointers, and a null one ends the chain.

use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{PrimaryMap, entity_impl};
use residua_core::TypeId;
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct RootId(u32);
entity_impl!(RootId);

/// A slot that holds a live value. Call sites share the tails of their lists, so the table stays small.
#[derive(Clone, Copy, PartialEq)]
pub struct Root {
    pub slot: u32,
    pub ty: TypeId,
    pub next: PackedOption<RootId>,
}

#[derive(Clone, Copy)]
pub struct Handler {
    /// From the start of the code.
    pub offset: u32,
    /// From the stack pointer up to the frame pointer.
    pub frame_size: u32,
}

#[derive(Clone, Copy)]
pub struct Site {
    pub roots: PackedOption<RootId>,
    /// From slot 0 up to the frame pointer.
    pub slots_depth: u32,
    pub handler: Option<Handler>,
}

#[derive(Default)]
pub struct Frames {
    /// By the offset of the return address. Calls with neither roots nor a handler are left out.
    pub sites: FxHashMap<u32, Site>,
    pub roots: PrimaryMap<RootId, Root>,
    pub has_handlers: bool,
}

/// The start of a frame.
#[repr(C)]
pub struct Link {
    caller: *const Link,
    return_address: usize,
}

impl Frames {
    /// The frame pointer and the site of each frame above `link`, innermost first.
    ///
    /// # Safety
    /// `link` must belong to a frame on the running call's stack, whose code starts at `code`.
    pub unsafe fn walk(
        &self,
        code: usize,
        mut link: *const Link,
    ) -> impl Iterator<Item = (usize, Option<&Site>)> {
        // Deep stacks repeat themselves.
        let mut last = (0, None);
        std::iter::from_fn(move || {
            // SAFETY: generated code keeps the chain, and `switch::enter` ends it.
            let Link { caller, return_address } = unsafe { link.read() };
            if caller.is_null() {
                return None;
            }
            link = caller;
            if last.0 != return_address {
                last = (return_address, self.sites.get(&((return_address - code) as u32)));
            }
            Some((caller as usize, last.1))
        })
    }

    pub fn roots(&self, site: &Site) -> impl Iterator<Item = &Root> {
        let root = |id: PackedOption<RootId>| id.expand().map(|id| &self.roots[id]);
        std::iter::successors(root(site.roots), move |previous| root(previous.next))
    }

    pub fn held_bytes(&self) -> usize {
        self.sites.capacity() * (size_of::<(u32, Site)>() + 1) + self.roots.len() * size_of::<Root>()
    }
}
