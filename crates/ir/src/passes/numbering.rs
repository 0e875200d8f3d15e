//! One number for each value and each result in a module, for analyses that cross functions.

use crate::graph::Partition;
use crate::{FuncId, Function, Module, Terminator, ValueId};
use cranelift_entity::EntityRef;
use residua_core::TypeId;
use std::ops::Range;

/// Functions that tail-call each other must keep the same results, so they share those numbers.
pub struct Numbering {
    values: Vec<u32>,
    results: Vec<u32>,
    pub count: usize,
}

impl Numbering {
    pub fn new(module: &Module) -> Self {
        let mut numbering = Self { values: Vec::new(), results: Vec::new(), count: 0 };
        let mut sharing = Partition::new(module.functions.len());
        for (id, function) in &module.functions {
            numbering.values.push(numbering.count as u32);
            numbering.results.push((numbering.count + function.values.len()) as u32);
            numbering.count += function.values.len() + function.results.len();
            for block in function.blocks.values() {
                if let Terminator::TailCall { callee, .. } = block.end {
                    sharing.join(id.as_u32(), callee.as_u32());
                }
            }
        }
        let shared = module.functions.keys().map(|id| numbering.results[sharing.find(id.as_u32()) as usize]);
        numbering.results = shared.collect();
        numbering
    }

    pub fn value(&self, function: FuncId, value: ValueId) -> u32 {
        self.values[function.index()] + value.as_u32()
    }

    pub fn values(&self, id: FuncId, function: &Function) -> Range<usize> {
        let start = self.values[id.index()] as usize;
        start..start + function.values.len()
    }

    pub fn result(&self, function: FuncId, position: usize) -> u32 {
        self.results[function.index()] + position as u32
    }

    /// Visits each pair of which an edge, a call or a return copies the first to the second.
    pub fn for_each_copy(&self, module: &Module, mut visit: impl FnMut(u32, u32)) {
        for (id, function) in &module.functions {
            for block in function.blocks.values() {
                for edge in block.end.edges() {
                    for (&arg, &param) in edge.args.iter().zip(&function.blocks[edge.to].params) {
                        visit(self.value(id, arg), self.value(id, param));
                    }
                }
                self.for_each_call_copy(module, id, &block.end, &mut visit);
            }
        }
    }

    /// As [`Numbering::for_each_copy`], for one call or return in function `id`.
    pub fn for_each_call_copy(
        &self,
        module: &Module,
        id: FuncId,
        end: &Terminator,
        mut visit: impl FnMut(u32, u32),
    ) {
        if let Some(callee) = end.callee() {
            for (&arg, &param) in end.operands().iter().zip(module.functions[callee].params()) {
                visit(self.value(id, arg), self.value(callee, param));
            }
        }
        match *end {
            Terminator::Call { callee, returned, .. } => {
                for (at, &param) in module.functions[id].blocks[returned].params.iter().enumerate() {
                    visit(self.result(callee, at), self.value(id, param));
                }
            }
            Terminator::Return(ref values) => {
                for (at, &value) in values.iter().enumerate() {
                    visit(self.value(id, value), self.result(id, at));
                }
            }
            _ => {}
        }
    }

    /// The type behind each number.
    pub fn types(&self, module: &Module) -> Vec<TypeId> {
        let of = |function: &'_ Function| {
            function.values.values().map(|value| value.ty).chain(function.results.clone()).collect::<Vec<_>>()
        };
        module.functions.values().flat_map(of).collect()
    }
}
