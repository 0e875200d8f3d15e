//! One cache for all that can be made again, bounded by the bytes it holds. The least recently used go
//! first. Items are reference-counted, so native code that is evicted lasts until its calls have ended.

use crate::function::Function;
use crate::id::Id;
use crate::lock;
use crate::prepare::Prepared;
use crate::program::{Defined, Instance, Source};
use crate::store::Record;
use hashlink::LinkedHashMap;
use residua_proto::Stats;
use std::collections::HashMap;
use std::sync::{Arc, Mutex};

/// A slot's node, its share of the two tables at their emptiest, and the allocator's headers.
const SLOT_BYTES: usize = 256;

#[derive(Clone)]
pub(crate) enum Item {
    /// By the hash of its text.
    Source(Arc<Source>),
    /// By program id.
    Defined(Arc<Defined>),
    /// By text and entry.
    Instance(Arc<Instance>),
    /// By text, entry and static names.
    Prepared(Arc<Prepared>),
    /// By handle.
    Function(Function),
    /// By handle.
    Released(Arc<Record>),
    /// The handle of a `specialize` request, by the hash of the request's very bytes.
    Alias(Id),
}

pub(crate) struct Cache {
    most_bytes: usize,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    /// The least recently used first.
    items: LinkedHashMap<Id, Item>,
    /// How many items hold each part, by its address. A part is counted once, however many do.
    holders: HashMap<usize, usize>,
    bytes: usize,
    functions: u64,
    programs: u64,
    code_bytes: u64,
    evictions: u64,
}

impl Item {
    /// The address and size of each allocation that it keeps alive. They stay the same while it lives.
    fn parts(&self) -> Vec<(usize, usize)> {
        fn part<T>(shared: &Arc<T>, bytes: usize) -> (usize, usize) {
            (Arc::as_ptr(shared).addr(), size_of::<T>() + bytes)
        }
        let (mut parts, record) = match self {
            Self::Source(source) => (vec![part(source, source.bytes)], Some(&source.text)),
            Self::Defined(defined) => {
                let source = &defined.source;
                (vec![part(defined, 0), part(source, source.bytes)], Some(&defined.record))
            }
            Self::Instance(instance) => (vec![part(instance, instance.bytes)], None),
            Self::Prepared(prepared) => (vec![part(prepared, prepared.bytes)], None),
            Self::Function(Function { record, native }) => (vec![part(native, native.bytes)], Some(record)),
            Self::Released(record) => (Vec::new(), Some(record)),
            Self::Alias(_) => (Vec::new(), None),
        };
        let records = record.into_iter().flat_map(|record| [record].into_iter().chain(&record.text));
        parts.extend(records.map(|record| part(record, record.bytes())));
        parts
    }
}

impl Cache {
    pub fn new(most_bytes: usize) -> Self {
        Self { most_bytes, contents: Mutex::default() }
    }

    #[inline]
    pub fn get(&self, key: Id) -> Option<Item> {
        lock(&self.contents).items.to_back(&key).cloned()
    }

    #[inline]
    pub fn function(&self, handle: Id) -> Option<Function> {
        match self.get(handle)? {
            Item::Function(function) => Some(function),
            _ => None,
        }
    }

    /// Whether it was kept: one that is larger than the whole cache is not.
    pub fn insert(&self, key: Id, item: Item) -> bool {
        if SLOT_BYTES + item.parts().iter().map(|(_, bytes)| bytes).sum::<usize>() > self.most_bytes {
            return false;
        }
        let mut contents = lock(&self.contents);
        contents.count_in(&item);
        let mut gone = Vec::from_iter(contents.items.insert(key, item));
        gone.iter().for_each(|replaced| contents.count_out(replaced));
        while contents.bytes > self.most_bytes
            && let Some((_, oldest)) = contents.items.pop_front()
        {
            contents.count_out(&oldest);
            contents.evictions += 1;
            gone.push(oldest);
        }
        // Freeing code takes system calls, which no other request should wait for.
        drop(contents);
        true
    }

    pub fn stats(&self) -> Stats {
        let contents = lock(&self.contents);
        Stats {
            cached_functions: contents.functions,
            code_bytes: contents.code_bytes,
            cached_programs: contents.programs,
            cache_bytes: contents.bytes as u64,
            evictions: contents.evictions,
            ..Stats::default()
        }
    }
}

impl Contents {
    fn count_in(&mut self, item: &Item) {
        self.bytes += SLOT_BYTES;
        for (address, bytes) in item.parts() {
            let holders = self.holders.entry(address).or_default();
            *holders += 1;
            self.bytes += if *holders == 1 { bytes } else { 0 };
        }
        self.count_kind(item, 1);
    }

    fn count_out(&mut self, item: &Item) {
        self.bytes -= SLOT_BYTES;
        for (address, bytes) in item.parts() {
            match self.holders.get_mut(&address) {
                Some(holders @ 2..) => *holders -= 1,
                _ => {
                    self.holders.remove(&address);
                    self.bytes -= bytes;
                }
            }
        }
        self.count_kind(item, -1);
    }

    fn count_kind(&mut self, item: &Item, change: i64) {
        match item {
            Item::Function(function) => {
                self.functions = self.functions.saturating_add_signed(change);
                let code_bytes = function.native.compiled.code_bytes() as i64;
                self.code_bytes = self.code_bytes.saturating_add_signed(change * code_bytes);
            }
            Item::Source(_) => self.programs = self.programs.saturating_add_signed(change),
            _ => {}
        }
    }
}
