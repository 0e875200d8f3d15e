//! Which exceptions exist at run time. An interpreter's `Return` or `Break` is usually caught before it is
//! ever built, so a handler around a residual call needs no arm for it, and its payload needs no tag.

use crate::attempt::Specializer;
use crate::function::User;
use crate::value::Node;
use residua_core::TypeId;
use residua_core::types::exn;
use rustc_hash::FxHashSet;

pub struct Exceptions {
    /// `None` if a caller can pass any.
    built: Option<FxHashSet<u32>>,
    /// The functions that have left out an arm.
    users: Vec<User>,
}

impl Exceptions {
    pub fn new(are_inputs: bool) -> Self {
        let of_the_runtime = [exn::DIVISION_BY_ZERO, exn::INVALID_ARGUMENT, exn::FAILURE];
        Self { built: (!are_inputs).then(|| of_the_runtime.into_iter().collect()), users: Vec::new() }
    }
}

impl Specializer<'_> {
    /// For each node that the residual builds, or holds as a constant.
    #[inline]
    pub fn note_built(&mut self, node: &Node<'_>) {
        if node.ty == TypeId::EXN
            && let (Some(built), Some(tag)) = (&mut self.exceptions.built, node.tag())
            && built.insert(tag)
        {
            let users = std::mem::take(&mut self.exceptions.users);
            self.invalidate(users);
        }
    }

    /// If not, the current function is generated again as soon as some other exception is built.
    pub fn can_be_raised(&mut self, tag: u32) -> bool {
        let can = self.normalising.is_some()
            || self.facts.all_generic
            || self.exceptions.built.as_ref().is_none_or(|built| built.contains(&tag));
        if !can {
            let user = self.as_user();
            self.exceptions.users.push(user);
        }
        can
    }
}
