//! Strongly connected components, by Tarjan's algorithm.

use residua_syntax::with_stack;

pub struct Components {
    /// Each comes after those that it leads to.
    pub members: Vec<Vec<usize>>,
    /// For each node, its place in `members`.
    pub of: Vec<usize>,
}

pub fn components(successors: &[impl AsRef<[usize]>]) -> Components {
    let found = Components { members: Vec::new(), of: vec![0; successors.len()] };
    let mut search = Search { successors, low: vec![0; successors.len()], stack: Vec::new(), found };
    (0..successors.len()).for_each(|node| search.visit(node));
    search.found
}

struct Search<'a, T> {
    successors: &'a [T],
    /// 0 until visited; then the least position on the stack, from 1, that it reaches; at last `usize::MAX`.
    low: Vec<usize>,
    stack: Vec<usize>,
    found: Components,
}

impl<T: AsRef<[usize]>> Search<'_, T> {
    fn visit(&mut self, node: usize) {
        if self.low[node] != 0 {
            return;
        }
        self.stack.push(node);
        let position = self.stack.len();
        self.low[node] = position;
        for &next in self.successors[node].as_ref() {
            with_stack(|| self.visit(next));
            self.low[node] = self.low[node].min(self.low[next]);
        }
        if self.low[node] == position {
            let members = self.stack.split_off(position - 1);
            for &member in &members {
                (self.low[member], self.found.of[member]) = (usize::MAX, self.found.members.len());
            }
            self.found.members.push(members);
        }
    }
}
