//! From a module to machine code.

use crate::import::Arena;
use crate::layout::Layouts;
use crate::runtime::Frames;
use crate::{CompileError, Listing};
use residua_core::TypeId;
use residua_ir::Module;

pub struct Image {
    pub bytes: Vec<u8>,
    pub entry: usize,
    pub passing_words: usize,
    pub layouts: Layouts,
    pub frames: Frames,
    pub constants: Arena,
    pub borrowed: Vec<TypeId>,
}

pub fn generate(_: &Module, _: Option<&mut Listing>) -> Result<Image, CompileError> {
    Err(CompileError::Invalid("there is no code generator yet".into()))
}
