//! Greedy shrinking. A candidate may be ill scoped or ill typed: it then does not fail in the same way, and
//! is dropped.

use crate::{Case, Inputs, Source};
use serde_json::Value;

/// The smallest case found from `case` for which `fails` holds.
pub fn shrink(mut case: Case, fails: &mut dyn FnMut(&Case) -> bool) -> Case {
    let alone = |call: &Inputs| Case { calls: vec![call.clone()], ..case.clone() };
    if let Some(smaller) = case.calls.iter().map(alone).find(|candidate| fails(candidate)) {
        case = smaller;
    }
    loop {
        let mut shrunk = minimize(&mut case, |case| &mut case.source, fails);
        for name in case.statics.keys().cloned().collect::<Vec<_>>() {
            shrunk |= minimize(&mut case, |case| &mut case.statics[&name], fails);
        }
        for call in 0..case.calls.len() {
            for name in case.calls[call].keys().cloned().collect::<Vec<_>>() {
                shrunk |= minimize(&mut case, |case| &mut case.calls[call][&name], fails);
            }
        }
        if !shrunk {
            return case;
        }
    }
}

trait Tree: Clone {
    fn children(&mut self) -> Vec<&mut Self>;

    /// What might replace it, each strictly simpler, the boldest first.
    fn simpler(&self) -> Vec<Self>;

    fn at(&mut self, path: &[usize]) -> &mut Self {
        path.iter().fold(self, |node, &child| node.children().swap_remove(child))
    }
}

/// Simplifies each node of one tree in the case, from the root down. Says whether anything changed.
fn minimize<T: Tree>(
    case: &mut Case,
    root: impl Fn(&mut Case) -> &mut T,
    fails: &mut dyn FnMut(&Case) -> bool,
) -> bool {
    let (mut paths, mut shrunk) = (vec![Vec::new()], false);
    'paths: while let Some(path) = paths.pop() {
        let original = root(case).at(&path).clone();
        for candidate in original.simpler() {
            *root(case).at(&path) = candidate;
            if fails(case) {
                shrunk = true;
                paths.push(path);
                continue 'paths;
            }
        }
        let node = root(case).at(&path);
        *node = original;
        // The last child comes off first: uses go before the definitions that they need.
        paths.extend((0..node.children().len()).map(|child| [&path[..], &[child]].concat()));
    }
    shrunk
}

impl Tree for Source {
    fn children(&mut self) -> Vec<&mut Self> {
        match self {
            Self::Text(_) => Vec::new(),
            Self::Node { parts, .. } => parts.iter_mut().collect(),
        }
    }

    fn simpler(&self) -> Vec<Self> {
        let Self::Node { sort, simplest, parts } = self else { return Vec::new() };
        let mut candidates = Vec::new();
        if simplest.len() < self.to_string().len()
            || matches!(&parts[..], [Self::Text(_)]) && !simplest.contains(' ')
        {
            candidates.push(simplest.as_str().into());
        }
        let mut below: Vec<_> = parts.iter().filter(|_| !sort.is_empty()).collect();
        while let Some(node) = below.pop() {
            if let Self::Node { sort: inner, parts, .. } = node {
                if inner == sort {
                    candidates.push(node.clone());
                }
                below.extend(parts);
            }
        }
        candidates.truncate(12);
        candidates
    }
}

impl Tree for Value {
    fn children(&mut self) -> Vec<&mut Self> {
        match self {
            Self::Array(items) => items.iter_mut().collect(),
            Self::Object(members) => members.values_mut().collect(),
            _ => Vec::new(),
        }
    }

    fn simpler(&self) -> Vec<Self> {
        match self {
            Self::Number(number) => {
                let whole = number.as_i64().unwrap_or(0);
                [0, whole / 2].map(Self::from).into_iter().filter(|smaller| smaller != self).collect()
            }
            Self::String(text) => {
                shorter(&text.chars().collect::<Vec<_>>()).map(|c| String::from_iter(c).into()).collect()
            }
            Self::Array(items) => shorter(items).map(Self::Array).collect(),
            // The operands of a constructor.
            Self::Object(members) => members
                .values()
                .flat_map(|member| member.as_array().map_or(std::slice::from_ref(member), Vec::as_slice))
                .cloned()
                .collect(),
            Self::Null | Self::Bool(_) => Vec::new(),
        }
    }
}

/// `items` without one half, or without one or two neighbouring items.
fn shorter<T: Clone>(items: &[T]) -> impl Iterator<Item = Vec<T>> {
    let length = items.len();
    let halves = [0..length / 2, length / 2..length].into_iter().filter(move |_| length > 4);
    let runs = [2, 1].into_iter().flat_map(move |run| (run..=length).rev().map(move |end| end - run..end));
    halves.chain(runs).map(|gap| [&items[..gap.start], &items[gap.end..]].concat())
}
