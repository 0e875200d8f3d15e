//! Calls, returns and helpers. Whatever does not fit the registers passes through the machine's memory, so a
//! function may have any number of parameters and results, and a tail call never moves the stack.

use super::link::Target;
use super::lower::{Lowering, machine_type};
use crate::layout::WORD;
use crate::runtime::{Passing, offset};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    self, AbiParam, BlockArg, BlockCall, ExceptionTableData, ExceptionTableItem, ExtFuncData, ExternalName,
    FuncRef, InstBuilder, Signature, Value,
};
use cranelift_codegen::isa::CallConv;
use residua_core::TypeId;
use residua_ir::{BlockId, FuncId, Function, ValueId};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

pub type Callees = FxHashMap<Target, FuncRef>;

fn in_registers(types: impl Iterator<Item = TypeId>) -> Vec<AbiParam> {
    let mut places = Passing::default();
    types
        .filter(|&ty| places.next(ty) < Passing::REGISTERS)
        .map(|ty| AbiParam::new(machine_type(ty)))
        .collect()
}

fn signature(function: &Function) -> Signature {
    Signature {
        params: in_registers(function.params().iter().map(|&param| function.ty(param))),
        returns: in_registers(function.results.iter().copied()),
        call_conv: CallConv::Tail,
    }
}

impl Lowering<'_> {
    pub fn receive_arguments(&mut self) {
        self.cursor.func.signature = signature(self.function);
        let entry = self.new_block(false);
        let params = self.cursor.func.signature.params.clone();
        let registers = self.append_params(entry, &params);
        self.go_to(entry);
        self.receive(self.function.params(), &registers);
    }

    pub fn return_(&mut self, results: &[ValueId]) {
        let registers = self.send(results);
        self.ins().return_(&registers);
    }

    pub fn tail_call(&mut self, callee: FuncId, args: &[ValueId]) {
        self.check_stack(callee);
        let (callee, registers) = (self.declare_function(callee), self.send(args));
        self.ins().return_call(callee, &registers);
    }

    pub fn call(&mut self, callee: FuncId, args: &[ValueId], returned: BlockId, raised: Option<BlockId>) {
        self.check_stack(callee);
        // Arguments come first: one that dies here may lose its slot to a root.
        let registers = self.send(args);
        let roots = if self.facts.collecting.contains(callee) { self.store_roots_for_call() } else { None };
        let callee = self.declare_function(callee);
        let next = self.new_block(self.flow.cold.contains(returned));
        self.set_target(returned, next);
        let (call, results) = match raised {
            Some(raised) => self.try_call(callee, &registers, next, raised),
            None => {
                let call = self.ins().call(callee, &registers);
                self.ins().jump(next, &[]);
                (call, self.cursor.func.dfg.inst_results(call).into())
            }
        };
        self.attach_roots(call, roots);
        let here = self.current_block();
        self.go_to(next);
        self.receive(&self.function.blocks[returned].params, &results);
        self.go_to(here);
    }

    fn try_call(
        &mut self,
        callee: FuncRef,
        args: &[Value],
        next: ir::Block,
        raised: BlockId,
    ) -> (ir::Inst, SmallVec<[Value; 8]>) {
        let handler = self.target(raised);
        let signature = self.cursor.func.dfg.ext_funcs[callee].signature;
        let returns = self.cursor.func.dfg.signatures[signature].returns.clone();
        let results = self.append_params(next, &returns);
        let dfg = &mut self.cursor.func.dfg;
        let normal =
            BlockCall::new(next, (0..returns.len() as u32).map(BlockArg::TryCallRet), &mut dfg.value_lists);
        let handler = BlockCall::new(handler, [BlockArg::TryCallExn(0)], &mut dfg.value_lists);
        let table = ExceptionTableData::new(signature, normal, [ExceptionTableItem::Default(handler)]);
        let table = dfg.exception_tables.push(table);
        (self.ins().try_call(callee, args, table), results)
    }

    fn append_params(&mut self, block: ir::Block, params: &[AbiParam]) -> SmallVec<[Value; 8]> {
        params.iter().map(|param| self.cursor.func.dfg.append_block_param(block, param.value_type)).collect()
    }

    /// Stores those of `values` that go through memory, and returns the others.
    fn send(&mut self, values: &[ValueId]) -> SmallVec<[Value; 8]> {
        let (mut places, mut area, mut registers) = (Passing::default(), None, SmallVec::new());
        for &id in values {
            match places.next(self.function.ty(id)) {
                ..Passing::REGISTERS => registers.push(self.value(id)),
                place => {
                    let (area, value) = (self.passing_area(&mut area), self.stored_value(id));
                    self.store(value, area, place * WORD);
                }
            }
        }
        registers
    }

    fn receive(&mut self, values: &[ValueId], registers: &[Value]) {
        let (mut places, mut area, mut next_register) = (Passing::default(), None, 0);
        for &id in values {
            let ty = self.function.ty(id);
            let value = match places.next(ty) {
                ..Passing::REGISTERS => {
                    next_register += 1;
                    registers[next_register - 1]
                }
                place => {
                    let area = self.passing_area(&mut area);
                    self.load(machine_type(ty), area, place * WORD)
                }
            };
            self.define(id, value);
        }
    }

    fn passing_area(&mut self, known: &mut Option<Value>) -> Value {
        *known.get_or_insert_with(|| {
            let machine = self.machine();
            self.load(I64, machine, offset::PASSING)
        })
    }

    /// Calls a C function that gives a result of type `ty`.
    pub fn compute_with(&mut self, helper: *const (), args: &[Value], ty: ir::Type) -> Value {
        let call = self.call_c(helper, args, Some(ty));
        self.cursor.func.dfg.first_result(call)
    }

    pub fn call_helper(&mut self, helper: *const (), args: &[Value]) {
        self.call_c(helper, args, None);
    }

    fn call_c(&mut self, helper: *const (), args: &[Value], result: Option<ir::Type>) -> ir::Inst {
        let callee = self.declare(Target::Helper(helper as usize), |func| Signature {
            params: args.iter().map(|&arg| AbiParam::new(func.dfg.value_type(arg))).collect(),
            returns: result.into_iter().map(AbiParam::new).collect(),
            call_conv: CallConv::SystemV,
        });
        self.ins().call(callee, args)
    }

    /// Calls a helper that keeps every register.
    pub fn call_slow_path(&mut self, helper: unsafe extern "C" fn()) -> ir::Inst {
        let callee = self.declare(Target::Helper(helper as usize), |_| Signature::new(CallConv::PreserveAll));
        self.ins().call(callee, &[])
    }

    fn declare_function(&mut self, id: FuncId) -> FuncRef {
        let function = &self.facts.module.functions[id];
        self.declare(Target::Function(id), |_| signature(function))
    }

    fn declare(&mut self, target: Target, signature: impl FnOnce(&ir::Function) -> Signature) -> FuncRef {
        let func = &mut *self.cursor.func;
        *self.callees.entry(target).or_insert_with(|| {
            let signature = signature(func);
            let signature = func.import_signature(signature);
            let name = ExternalName::user(func.declare_imported_user_function(target.name()));
            func.import_function(ExtFuncData { name, signature, colocated: true, patchable: false })
        })
    }
}
