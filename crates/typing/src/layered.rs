//! An arena that continues another, so that every program shares the prelude's without copying it.

use cranelift_entity::EntityRef;
use std::marker::PhantomData;

pub struct Layered<'base, K, V> {
    base: &'base [V],
    own: Vec<V>,
    keys: PhantomData<K>,
}

impl<K, V> Default for Layered<'_, K, V> {
    fn default() -> Self {
        Self { base: &[], own: Vec::new(), keys: PhantomData }
    }
}

impl<K: EntityRef, V> Layered<'_, K, V> {
    /// A new layer on this one, which must itself be the bottom layer.
    pub fn extend(&self, capacity: usize) -> Layered<'_, K, V> {
        Layered { base: &self.own, own: Vec::with_capacity(capacity), keys: PhantomData }
    }

    pub fn push(&mut self, value: V) -> K {
        self.own.push(value);
        K::new(self.len() - 1)
    }

    pub fn len(&self) -> usize {
        self.base.len() + self.own.len()
    }

    /// Whether `key` belongs to this layer, and so to the user's program.
    pub fn owns(&self, key: K) -> bool {
        key.index() >= self.base.len()
    }

    pub fn own_keys(&self) -> impl Iterator<Item = K> + use<K, V> {
        (self.base.len()..self.len()).map(K::new)
    }

    /// Values that were pushed one after another.
    pub fn run(&self, first: K, count: usize) -> &[V] {
        match first.index().checked_sub(self.base.len()) {
            Some(start) => &self.own[start..start + count],
            None => &self.base[first.index()..first.index() + count],
        }
    }

    pub fn bytes(&self) -> usize {
        self.own.capacity() * size_of::<V>()
    }
}

impl<K: EntityRef, V> std::ops::Index<K> for Layered<'_, K, V> {
    type Output = V;

    #[inline]
    fn index(&self, key: K) -> &V {
        self.base.get(key.index()).unwrap_or_else(|| &self.own[key.index() - self.base.len()])
    }
}

/// Only this layer's own values can be changed.
impl<K: EntityRef, V> std::ops::IndexMut<K> for Layered<'_, K, V> {
    #[inline]
    fn index_mut(&mut self, key: K) -> &mut V {
        &mut self.own[key.index() - self.base.len()]
    }
}
