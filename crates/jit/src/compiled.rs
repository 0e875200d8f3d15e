//! A compiled module, with everything that its code refers to.

use crate::code::Code;
use crate::codegen::{self, Image};
use crate::import::Arena;
use crate::layout::Layouts;
use crate::runtime::Frames;
use residua_core::{Constructor, Field, Type, TypeId, Types};
use residua_ir::Module;
use std::fmt;

/// Native code for a module's entry. Any number of threads may call it at once, and dropping it frees it.
pub struct Compiled {
    pub(crate) entry: usize,
    pub(crate) passing_words: usize,
    pub(crate) layouts: Layouts,
    pub(crate) frames: Frames,
    pub(crate) code: Code,
    code_bytes: usize,
    constants: Arena,
    borrowed: Vec<TypeId>,
    types: Types,
    params: Vec<TypeId>,
    result: TypeId,
}

#[derive(Debug)]
pub enum CompileError {
    /// The module breaks a rule of the IR, or Cranelift refused it: a fault in the compiler.
    Invalid(String),
    /// The module is beyond what the back end can hold.
    TooLarge,
    Interrupted,
    /// The system gave no executable memory.
    System(std::io::Error),
}

#[derive(Clone, Debug, Default)]
pub struct Listing {
    pub clif: String,
    pub asm: String,
}

pub fn compile(module: &Module) -> Result<Compiled, CompileError> {
    compile_unless(module, &|| false)
}

/// As [`compile`], but asks `interrupted` before each function, and each piece of a long one.
pub fn compile_unless(module: &Module, interrupted: &dyn Fn() -> bool) -> Result<Compiled, CompileError> {
    let Image { bytes, entry, passing_words, layouts, frames, constants, borrowed } =
        codegen::generate(module, None, interrupted)?;
    let code = Code::new(&bytes).map_err(CompileError::System)?;
    let function = &module.functions[module.entry];
    let &[result] = &function.results[..] else {
        return Err(CompileError::Invalid("the entry must have one result".into()));
    };
    Ok(Compiled {
        entry: code.start() + entry,
        passing_words,
        layouts,
        frames,
        code,
        code_bytes: bytes.len(),
        constants,
        borrowed,
        types: module.types.clone(),
        params: function.params().iter().map(|&param| function.values[param].ty).collect(),
        result,
    })
}

/// The text of what [`compile`] makes.
pub fn listing(module: &Module) -> Result<Listing, CompileError> {
    let mut listing = Listing::default();
    codegen::generate(module, Some(&mut listing), &|| false)?;
    Ok(listing)
}

impl Compiled {
    #[inline]
    pub fn types(&self) -> &Types {
        &self.types
    }

    #[inline]
    pub fn params(&self) -> &[TypeId] {
        &self.params
    }

    #[inline]
    pub fn result(&self) -> TypeId {
        self.result
    }

    /// The size of the machine code.
    pub fn code_bytes(&self) -> usize {
        self.code_bytes
    }

    /// All the memory that dropping this frees: whole code pages, constants, types and tables.
    pub fn held_bytes(&self) -> usize {
        size_of::<Self>()
            + self.code.held_bytes()
            + self.constants.held_bytes()
            + self.layouts.held_bytes()
            + self.frames.held_bytes()
            + size_of_val(&self.params[..])
            + self.types.iter().map(|(_, ty)| type_bytes(ty)).sum::<usize>()
    }

    #[inline]
    pub(crate) fn borrows(&self, ty: TypeId) -> bool {
        self.borrowed.contains(&ty)
    }
}

/// A type is held twice at most: as a definition, and as a key for interning.
fn type_bytes(ty: &Type) -> usize {
    const ALLOCATION: usize = 32;
    let field =
        |field: &Field| size_of::<Field>() + field.name.as_ref().map_or(0, |name| ALLOCATION + name.len());
    let constructor = |constructor: &Constructor| {
        let fields: usize = constructor.fields.iter().map(field).sum();
        size_of::<Constructor>() + 2 * ALLOCATION + constructor.name.len() + fields
    };
    let parts = match ty {
        Type::Data(data) => {
            2 * ALLOCATION + data.name.len() + data.constructors.iter().map(constructor).sum::<usize>()
        }
        _ => 0,
    };
    2 * size_of::<Type>() + parts
}

impl fmt::Debug for Compiled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Compiled").field("code_bytes", &self.code_bytes).finish_non_exhaustive()
    }
}

impl fmt::Display for CompileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(reason) => write!(f, "the residual program is invalid: {reason}"),
            Self::TooLarge => f.write_str("the residual program is too large to compile"),
            Self::Interrupted => f.write_str("compiling was interrupted"),
            Self::System(error) => write!(f, "no memory for native code: {error}"),
        }
    }
}

impl std::error::Error for CompileError {}
