//! Which exceptions exist at run time. An interpreter's `Return` or `Break` is usually caught before it is
//! ever built, so a handler around a residual call needs no arm for it, and its payload needs no tag. One
//! that does leave a residual function for such a handler goes as a result instead.

use crate::attempt::Specializer;
use crate::code::{Arms, Atom, Block, Handler, Op, Stmt};
use crate::function::{FunctionId, User};
use crate::machine::{Frame, Next, Outcome, Resume, Stop};
use crate::value::{Node, Value};
use residua_core::TypeId;
use residua_core::types::exn;
use rustc_hash::FxHashSet;

pub struct Exceptions {
    /// `None` if a caller can pass any.
    built: Option<FxHashSet<u32>>,
    /// The functions that have left out an arm.
    users: Vec<User>,
    /// Raised out of a residual function, and awaited around a call of one.
    leaving: FxHashSet<u32>,
    awaited: FxHashSet<u32>,
}

const OF_THE_RUNTIME: [u32; 3] = [exn::DIVISION_BY_ZERO, exn::INVALID_ARGUMENT, exn::FAILURE];
const HANDLERS_EXAMINED: usize = 8;

/// The arms of a handler that raises any other exception again. `slot` is where it finds the exception.
fn only_arms<'a>(handler: &Handler<'a>, slot: usize) -> Option<&'a [(i64, Block<'a>)]> {
    let is_caught = |atom| matches!(atom, Atom::Local(local) if local as usize == slot);
    match handler.raised {
        [
            Stmt {
                op: Op::Switch(on, Arms { cases, default: Some([Stmt { op: Op::Raise(other), .. }]) }),
                ..
            },
        ] if is_caught(*on) && is_caught(*other) => Some(cases),
        _ => None,
    }
}

impl Exceptions {
    pub fn new(are_inputs: bool) -> Self {
        let (users, leaving, awaited) = Default::default();
        Self { built: (!are_inputs).then(|| OF_THE_RUNTIME.into_iter().collect()), users, leaving, awaited }
    }
}

impl<'a> Specializer<'a> {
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

    /// Whether a handler here may catch something that `callee` raises by unwinding.
    pub fn is_handled(&mut self, callee: FunctionId) -> Outcome<'a, bool> {
        // In the entry a handler is probably for errors, which are not worth a test after every call.
        let is_control = self.nesting > 0 || !self.functions[callee].writes.is_empty();
        let mut is_handled = self.m.tries.len() > HANDLERS_EXAMINED;
        for index in (0..self.m.tries.len()).rev().take(HANDLERS_EXAMINED) {
            let arms = match self.m.frames[self.m.tries[index].0 - 1] {
                Frame::Resume(Resume { next: Next::Try(handler), base, top, .. }) => {
                    only_arms(handler, top - base)
                }
                _ => None,
            };
            is_handled |= arms.is_none();
            for tag in arms.unwrap_or_default().iter().map(|arm| arm.0 as u32) {
                if is_control && self.exceptions.awaited.insert(tag) {
                    self.learn_if_returned(tag)?;
                }
                is_handled |= self.can_be_raised(tag);
            }
        }
        Ok(is_handled)
    }

    /// Whether an exception that leaves a residual function does so as its result.
    pub fn is_returned(&mut self, exception: Value<'a>) -> Outcome<'a, bool> {
        let Value::Node(exception) = exception else { return Ok(false) };
        let mut is_returned = false;
        for tag in exception.alternatives().iter().filter_map(|node| node.tag()) {
            if self.exceptions.leaving.insert(tag) {
                self.learn_if_returned(tag)?;
            }
            is_returned |= self.facts.returned_exceptions.contains(&tag);
        }
        Ok(is_returned)
    }

    fn learn_if_returned(&mut self, tag: u32) -> Outcome<'a, ()> {
        let Exceptions { leaving, awaited, .. } = &self.exceptions;
        let is_control = leaving.contains(&tag) && awaited.contains(&tag) && !OF_THE_RUNTIME.contains(&tag);
        let is_news = is_control && !self.facts.all_generic && self.facts.returned_exceptions.insert(tag);
        if is_news { Err(Stop::Restart) } else { Ok(()) }
    }
}
