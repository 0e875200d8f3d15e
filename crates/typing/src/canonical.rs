//! The bytes that a program's id is the hash of: its surface tree without positions, with each of its own
//! variables known by where it is bound, and then the names that callers use.

use crate::infer::Resolution;
use crate::lower::Entry;
use residua_syntax::ast::{Pattern, Tree};
use std::hash::{Hash, Hasher};

pub fn canonical_bytes(ast: &Tree, resolution: &Resolution, entries: &[Entry]) -> Box<[u8]> {
    let mut out = Bytes(Vec::with_capacity(8 * (ast.exprs.len() + ast.patterns.len())));
    [ast.exprs.len(), ast.patterns.len(), ast.types.len(), ast.items.len()]
        .iter()
        .for_each(|count| count.hash(&mut out));
    for (id, (expr, _)) in &ast.exprs {
        match resolution.uses[id].expand() {
            Some(binder) => (true, binder).hash(&mut out),
            None => (false, expr).hash(&mut out),
        }
    }
    for (id, (pattern, _)) in &ast.patterns {
        match pattern {
            Pattern::Var(_) => (true, resolution.repeats[id].expand()).hash(&mut out),
            _ => (false, pattern).hash(&mut out),
        }
    }
    ast.types.values().for_each(|ty| ty.hash(&mut out));
    ast.items.values().for_each(|item| item.hash(&mut out));
    ast.top_level.hash(&mut out);
    for entry in entries {
        (&entry.name, resolution.binders.get(&entry.var), &entry.parameters).hash(&mut out);
    }
    out.0.into()
}

/// Keeps what it is given. Integers are written as varints, so the bytes are the same on every platform.
struct Bytes(Vec<u8>);

impl Hasher for Bytes {
    fn finish(&self) -> u64 {
        self.0.len() as u64
    }

    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn write_u64(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
    }

    fn write_u32(&mut self, value: u32) {
        self.write_u64(value.into());
    }

    fn write_usize(&mut self, value: usize) {
        self.write_u64(value as u64);
    }
}
