//! Removes what the shape of the code left in a normal form: `let`s that order nothing, and tests whose arms
//! are all the same.

use super::term::{Form, NormalForm, Part, Purity, Variable};
use rustc_hash::FxHashMap;

/// Each round can free one more level of dead `let`s and tests.
const MAX_ROUNDS: usize = 64;

pub fn tidy(mut form: NormalForm) -> NormalForm {
    for _ in 0..MAX_ROUNDS {
        let mut round =
            Round { uses: form.uses(), inlined: FxHashMap::default(), changed: false, form: &mut form };
        let root = round.term(round.form.root);
        let changed = round.changed;
        form.root = root;
        if !changed {
            break;
        }
    }
    form
}

struct Round<'a> {
    form: &'a mut NormalForm,
    uses: Vec<u32>,
    inlined: FxHashMap<Variable, usize>,
    changed: bool,
}

impl Round<'_> {
    fn term(&mut self, term: usize) -> usize {
        let tidied = crate::deep(|| self.rewrite(term));
        self.changed |= tidied != term;
        tidied
    }

    fn rewrite(&mut self, term: usize) -> usize {
        let (form, mut parts) = self.form.terms[term].clone();
        match (&form, &parts[..]) {
            (Form::Var(variable), _) => {
                return self.inlined.remove(variable).map_or(term, |value| self.term(value));
            }
            (Form::Let(Purity::Pure), [value, body]) if self.uses[body.binds[0] as usize] == 1 => {
                self.inlined.insert(body.binds[0], value.term);
                return self.term(body.term);
            }
            _ => {}
        }
        for part in parts.iter_mut().rev() {
            part.term = self.term(part.term);
        }
        let is_unused = |part: &Part| part.binds.iter().all(|&variable| self.uses[variable as usize] == 0);
        match (&form, &parts[..]) {
            (Form::Let(_), [value, body]) if self.form.terms[body.term].0 == Form::Var(body.binds[0]) => {
                value.term
            }
            (Form::Let(Purity::Pure | Purity::Ordered), [value, body]) if is_unused(body) => {
                self.forget(value.term);
                body.term
            }
            (Form::If | Form::Match(..), [subject, first, others @ ..])
                if parts.iter().all(is_unused)
                    && others.iter().all(|other| self.are_equal(first.term, other.term)) =>
            {
                others.iter().chain([subject]).for_each(|part| self.forget(part.term));
                first.term
            }
            _ => {
                self.form.terms[term].1 = parts;
                term
            }
        }
    }

    /// Takes back the uses in a term that has been dropped.
    fn forget(&mut self, term: usize) {
        let mut pending = vec![term];
        while let Some((form, parts)) = pending.pop().map(|term| &self.form.terms[term]) {
            if let Form::Var(variable) = form {
                self.uses[*variable as usize] -= 1;
            }
            pending.extend(parts.iter().map(|part| part.term));
        }
    }

    /// Up to the names of the variables that they bind.
    fn are_equal(&self, left: usize, right: usize) -> bool {
        let (mut pending, mut renamed) = (vec![(left, right)], FxHashMap::default());
        while let Some((left, right)) = pending.pop() {
            let ((left, left_parts), (right, right_parts)) =
                (&self.form.terms[left], &self.form.terms[right]);
            let is_same = match (left, right) {
                (Form::Var(left), Form::Var(right)) => renamed.get(left).unwrap_or(left) == right,
                _ => left == right && left_parts.len() == right_parts.len(),
            };
            if !is_same {
                return false;
            }
            for (left, right) in left_parts.iter().zip(right_parts) {
                renamed.extend(left.binds.iter().copied().zip(right.binds.iter().copied()));
                pending.push((left.term, right.term));
            }
        }
        true
    }
}
