//! Natural loops, each known by its header. A cycle with several ways in is not one.

use crate::{BlockId, Cfg, Dominators};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

#[derive(Clone, Debug, Default)]
pub struct Loops {
    headers: Vec<BlockId>,
    innermost: SecondaryMap<BlockId, PackedOption<BlockId>>,
    parents: SecondaryMap<BlockId, PackedOption<BlockId>>,
    depths: SecondaryMap<BlockId, u32>,
}

impl Loops {
    pub fn new(cfg: &Cfg, dominators: &Dominators) -> Self {
        let mut loops = Self::default();
        // Leads from a block toward the outermost loop found around it so far.
        let mut outer: SecondaryMap<BlockId, PackedOption<BlockId>> = SecondaryMap::new();
        let mut pending = Vec::new();
        for &header in cfg.order().iter().rev() {
            pending
                .extend(cfg.predecessors(header).iter().filter(|&&from| dominators.dominates(header, from)));
            if pending.is_empty() {
                continue;
            }
            loops.headers.push(header);
            loops.innermost[header] = header.into();
            while let Some(mut block) = pending.pop() {
                while let Some(above) = outer[block].expand() {
                    outer[block] = header.into();
                    block = above;
                }
                if block != header {
                    outer[block] = header.into();
                    if loops.is_header(block) {
                        loops.parents[block] = header.into();
                    } else {
                        loops.innermost[block] = header.into();
                    }
                    pending.extend(cfg.predecessors(block));
                }
            }
        }
        loops.headers.reverse();
        for &header in &loops.headers {
            loops.depths[header] = 1 + loops.parent(header).map_or(0, |parent| loops.depths[parent]);
        }
        loops
    }

    /// A loop comes before those inside it.
    pub fn headers(&self) -> &[BlockId] {
        &self.headers
    }

    pub fn is_header(&self, block: BlockId) -> bool {
        self.innermost(block) == Some(block)
    }

    /// The smallest loop that holds `block`.
    pub fn innermost(&self, block: BlockId) -> Option<BlockId> {
        self.innermost[block].expand()
    }

    /// The smallest loop around the loop `header`.
    pub fn parent(&self, header: BlockId) -> Option<BlockId> {
        self.parents[header].expand()
    }

    /// How many loops hold `block`.
    pub fn depth(&self, block: BlockId) -> u32 {
        self.innermost(block).map_or(0, |header| self.depths[header])
    }
}
