//! Sharing large calls. A continuation that is called from two places would double the code at each level,
//! so a call that unfolded to much code goes to a residual function the next time that it is made.

use crate::attempt::Specializer;
use crate::code::LambdaId;
use crate::facts::Root;
use crate::function::FunctionId;
use crate::key::Keys;
use crate::value::Value;
use residua_ir::BlockId;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Copies {
    by_exact_key: FxHashMap<u64, CodeCopy>,
    by_entry_key: FxHashMap<u64, Variants>,
}

/// How many copies there are that differ only in known scalars.
#[derive(Default)]
struct Variants {
    unfolded: u32,
    functions: u32,
}

/// Where code for a call with exactly these known values already is.
struct CodeCopy {
    function: FunctionId,
    version: u32,
    block: BlockId,
}

/// A call that unfolded to more operations than this is not unfolded a second time. Objects that a shared
/// function writes may have to go to the heap, so with objects it takes more.
pub const SHARED_OPS: u64 = 120;
const SHARED_OPS_WITH_OBJECTS: u64 = 2_500;
/// After this many, one function takes the scalars that differ as parameters.
const MAX_VARIANTS: u32 = 2;

impl Copies {
    pub fn count_function(&mut self, keys: &Keys) {
        self.by_entry_key.entry(keys.entry).or_default().functions += 1;
    }
}

impl<'a> Specializer<'a> {
    pub fn note_copy(&mut self, lambda: LambdaId, values: &[Value<'a>], ops: u64, block: BlockId) {
        let has_objects = values.iter().any(|value| value.newest().object != 0);
        if ops > if has_objects { SHARED_OPS_WITH_OBJECTS } else { SHARED_OPS }
            && !self.has_selectors_in_cells(lambda)
        {
            let (function, keys) = (self.m.function, self.keys(lambda, values, &self.m.thread.store));
            let copy = CodeCopy { function, version: self.functions[function].version, block };
            if self.copies.by_exact_key.insert(keys.exact, copy).is_none() {
                let variants = self.copies.by_entry_key.entry(keys.entry).or_default();
                variants.unfolded += 1;
                self.meter.lambdas[lambda].has_variants |= variants.unfolded >= MAX_VARIANTS;
            }
            self.meter.lambdas[lambda].has_copies = true;
        }
    }

    /// Unfolded copies are often what the caller came for, so they count only once the residual is large.
    fn has_enough_variants(&self, keys: &Keys) -> bool {
        let is_large = self.meter.other_ops + self.m.out.ops > self.budgets.residual_ops / 4;
        self.copies.by_entry_key.get(&keys.entry).is_some_and(|variants| {
            variants.functions >= MAX_VARIANTS || is_large && variants.unfolded >= MAX_VARIANTS
        })
    }

    pub fn is_worth_sharing(&self, keys: &Keys) -> bool {
        if self.functions_by_key.contains_key(&keys.exact) || self.has_enough_variants(keys) {
            return true;
        }
        // A residual function that only makes this call is the shared copy itself.
        let only_forwards = self.nesting > 0 && self.m.out.ops == 0 && self.m.at_bottom();
        let is_live = |copy: &CodeCopy| {
            self.functions[copy.function].version == copy.version
                && (copy.function != self.m.function || self.m.out.is_live(copy.block))
        };
        !only_forwards && self.copies.by_exact_key.get(&keys.exact).is_some_and(is_live)
    }

    /// Makes the scalar arguments unknown, but for those in the key.
    pub fn forget_scalars(&mut self, lambda: LambdaId, values: &mut [Value<'a>]) {
        for (slot, value) in (0..).zip(values) {
            let selectors = &self.facts.lambdas[lambda].selectors;
            if value.scalar().is_some() && selectors.iter().all(|at| at.path.root != Root::Slot(slot)) {
                *value = self.forget(*value);
            }
        }
    }

    /// The key of the function that a shared call goes to.
    pub fn shared_key(&self, keys: &Keys) -> u64 {
        let is_own = self.functions_by_key.contains_key(&keys.exact) || !self.has_enough_variants(keys);
        if is_own { keys.exact } else { keys.entry }
    }
}
