//! From a module to machine code.
//!
//! Cranelift runs without its optimiser. The IR's passes have done that work, and its time is then close to
//! linear in the size of a function. So the choice of instructions and the order of blocks are made here.

mod arithmetic;
mod calls;
mod control;
mod division;
mod facts;
mod link;
mod lower;
mod objects;
mod roots;
mod selection;
mod sequences;
mod switch;

use crate::import::{Arena, Imported};
use crate::layout::Layouts;
use crate::runtime::Frames;
use crate::{CompileError, Listing};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use facts::ModuleFacts;
use link::Linker;
use residua_core::TypeId;
use residua_ir::Module;
use std::borrow::Cow;
use std::cell::Cell;
use std::fmt::{Display, Write};
use std::sync::OnceLock;

/// A thread keeps Cranelift's buffers between compilations, unless a function larger than this has grown them.
const MAX_KEPT_INSTRUCTIONS: usize = 10_000;

/// Code that can run at any address, and what it refers to.
pub struct Image {
    pub bytes: Vec<u8>,
    pub entry: usize,
    pub passing_words: usize,
    pub layouts: Layouts,
    pub frames: Frames,
    pub constants: Arena,
    pub borrowed: Vec<TypeId>,
}

/// What the functions of a module add to as they are lowered.
#[derive(Default)]
struct Tables {
    constants: Arena,
    imported: Imported,
    frames: Frames,
}

pub fn generate(
    module: &Module,
    mut listing: Option<&mut Listing>,
    interrupted: &dyn Fn() -> bool,
) -> Result<Image, CompileError> {
    thread_local!(static CONTEXT: Cell<Option<Box<cranelift_codegen::Context>>> = const { Cell::new(None) });

    residua_ir::verify(module).map_err(invalid)?;
    let module = residua_ir::for_native_code(module);
    if let Cow::Owned(changed) = &module {
        residua_ir::verify(changed).map_err(invalid)?;
    }
    let (module, isa) = (&*module, host()?);
    let facts = ModuleFacts::new(module, isa.has_round());
    let mut tables = Tables::default();
    let mut linker = Linker::default();
    let mut context = CONTEXT.take().unwrap_or_else(|| Box::new(cranelift_codegen::Context::new()));
    let mut largest = 0;
    for &id in &facts.functions {
        if interrupted() {
            return Err(CompileError::Interrupted);
        }
        context.clear();
        context.set_disasm(listing.is_some());
        let sites = lower::function(&facts, id, &mut tables, &mut context.func)?;
        largest = largest.max(context.func.dfg.num_insts());
        let name = &module.functions[id].name;
        if let Some(listing) = &mut listing {
            _ = writeln!(listing.clif, "; {id} {name}\n{}", context.func);
        }
        context
            .compile(&**isa, &mut Default::default())
            .map_err(|error| invalid(format!("{:?}", error.inner)))?;
        let code = context.take_compiled_code().ok_or(CompileError::TooLarge)?;
        if let (Some(listing), Some(text)) = (&mut listing, &code.vcode) {
            _ = writeln!(listing.asm, "; {id} {name}\n{text}");
        }
        linker.add(id, &context.func, &code, &sites, &mut tables.frames)?;
    }
    if largest <= MAX_KEPT_INSTRUCTIONS {
        CONTEXT.set(Some(context));
    }
    let (bytes, entry) = linker.finish(facts.functions[0])?;
    let ModuleFacts { layouts, borrowed, passing_words, .. } = facts;
    let Tables { constants, frames, .. } = tables;
    Ok(Image { bytes, entry, passing_words, layouts, frames, constants, borrowed })
}

fn invalid(reason: impl Display) -> CompileError {
    CompileError::Invalid(reason.to_string())
}

fn host() -> Result<&'static OwnedTargetIsa, CompileError> {
    static HOST: OnceLock<Result<OwnedTargetIsa, String>> = OnceLock::new();
    let isa = HOST.get_or_init(|| {
        let mut flags = settings::builder();
        for (name, value) in [
            ("opt_level", "none"),
            ("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }),
            ("enable_pinned_reg", "true"),
            ("preserve_frame_pointers", "true"),
            ("unwind_info", "false"),
        ] {
            flags.set(name, value).map_err(|error| error.to_string())?;
        }
        cranelift_native::builder()?.finish(settings::Flags::new(flags)).map_err(|error| error.to_string())
    });
    isa.as_ref().map_err(invalid)
}
