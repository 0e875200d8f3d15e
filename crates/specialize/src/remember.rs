//! What each key had to generalise last time. An inner loop is met once for each pass over the loop around
//! it; starting from what it needed before keeps nested loops from costing exponential time.

use crate::attempt::Specializer;
use crate::code::LambdaId;
use crate::facts::{Path, Root};
use crate::join::Shape;
use crate::key::objects_for;
use crate::store::{Access, State};
use crate::value::{Head, Newest, Value, Values};
use bumpalo::Bump;

impl<'a> Specializer<'a> {
    pub fn remember(&mut self, key: Option<u64>, paths: Vec<Path>) {
        if let Some(key) = key.filter(|_| !paths.is_empty()) {
            let remembered = self.remembered.entry(key).or_default();
            for path in paths {
                if !remembered.contains(&path) {
                    remembered.push(path);
                }
            }
        }
    }

    pub fn remember_loop_head(&mut self, lambda: LambdaId, entry: u64) {
        self.meter.lambdas[lambda].heads_loops = true;
        self.loop_heads.insert(entry);
    }

    /// Whether a call like this one was unfolded at some cost, only to be taken back and made a loop.
    #[inline]
    pub fn heads_a_loop(&self, lambda: LambdaId, values: &[Value<'a>]) -> bool {
        self.meter.lambdas[lambda].heads_loops
            && self.loop_heads.contains(&self.keys(lambda, values, &self.m.thread.store).entry)
    }

    /// Puts placeholders where the next join is to make parameters.
    pub fn generalise_as_before(&mut self, key: u64, shape: &mut Shape<'a>) {
        let Some(paths) = self.remembered.get(&key) else { return };
        let objects = objects_for(paths.iter(), &shape.values, &shape.store);
        for path in paths {
            self.meter.steps += 1 + path.steps.len() as u64;
            match path.root {
                Root::Slot(slot) => {
                    if let Some(value) = shape.values.get_mut(slot as usize) {
                        *value = blank(self.arena, *value, &path.steps);
                    }
                }
                Root::Elements(_) => {}
                Root::Cell { site, index } => {
                    for object in objects.iter().filter(|object| object.birth.site == site) {
                        if let Some(State::Virtual(cells, Access::Owned | Access::Borrowed)) =
                            shape.store.state(object)
                            && index < cells.length
                        {
                            shape.store.write(
                                object,
                                index,
                                blank(self.arena, cells.get(index), &path.steps),
                            );
                        }
                    }
                }
            }
        }
    }
}

/// Leaves a structure alone: building it is for the join to decide. A choice keeps what is known of it.
fn blank<'a>(arena: &'a Bump, value: Value<'a>, steps: &[u32]) -> Value<'a> {
    match (value, steps) {
        (Value::Node(node), _) if node.head == Head::Choice => {
            let without_objects = Newest { unknown: 0, object: u32::MAX };
            value.map(arena, without_objects, &mut |leaf| match leaf {
                Value::Unknown(_, ty) => Value::placeholder(ty),
                _ => leaf,
            })
        }
        (Value::Node(_), []) => value,
        (_, []) => Value::placeholder(value.ty()),
        (Value::Node(node), [index, rest @ ..]) if matches!(node.head, Head::Data(_) | Head::Closure(_)) => {
            let mut fields = Values::from_slice(node.fields);
            if let Some(field) = fields.get_mut(*index as usize) {
                *field = blank(arena, *field, rest);
            }
            node.with_fields(arena, &fields)
        }
        _ => value,
    }
}
