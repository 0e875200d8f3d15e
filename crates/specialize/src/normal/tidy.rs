//! Removes what the shape of the code left in a normal form: `let`s that order nothing, tests whose arms are
//! all the same, and tests that an enclosing one has decided.

use super::term::{Form, NormalForm, Part, Purity, Variable};
use rustc_hash::{FxHashMap, FxHasher};
use std::hash::{Hash, Hasher};

/// Each round can free one more level of dead `let`s and tests.
const MAX_ROUNDS: usize = 64;

pub fn tidy(mut form: NormalForm) -> NormalForm {
    for _ in 0..MAX_ROUNDS {
        let (inlined, renamed, tested) = Default::default();
        let mut round =
            Round { uses: form.uses(), inlined, renamed, tested, changed: false, form: &mut form };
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
    /// The variables of an arm that is sure to be taken are those of the arm that showed it.
    renamed: FxHashMap<Variable, Variable>,
    /// The subjects of the tests around the current term, by their fingerprints. All are pure.
    tested: FxHashMap<u64, Vec<(usize, Finding)>>,
    changed: bool,
}

#[derive(Clone)]
enum Finding {
    Is(u32, Vec<Variable>),
    IsNot(Vec<u32>),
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
                if let Some(&earlier) = self.renamed.get(variable) {
                    return self.form.add(Form::Var(earlier), Vec::new());
                }
                return self.inlined.remove(variable).map_or(term, |value| self.term(value));
            }
            (Form::If, _) => return self.test(term, &[Some(1), Some(0)], parts),
            (Form::Match(_, tags), _) => return self.test(term, tags, parts),
            (Form::Let(purity), [value, body])
                if self.uses[body.binds[0] as usize] == 1
                    && (*purity == Purity::Pure || self.is_call_continued(value, body)) =>
            {
                self.inlined.insert(body.binds[0], value.term);
                return self.term(body.term);
            }
            _ => {}
        }
        for part in parts.iter_mut().rev() {
            part.term = self.term(part.term);
        }
        match (&form, &parts[..]) {
            (Form::Let(_), [value, body]) if self.form.terms[body.term].0 == Form::Var(body.binds[0]) => {
                value.term
            }
            (Form::Let(Purity::Pure | Purity::Ordered), [value, body]) if self.is_unused(body) => {
                self.forget(value.term);
                body.term
            }
            _ => {
                self.form.terms[term].1 = parts;
                term
            }
        }
    }

    fn is_unused(&self, part: &Part) -> bool {
        part.binds.iter().all(|&variable| self.uses[variable as usize] == 0)
    }

    /// Whether `body` starts by applying the result of a call, as `f x y` does.
    fn is_call_continued(&self, value: &Part, body: &Part) -> bool {
        let terms = &self.form.terms;
        let first = match &terms[body.term] {
            (Form::Let(_), parts) => &terms[parts[0].term],
            whole => whole,
        };
        terms[value.term].0 == Form::Apply
            && matches!(first, (Form::Apply, parts) if terms[parts[0].term].0 == Form::Var(body.binds[0]))
    }

    /// An `If` or a `Match`, whose arms are for `tags`.
    fn test(&mut self, term: usize, tags: &[Option<u32>], mut parts: Vec<Part>) -> usize {
        let subject = self.term(parts.remove(0).term);
        let (fingerprint, mut arms) =
            (self.fingerprint(subject), Vec::from_iter(tags.iter().copied().zip(parts)));
        let earlier = self.tested.get(&fingerprint).into_iter().flatten();
        let earlier = earlier.filter(|(earlier, _)| self.are_equal(*earlier, subject));
        for finding in Vec::from_iter(earlier.map(|(_, finding)| finding.clone())) {
            self.narrow(&mut arms, &finding);
        }
        if let [(None, only)] = &arms[..] {
            self.forget(subject);
            return self.term(only.term);
        }
        let named: Vec<_> = arms.iter().filter_map(|arm| arm.0).collect();
        for (tag, arm) in &mut arms {
            let finding =
                tag.map_or_else(|| Finding::IsNot(named.clone()), |tag| Finding::Is(tag, arm.binds.clone()));
            self.tested.entry(fingerprint).or_default().push((subject, finding));
            arm.term = self.term(arm.term);
            self.tested.entry(fingerprint).or_default().pop();
        }
        let first = arms[0].1.term;
        if arms.iter().all(|(_, arm)| self.is_unused(arm))
            && arms[1..].iter().all(|(_, arm)| self.are_equal(first, arm.term))
        {
            arms[1..].iter().map(|(_, arm)| arm.term).chain([subject]).for_each(|term| self.forget(term));
            return first;
        }
        let (form, parts) = &mut self.form.terms[term];
        if let Form::Match(_, tags) = form {
            *tags = arms.iter().map(|arm| arm.0).collect();
        }
        *parts = [Part::plain(subject)].into_iter().chain(arms.into_iter().map(|arm| arm.1)).collect();
        term
    }

    /// Drops the arms that `finding` rules out. One that it makes certain is left as the default.
    fn narrow(&mut self, arms: &mut Vec<(Option<u32>, Part)>, finding: &Finding) {
        let certain = match finding {
            Finding::Is(tag, _) => Some(Some(*tag).filter(|_| arms.iter().any(|arm| arm.0 == Some(*tag)))),
            Finding::IsNot(_) => None,
        };
        let is_out = |(tag, _): &mut (Option<u32>, Part)| match finding {
            Finding::Is(..) => Some(*tag) != certain,
            Finding::IsNot(tags) => tag.is_some_and(|tag| tags.contains(&tag)),
        };
        for (_, arm) in Vec::from_iter(arms.extract_if(.., is_out)) {
            self.forget(arm.term);
            self.changed = true;
        }
        if let (Finding::Is(_, fields), [(tag, arm)]) = (finding, &mut arms[..]) {
            *tag = None;
            for (variable, &field) in std::mem::take(&mut arm.binds).into_iter().zip(fields) {
                self.uses[field as usize] += self.uses[variable as usize];
                self.renamed.insert(variable, field);
            }
        }
    }

    /// The same for equal terms. It reads only the first few forms, and none under a binder.
    fn fingerprint(&self, term: usize) -> u64 {
        let (mut pending, mut hasher) = (vec![term], FxHasher::default());
        for _ in 0..32 {
            let Some((form, parts)) = pending.pop().map(|term| &self.form.terms[term]) else { break };
            form.hash(&mut hasher);
            pending.extend(parts.iter().filter(|part| part.binds.is_empty()).take(4).map(|part| part.term));
        }
        hasher.finish()
    }

    /// Takes back the uses in a term that has been dropped.
    fn forget(&mut self, term: usize) {
        let mut pending = vec![term];
        while let Some((form, parts)) = pending.pop().map(|term| &self.form.terms[term]) {
            if let Form::Var(variable) = form {
                self.uses[*self.renamed.get(variable).unwrap_or(variable) as usize] -= 1;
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
