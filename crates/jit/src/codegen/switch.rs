//! Switches: a few comparisons, a jump table where the cases are dense, or a search that leads to those.

use super::control::Destination;
use super::lower::Lowering;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{BlockCall, InstBuilder, JumpTableData, Value};
use residua_core::TypeId;
use residua_ir::{Edge, Op, Terminator, ValueId};

const MAX_COMPARISONS: usize = 3;
const MAX_ENTRIES_PER_RUN: u64 = 8;

/// Consecutive cases that lead the same way.
struct Run<'e> {
    first: i64,
    last: i64,
    edge: &'e Edge,
}

struct Subject {
    id: ValueId,
    /// Known to fit 32 bits.
    is_narrow: bool,
    default: Destination,
}

impl Lowering<'_> {
    pub fn switch<'e>(&mut self, on: ValueId, mut cases: &'e [(i64, Edge)], mut default: &'e Edge) {
        let fallback = &self.function.blocks[default.to];
        if let (Terminator::Unreachable, [], Some(((_, last), others))) =
            (&fallback.end, &fallback.insts[..], cases.split_last())
        {
            (cases, default) = (others, last);
        }
        let mut runs: Vec<Run> = Vec::new();
        for (case, edge) in cases.iter().filter(|(_, edge)| edge != default) {
            match runs.last_mut() {
                Some(run) if run.last + 1 == *case && run.edge == edge => run.last = *case,
                _ => runs.push(Run { first: *case, last: *case, edge }),
            }
        }
        let is_tag = matches!(self.selection.definition(on), Some((Op::Tag, _)));
        let is_narrow = is_tag || self.function.ty(on) == TypeId::CHAR;
        // Whatever is first computed from here on must dominate every comparison.
        self.value(on);
        for &arg in runs.iter().flat_map(|run| &run.edge.args) {
            if self.is_spilled(arg, self.block) {
                self.value(arg);
            }
        }
        let subject = Subject { id: on, is_narrow, default: self.destination(default) };
        self.search(&subject, &runs);
    }

    fn search(&mut self, subject: &Subject, runs: &[Run]) {
        if runs.len() <= MAX_COMPARISONS {
            return self.compare_in_turn(subject, runs);
        }
        if runs[runs.len() - 1].last.abs_diff(runs[0].first) < MAX_ENTRIES_PER_RUN * runs.len() as u64 {
            return self.jump_through_table(subject, runs);
        }
        let (lower, upper) = runs.split_at(runs.len() / 2);
        let (below, above) = (self.new_block(false), self.new_block(false));
        let (on, pivot) = (self.value(subject.id), self.int(upper[0].first));
        let is_above = self.ins().icmp(IntCC::SignedGreaterThanOrEqual, on, pivot);
        self.branch(is_above, &above.into(), &below.into());
        for (block, runs) in [(below, lower), (above, upper)] {
            self.go_to(block);
            self.search(subject, runs);
        }
    }

    fn compare_in_turn(&mut self, subject: &Subject, runs: &[Run]) {
        let Some((run, others)) = runs.split_first() else { return self.jump(&subject.default) };
        let hit = self.destination(run.edge);
        let miss = if others.is_empty() { subject.default.clone() } else { self.new_block(false).into() };
        let misses = if run.first == run.last {
            self.equals_constant(subject.id, run.first, false)
        } else {
            let (distance, span) =
                (self.distance(subject, run.first), self.int(run.last.wrapping_sub(run.first)));
            self.ins().icmp(IntCC::UnsignedGreaterThan, distance, span)
        };
        self.branch(misses, &miss, &hit);
        if !others.is_empty() {
            self.go_to(miss.block);
            self.compare_in_turn(subject, others);
        }
    }

    fn jump_through_table(&mut self, subject: &Subject, runs: &[Run]) {
        let first = if (0..4).contains(&runs[0].first) { 0 } else { runs[0].first };
        let entries = runs[runs.len() - 1].last.abs_diff(first) as i64 + 1;
        let mut index = self.distance(subject, first);
        if !subject.is_narrow || i32::try_from(first).is_err() {
            let entries = self.int(entries);
            index = self.ins().umin(index, entries);
        }
        let mut table = Vec::new();
        for run in runs {
            let destination = self.destination(run.edge);
            while table.len() as u64 <= run.last.abs_diff(first) {
                let is_gap = (table.len() as u64) < run.first.abs_diff(first);
                table.push(self.block_call(if is_gap { &subject.default } else { &destination }));
            }
        }
        let table = JumpTableData::new(self.block_call(&subject.default), &table);
        let (index, table) = (self.ins().ireduce(I32, index), self.cursor.func.create_jump_table(table));
        self.ins().br_table(index, table);
    }

    fn distance(&mut self, subject: &Subject, from: i64) -> Value {
        let on = self.value(subject.id);
        if from == 0 { on } else { self.ins().iadd_imm_s(on, from.wrapping_neg()) }
    }

    fn block_call(&mut self, to: &Destination) -> BlockCall {
        BlockCall::new(to.block, to.args.iter().copied(), &mut self.cursor.func.dfg.value_lists)
    }
}
