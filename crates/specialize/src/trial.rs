//! Trying whether static structure can be kept apart rather than merged.
//!
//! A join builds on the heap what differs too much between its paths. If that held pieces of the static
//! inputs and is looked into later, some interpreting is left for run time: a machine's stack of pending
//! work, or an environment that gained a name on one branch. Keeping such paths apart may remove it, or may
//! multiply the code for nothing. So it is tried under a tight budget, with the residual so far in hand.

use crate::Residual;
use residua_ir::Stats;

/// What an attempt on trial may use before it is given up.
#[derive(Clone, Copy)]
pub struct Limits {
    pub ops: u64,
    pub steps: u64,
}

pub struct Trial {
    pub best: Residual,
    best_size: u64,
    most_ops: u64,
    last_step: u64,
    rounds: u32,
}

const GROWTH: u64 = 4;
const SMALL_OPS: u64 = 300;
const EFFORT: u64 = 16;
const SMALL_STEPS: u64 = 30_000;
const ROUNDS: u32 = 8;

fn size(residual: &Residual) -> u64 {
    Stats::of(&residual.module).residual_ops
}

impl Trial {
    pub fn against(first: Residual) -> Self {
        let (best_size, last_step) = (size(&first), first.steps * EFFORT + SMALL_STEPS);
        Self { best: first, best_size, most_ops: best_size * GROWTH + SMALL_OPS, last_step, rounds: 0 }
    }

    /// Takes a residual that interprets nothing, or else the smaller. False when the trial is over.
    pub fn offer(&mut self, residual: Residual, still_interprets: bool) -> bool {
        let size = size(&residual);
        if size <= if still_interprets { self.best_size } else { self.most_ops } {
            (self.best, self.best_size) = (residual, size);
        }
        self.rounds += 1;
        still_interprets && self.rounds < ROUNDS
    }

    /// `slack` is for code that is made and then rolled back.
    pub fn limits(&self, steps: u64, slack: u64) -> Limits {
        Limits { ops: self.most_ops.saturating_add(slack), steps: self.last_step.saturating_sub(steps) }
    }
}
