//! A function's control-flow graph and dominator tree. Both leave out unreachable blocks.

use crate::graph::{Groups, NONE, SpanningTree};
use crate::{BlockId, Function};
use cranelift_entity::EntityRef;

#[derive(Clone, Debug)]
pub struct Cfg {
    order: Vec<BlockId>,
    positions: Vec<u32>,
    predecessors: Groups<BlockId>,
    tree: SpanningTree<BlockId>,
    tree_numbers: Vec<u32>,
}

impl Cfg {
    pub fn new(function: &Function) -> Self {
        enum Step {
            Enter(BlockId, u32),
            Leave(BlockId),
        }
        let count = function.blocks.len();
        let mut order = Vec::with_capacity(count);
        let mut edges = Vec::with_capacity(2 * count);
        let mut tree = SpanningTree { nodes: Vec::with_capacity(count), parents: Vec::with_capacity(count) };
        let mut tree_numbers = vec![NONE; count];
        let mut stack = Vec::with_capacity(2 * count);
        stack.push(Step::Enter(function.entry, 0));
        while let Some(step) = stack.pop() {
            match step {
                Step::Leave(block) => order.push(block),
                Step::Enter(block, _) if tree_numbers[block.index()] != NONE => {}
                Step::Enter(block, parent) => {
                    let number = tree.nodes.len() as u32;
                    tree_numbers[block.index()] = number;
                    tree.nodes.push(block);
                    tree.parents.push(parent);
                    stack.push(Step::Leave(block));
                    // A successor that does not exist is for the verifier to report.
                    function.blocks[block].end.for_each_successor(|to| {
                        if to.index() < count {
                            edges.push((to.as_u32(), block));
                            stack.push(Step::Enter(to, number));
                        }
                    });
                }
            }
        }
        order.reverse();
        let mut positions = vec![NONE; count];
        order.iter().zip(0..).for_each(|(block, position)| positions[block.index()] = position);
        Self { order, positions, predecessors: Groups::new(count, edges.iter().copied()), tree, tree_numbers }
    }

    /// The reachable blocks in reverse postorder: a block comes after those that dominate it.
    pub fn order(&self) -> &[BlockId] {
        &self.order
    }

    pub fn is_reachable(&self, block: BlockId) -> bool {
        self.positions[block.index()] != NONE
    }

    /// Where a reachable block stands in [`Cfg::order`].
    pub fn position(&self, block: BlockId) -> usize {
        self.positions[block.index()] as usize
    }

    /// One for each edge, so a block may be there twice.
    pub fn predecessors(&self, block: BlockId) -> &[BlockId] {
        self.predecessors.get(block.as_u32())
    }

    /// Every cycle has such an edge, irreducible ones included.
    pub fn is_retreating(&self, from: BlockId, to: BlockId) -> bool {
        self.position(to) <= self.position(from)
    }

    /// Whether a retreating edge leads here.
    pub fn starts_cycle(&self, block: BlockId) -> bool {
        self.predecessors(block).iter().any(|&from| self.is_retreating(from, block))
    }

    pub fn has_cycle(&self) -> bool {
        self.order.iter().any(|&block| self.starts_cycle(block))
    }
}

#[derive(Clone, Debug)]
pub struct Dominators {
    nodes: Vec<Node>,
    preorder: Vec<BlockId>,
}

#[derive(Clone, Copy, Debug)]
struct Node {
    parent: BlockId,
    /// The subtree is `preorder[start..start + size]`.
    start: u32,
    size: u32,
}

impl Dominators {
    pub fn new(cfg: &Cfg) -> Self {
        let number = |block: &BlockId| cfg.tree_numbers[block.index()];
        let idom = cfg.tree.dominators(|block| cfg.predecessors(block).iter().map(number));
        let entry = cfg.order[0];
        let mut nodes = vec![Node { parent: entry, start: NONE, size: 0 }; cfg.positions.len()];
        // `start` is first counted back from the end of the parent's subtree.
        for block in cfg.order[1..].iter().rev() {
            let parent = cfg.tree.nodes[idom[number(block) as usize] as usize];
            let size = nodes[block.index()].size + 1;
            nodes[parent.index()].size += size;
            nodes[block.index()] = Node { parent, start: nodes[parent.index()].size, size };
        }
        nodes[entry.index()] = Node { parent: entry, start: 0, size: cfg.order.len() as u32 };
        let mut preorder = vec![entry; cfg.order.len()];
        for &block in &cfg.order[1..] {
            let parent = nodes[nodes[block.index()].parent.index()];
            let start = parent.start + parent.size - nodes[block.index()].start;
            nodes[block.index()].start = start;
            preorder[start as usize] = block;
        }
        Self { nodes, preorder }
    }

    /// The immediate dominator of a reachable block. The entry has none.
    pub fn parent(&self, block: BlockId) -> Option<BlockId> {
        Some(self.nodes[block.index()].parent).filter(|&parent| parent != block)
    }

    /// A reachable block dominates itself.
    pub fn dominates(&self, above: BlockId, below: BlockId) -> bool {
        let above = self.nodes[above.index()];
        self.nodes[below.index()].start.wrapping_sub(above.start) < above.size
    }

    /// The tree in preorder. As in [`Cfg::order`], only retreating edges lead backward.
    pub fn preorder(&self) -> &[BlockId] {
        &self.preorder
    }

    /// Where a reachable block stands in [`Dominators::preorder`].
    pub fn position(&self, block: BlockId) -> usize {
        self.nodes[block.index()].start as usize
    }

    /// The blocks whose immediate dominator is `block`, in reverse postorder.
    pub fn children(&self, block: BlockId) -> impl Iterator<Item = BlockId> {
        let node = self.nodes[block.index()];
        let mut next = node.start + 1;
        std::iter::from_fn(move || {
            let child = (next < node.start + node.size).then(|| self.preorder[next as usize])?;
            next += self.nodes[child.index()].size;
            Some(child)
        })
    }
}
