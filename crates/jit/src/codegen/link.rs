//! Joins compiled functions into one image, and records their call sites for the collector and for exceptions.

use super::invalid;
use super::roots::Sites;
use crate::CompileError;
use crate::runtime::{Frames, Handler, MAX_FRAME, Site};
use cranelift_codegen::binemit::Reloc;
use cranelift_codegen::ir::{self, ExternalName, UserExternalName};
use cranelift_codegen::{CompiledCode, FinalizedMachExceptionHandler, FinalizedRelocTarget};
use residua_ir::FuncId;
use rustc_hash::FxHashMap;

const FUNCTION_ALIGNMENT: usize = 32;
const BREAKPOINT: u8 = 0xcc;
/// `jmp *0(%rip)`, which the address follows.
const JUMP_THROUGH_NEXT_WORD: [u8; 6] = [0xff, 0x25, 0, 0, 0, 0];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Target {
    Function(FuncId),
    /// By its address, which may be too far for a call. The call goes to a jump at the end of the image.
    Helper(usize),
}

impl Target {
    pub fn name(self) -> UserExternalName {
        match self {
            Self::Function(id) => UserExternalName::new(0, id.as_u32()),
            Self::Helper(address) => UserExternalName::new(1 + (address >> 32) as u32, address as u32),
        }
    }

    fn named(name: &UserExternalName) -> Self {
        match name.namespace {
            0 => Self::Function(FuncId::from_u32(name.index)),
            high => Self::Helper((high as usize - 1) << 32 | name.index as usize),
        }
    }
}

#[derive(Default)]
pub struct Linker {
    bytes: Vec<u8>,
    offsets: FxHashMap<Target, usize>,
    /// Where a relative address goes, what it leads to, and what to add.
    calls: Vec<(usize, Target, i64)>,
}

impl Linker {
    pub fn add(
        &mut self,
        id: FuncId,
        function: &ir::Function,
        code: &CompiledCode,
        sites: &Sites,
        frames: &mut Frames,
    ) -> Result<(), CompileError> {
        let start = self.bytes.len().next_multiple_of(FUNCTION_ALIGNMENT.max(code.buffer.alignment as usize));
        self.bytes.resize(start, BREAKPOINT);
        self.bytes.extend_from_slice(code.code_buffer());
        self.offsets.insert(Target::Function(id), start);
        for reloc in code.buffer.relocs() {
            let (Reloc::X86CallPCRel4, FinalizedRelocTarget::ExternalName(ExternalName::User(name))) =
                (reloc.kind, &reloc.target)
            else {
                return Err(invalid(format!("unexpected relocation {reloc:?}")));
            };
            let target = Target::named(&function.params.user_named_funcs()[*name]);
            self.calls.push((start + reloc.offset as usize, target, reloc.addend));
        }
        if self.bytes.len() > i32::MAX as usize / 2 {
            return Err(CompileError::TooLarge);
        }
        record_sites(start as u32, code, sites, frames)
    }

    /// The image, and the offset of `entry` in it.
    pub fn finish(mut self, entry: FuncId) -> Result<(Vec<u8>, usize), CompileError> {
        for (at, target, addend) in self.calls {
            let offset = match (self.offsets.get(&target), target) {
                (Some(&offset), _) => offset,
                (None, Target::Helper(address)) => {
                    let offset = self.bytes.len().next_multiple_of(16);
                    self.bytes.resize(offset, BREAKPOINT);
                    self.bytes.extend(JUMP_THROUGH_NEXT_WORD.into_iter().chain(address.to_le_bytes()));
                    self.offsets.insert(target, offset);
                    offset
                }
                (None, Target::Function(id)) => return Err(invalid(format!("{id} was not compiled"))),
            };
            let distance = (offset as i64 + addend - at as i64) as i32;
            self.bytes[at..at + 4].copy_from_slice(&distance.to_le_bytes());
        }
        Ok((self.bytes, self.offsets[&Target::Function(entry)]))
    }
}

/// A call's source location is its index in `sites`.
fn record_sites(
    start: u32,
    code: &CompiledCode,
    sites: &Sites,
    frames: &mut Frames,
) -> Result<(), CompileError> {
    let layout = code.buffer.frame_layout().ok_or_else(|| invalid("a function has no frame layout"))?;
    let frame_size = layout.frame_to_fp_offset;
    if frame_size as usize > MAX_FRAME {
        return Err(CompileError::TooLarge);
    }
    let slots_depth = frame_size - sites.slots.map_or(0, |slots| layout.stackslots[slots].offset);
    let locations = code.buffer.get_srclocs_sorted();
    for call in code.buffer.call_sites() {
        let location = locations.get(locations.partition_point(|location| location.end < call.ret_addr));
        let location = location.filter(|location| location.start < call.ret_addr);
        let roots = location.and_then(|location| sites.roots.get(location.loc.bits() as usize).copied());
        let handler = call.exception_handlers.iter().find_map(|handler| match handler {
            FinalizedMachExceptionHandler::Default(offset) => {
                Some(Handler { offset: start + offset, frame_size })
            }
            _ => None,
        });
        if roots.is_some() || handler.is_some() {
            frames.sites.insert(start + call.ret_addr, Site { roots: roots.into(), slots_depth, handler });
            frames.has_handlers |= handler.is_some();
        }
    }
    Ok(())
}
