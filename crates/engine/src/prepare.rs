//! `prepare`: a program's static computations as native code, which its specializations then run.

use crate::analyze::known_params;
use crate::cache::Item;
use crate::control::Deadline;
use crate::errors::guarded;
use crate::id::Digest;
use crate::program::{Instance, Subject};
use crate::store::ProgramBody;
use crate::{Control, Engine};
use residua_core::{Ground, Pool, Program};
use residua_jit::{Compiled, Outcome};
use residua_proto::{Error, PrepareParams, PrepareResult};
use residua_specialize::{Budgets, Extension, Statics};
use std::collections::BTreeSet;
use std::sync::Arc;

/// A kernel is compiled in order to run its loops, so little of it is unfolded beforehand.
const KERNEL_BUDGETS: Budgets =
    Budgets { steps: 50_000, memory: 16 << 20, residual_ops: 20_000, unroll_ops: 400 };

pub(crate) struct Prepared {
    pub extension: Extension,
    /// By the number of the kernel.
    code: Vec<Compiled>,
    pub bytes: usize,
}

impl Subject {
    pub fn with_static<'a>(self, names: impl Iterator<Item = &'a str>) -> Self {
        let names: BTreeSet<_> = names.map(String::from).collect();
        Self { static_names: Some(Vec::from_iter(names)), ..self }
    }
}

impl Engine {
    /// Readies a program for many specializations to the same parameters.
    pub fn prepare(&self, params: &PrepareParams, control: &Control) -> Result<PrepareResult, Error> {
        guarded(|| {
            let deadline = self.compile_deadline(control);
            let subject = self.subject(params.program_members(), deadline)?;
            let subject = subject.with_static(params.static_names.iter().map(String::as_str));
            let kernels = self.kernels(&subject, deadline)?;
            let id = identify(Digest::new("prepared").id(subject.source.program_id), &subject).finish();
            let Subject { source, entry, static_names } = subject;
            let body = ProgramBody { entry: Some(entry), static_names, ..ProgramBody::of(&source.text) };
            let warnings = self.record_program(id, source, body)?;
            Ok(PrepareResult { program: id.to_string(), kernels, warnings })
        })
    }

    /// Compiles the subject's kernels, and counts them.
    pub(crate) fn kernels(&self, subject: &Subject, deadline: Deadline) -> Result<u64, Error> {
        let prepared = self.prepared(subject, &*self.instance(subject, deadline)?, deadline)?;
        Ok(prepared.map_or(0, |prepared| prepared.code.len() as u64))
    }

    /// `None` unless the subject is from `prepare`. Like a handle's code, it is made again once evicted.
    pub(crate) fn prepared(
        &self,
        subject: &Subject,
        instance: &Instance,
        deadline: Deadline,
    ) -> Result<Option<Arc<Prepared>>, Error> {
        let Some(names) = &subject.static_names else { return Ok(None) };
        let key = identify(Digest::new("extension").id(subject.source.text.id), subject).finish();
        let _flight = self.state.flights.start(key, deadline)?;
        if let Some(Item::Prepared(prepared)) = self.state.cache.get(key) {
            return Ok(Some(prepared));
        }
        // A program that is too large to analyse has no kernels, and specializes all the same.
        let is_known = known_params(&instance.program, names)?;
        let analysis = residua_analysis::analyze(&instance.program, &is_known, &|| deadline.is_over()).ok();
        let is_static = |term| analysis.as_ref().is_some_and(|analysis| analysis.is_static(term));
        let (mut code, mut ops_left) = (Vec::new(), self.state.limits.compiled_ops);
        let extension = Extension::new(&instance.program, &is_static, &mut |kernel| {
            compile_kernel(kernel, &mut ops_left, deadline).map(|compiled| code.push(compiled)).is_some()
        });
        deadline.check()?;
        let bytes = extension.bytes() + code.iter().map(Compiled::held_bytes).sum::<usize>();
        let prepared = Arc::new(Prepared { extension, code, bytes });
        self.state.cache.insert(key, Item::Prepared(prepared.clone()));
        Ok(Some(prepared))
    }

    /// `None` for whatever stops it, as the specializer then does the work itself.
    pub(crate) fn run_kernel(
        &self,
        prepared: &Prepared,
        number: usize,
        (pool, argument): (&Pool, Ground),
        most_bytes: usize,
        deadline: Deadline,
    ) -> Option<(Pool, Ground)> {
        let (compiled, interrupted) = (&prepared.code[number], &|| deadline.is_over());
        let run = |context: &mut residua_jit::Context| {
            let mut call = context.call(compiled);
            let argument = call.import(compiled.params()[0], pool, argument).ok()?;
            match call.run(&[argument], interrupted).ok()? {
                Outcome::Returned(value) => value.export(most_bytes, interrupted).ok(),
                Outcome::Raised(_) => None,
            }
        };
        self.with_context(|context| Ok(run(context))).ok()?
    }
}

fn identify<'a>(digest: &'a mut Digest, subject: &Subject) -> &'a mut Digest {
    let names = subject.static_names.iter().flatten();
    [&subject.entry].into_iter().chain(names).fold(digest, |digest, name| digest.bytes(name.as_bytes()))
}

/// By the one path to native code, with nothing static. The kernels share one limit on their size.
fn compile_kernel(kernel: &Program, ops_left: &mut u64, deadline: Deadline) -> Option<Compiled> {
    deadline.check().ok()?;
    let (statics, interrupted) = (Statics { pool: &Pool::new(), values: &[None] }, &|| deadline.is_over());
    let residual = residua_specialize::specialize(kernel, statics, KERNEL_BUDGETS, interrupted);
    let mut module = residual.ok()?.module;
    *ops_left = ops_left.checked_sub(residua_ir::Stats::of(&module).residual_ops)?;
    residua_ir::optimize_unless(&mut module, interrupted);
    residua_jit::compile_unless(&module, interrupted).ok()
}
