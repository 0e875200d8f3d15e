//! Directed graphs over small integers, and their dominators. Blocks, values and functions all form one.

/// No node.
pub(crate) const NONE: u32 = u32::MAX;

/// A list of items for each key, in two allocations.
#[derive(Clone, Debug, Default)]
pub(crate) struct Groups<T> {
    starts: Vec<u32>,
    items: Vec<T>,
}

impl<T: Copy> Groups<T> {
    /// Items keep their order within a group.
    pub fn new(keys: usize, pairs: impl DoubleEndedIterator<Item = (u32, T)> + Clone) -> Self {
        let mut starts = vec![0; keys + 1];
        let mut items: Vec<T> = pairs.clone().map(|(_, item)| item).collect();
        pairs.clone().for_each(|(key, _)| starts[key as usize] += 1);
        for key in 1..=keys {
            starts[key] += starts[key - 1];
        }
        for (key, item) in pairs.rev() {
            starts[key as usize] -= 1;
            items[starts[key as usize] as usize] = item;
        }
        Self { starts, items }
    }

    pub fn get(&self, key: u32) -> &[T] {
        &self.items[self.starts[key as usize] as usize..self.starts[key as usize + 1] as usize]
    }
}

/// A depth-first spanning tree, with nodes numbered in preorder.
#[derive(Clone, Debug, Default)]
pub(crate) struct SpanningTree<T> {
    pub nodes: Vec<T>,
    pub parents: Vec<u32>,
}

impl<T: Copy> SpanningTree<T> {
    /// The number of each node's immediate dominator, by Lengauer and Tarjan's method. The root is its own.
    /// `predecessors` gives the numbers of a node's reachable predecessors.
    pub fn dominators<I: Iterator<Item = u32>>(&self, predecessors: impl Fn(T) -> I) -> Vec<u32> {
        let count = self.nodes.len();
        let link = |n| Link { semi: n, best: n, ancestor: NONE, waiting: NONE, next: NONE };
        let mut forest = Forest { links: (0..count as u32).map(link).collect(), path: Vec::new() };
        let mut idom = vec![0; count];
        for node in (1..count).rev() {
            let parent = self.parents[node];
            let mut semi = parent;
            for from in predecessors(self.nodes[node]) {
                let best = forest.best(from);
                semi = semi.min(forest.links[best as usize].semi);
            }
            let next = std::mem::replace(&mut forest.links[semi as usize].waiting, node as u32);
            forest.links[node] = Link { semi, ancestor: parent, next, ..forest.links[node] };
            let mut waiting = std::mem::replace(&mut forest.links[parent as usize].waiting, NONE);
            while waiting != NONE {
                let best = forest.best(waiting);
                let deferred = forest.links[best as usize].semi < forest.links[waiting as usize].semi;
                idom[waiting as usize] = if deferred { best } else { parent };
                waiting = forest.links[waiting as usize].next;
            }
        }
        for node in 1..count {
            if idom[node] != forest.links[node].semi {
                idom[node] = idom[idom[node] as usize];
            }
        }
        idom
    }
}

#[derive(Clone, Copy)]
struct Link {
    semi: u32,
    best: u32,
    ancestor: u32,
    /// The first of the nodes whose semidominator this is. They are chained through `next`.
    waiting: u32,
    next: u32,
}

struct Forest {
    links: Vec<Link>,
    path: Vec<u32>,
}

impl Forest {
    /// The node with the least semidominator on the way up from `node`.
    fn best(&mut self, node: u32) -> u32 {
        let mut at = node;
        while let Some(above) = self.links.get(self.links[at as usize].ancestor as usize)
            && above.ancestor != NONE
        {
            self.path.push(at);
            at = self.links[at as usize].ancestor;
        }
        while let Some(at) = self.path.pop() {
            let link = self.links[at as usize];
            let above = self.links[link.ancestor as usize];
            if self.links[above.best as usize].semi < self.links[link.best as usize].semi {
                self.links[at as usize].best = above.best;
            }
            self.links[at as usize].ancestor = above.ancestor;
        }
        self.links[node as usize].best
    }
}

/// For each node, its highest dominator other than `root`: the node itself if it has no other, and
/// [`NONE`] if it cannot be reached.
pub(crate) fn top_dominators(count: usize, root: u32, edges: &[(u32, u32)]) -> Vec<u32> {
    let successors = Groups::new(count, edges.iter().copied());
    let predecessors = Groups::new(count, edges.iter().map(|&(from, to)| (to, from)));
    let mut numbers = vec![NONE; count];
    let mut tree = SpanningTree { nodes: Vec::with_capacity(count), parents: Vec::with_capacity(count) };
    let mut stack = vec![(root, 0)];
    while let Some((node, parent)) = stack.pop() {
        if numbers[node as usize] == NONE {
            let number = tree.nodes.len() as u32;
            numbers[node as usize] = number;
            tree.nodes.push(node);
            tree.parents.push(parent);
            stack.extend(successors.get(node).iter().map(|&to| (to, number)));
        }
    }
    let idom = tree.dominators(|node| {
        predecessors.get(node).iter().map(|&from| numbers[from as usize]).filter(|&number| number != NONE)
    });
    let mut tops = vec![NONE; count];
    for (&node, &above) in tree.nodes.iter().zip(&idom) {
        tops[node as usize] = if above == 0 { node } else { tops[tree.nodes[above as usize] as usize] };
    }
    tops
}

/// Which nodes a path from one of `roots` leads to.
pub(crate) fn reachable(count: usize, mut roots: Vec<u32>, edges: &[(u32, u32)]) -> Vec<bool> {
    let successors = Groups::new(count, edges.iter().copied());
    let mut reached = vec![false; count];
    while let Some(node) = roots.pop() {
        if !std::mem::replace(&mut reached[node as usize], true) {
            roots.extend_from_slice(successors.get(node));
        }
    }
    reached
}

/// Disjoint sets of nodes.
#[derive(Default)]
pub(crate) struct Partition(Vec<u32>);

impl Partition {
    pub fn new(count: usize) -> Self {
        Self((0..count as u32).collect())
    }

    pub fn add(&mut self) -> u32 {
        self.0.push(self.0.len() as u32);
        self.0.len() as u32 - 1
    }

    pub fn find(&mut self, mut node: u32) -> u32 {
        while self.0[node as usize] != node {
            self.0[node as usize] = self.0[self.0[node as usize] as usize];
            node = self.0[node as usize];
        }
        node
    }

    /// The set of `kept` keeps its representative.
    pub fn join(&mut self, kept: u32, other: u32) {
        let (kept, other) = (self.find(kept), self.find(other));
        self.0[other as usize] = kept;
    }
}
