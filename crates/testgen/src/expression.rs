//! Random expressions of a wanted type, made by applying rules.

use crate::program::{Integers, float, int, text};
use crate::rule::{Piece, Rule};
use crate::types::{Bindings, Declarations, Type};
use crate::{Random, Source};

pub struct Generator<'a> {
    pub random: &'a mut Random,
    pub integers: Integers,
    pub declarations: Declarations,
    /// The few types that this program favours, so that variables find uses.
    pub palette: Vec<Type>,
    pub rules: Vec<(&'a Rule, usize)>,
    pub scope: Vec<(String, Type)>,
    pub names: usize,
}

impl Generator<'_> {
    /// An expression made by about `size` rules.
    pub fn expression(&mut self, ty: &Type, size: usize) -> Source {
        let parts = self.by_rule(ty, size).unwrap_or_else(|| self.leaf(ty));
        Source::Node { sort: ty.to_string(), simplest: self.declarations.simplest(ty), parts }
    }

    pub fn any_type(&mut self, plain: bool) -> Type {
        let ty = self.random.pick(&self.palette);
        if plain && !self.declarations.is_plain(&ty) { Type::parse("int") } else { ty }
    }

    pub fn fresh(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    fn by_rule(&mut self, ty: &Type, size: usize) -> Option<Vec<Source>> {
        if size == 0 && ty.parts().0 != "unit" && self.random.percent(65) {
            return None;
        }
        let weigh = |&(rule, weight): &(&Rule, usize)| {
            let generic = matches!(rule.result, Type::Variable(_));
            if !(generic || rule.result.parts().0 == ty.parts().0) {
                return 0;
            }
            // Control goes near the root and operators near the leaves.
            match rule.holes() {
                holes if holes > 2 * size => 0,
                0 | 1 if size > 6 => weight / 4,
                2.. if generic && size < 3 => weight / 16,
                2.. if generic && size < 6 => weight / 4,
                _ if !generic => weight * 2,
                _ => weight,
            }
        };
        let mut weights: Vec<_> = self.rules.iter().map(weigh).collect();
        loop {
            let chosen = self.random.weighted(&weights)?;
            if let Some(parts) = self.apply(self.rules[chosen].0, ty, size) {
                return Some(parts);
            }
            weights[chosen] = 0;
        }
    }

    fn apply(&mut self, rule: &Rule, ty: &Type, size: usize) -> Option<Vec<Source>> {
        let mut bindings = Bindings::new();
        if !rule.result.matches(ty, &mut bindings) {
            return None;
        }
        let mut variables = Vec::new();
        for piece in &rule.pieces {
            if let Piece::Variable(pattern) = piece {
                variables.insert(0, self.variable(pattern, &mut bindings)?);
            }
        }
        if bindings.get(&'e').is_some_and(|ty| !self.declarations.is_plain(ty)) {
            return None;
        }
        let suffix = self.fresh("");
        let mut sizes = self.share(rule, size.saturating_sub(1));
        let mut parts = Vec::new();
        for piece in &rule.pieces {
            parts.push(match piece {
                Piece::Text(text) => rename(text, &suffix).into(),
                Piece::Variable(_) => variables.pop()?.into(),
                Piece::Digest(name, ty) => {
                    let ty = self.instantiate(ty, &mut bindings);
                    self.digest(&rename(name, &suffix), &ty)
                }
                Piece::Hole { ty, binds } => {
                    let outer = self.scope.len();
                    for (name, ty) in binds {
                        let ty = self.instantiate(ty, &mut bindings);
                        self.scope.push((rename(name, &suffix), ty));
                    }
                    let ty = self.instantiate(ty, &mut bindings);
                    let hole = self.expression(&ty, sizes.pop()?);
                    self.scope.truncate(outer);
                    hole
                }
            });
        }
        Some(parts)
    }

    pub fn digest(&self, name: &str, ty: &Type) -> Source {
        let parts = vec![self.declarations.digest(name, ty, 0).into()];
        Source::Node { sort: "int".into(), simplest: "0".into(), parts }
    }

    /// Deals `size` out to the rule's holes, the last hole first. Bodies and statements get the most.
    fn share(&mut self, rule: &Rule, size: usize) -> Vec<usize> {
        let mut weight = |piece: &Piece| {
            let Piece::Hole { ty, binds } = piece else { return None };
            let roomy = !binds.is_empty() || *ty == rule.result || ty.parts().0 == "unit";
            Some((1 + self.random.below(3)) * if roomy { 4 } else { 1 })
        };
        let weights: Vec<_> = rule.pieces.iter().rev().filter_map(&mut weight).collect();
        let mut sizes = vec![0; weights.len()];
        for _ in 0..size {
            if let Some(hole) = self.random.weighted(&weights) {
                sizes[hole] += 1;
            }
        }
        sizes
    }

    fn instantiate(&mut self, pattern: &Type, bindings: &mut Bindings) -> Type {
        pattern.substitute(&mut |letter| {
            bindings.entry(letter).or_insert_with(|| self.any_type(letter == 'e')).clone()
        })
    }

    /// A variable whose type fits, more often a recent one.
    fn variable(&mut self, pattern: &Type, bindings: &mut Bindings) -> Option<String> {
        let fitting: Vec<_> =
            self.scope.iter().filter(|(_, ty)| pattern.matches(ty, &mut bindings.clone())).collect();
        let last = fitting.last()?;
        let (name, ty) = if self.random.percent(30) { last } else { self.random.pick(&fitting) };
        pattern.matches(ty, bindings);
        Some(name.clone())
    }

    /// A variable, a literal, or a constructor of leaves.
    fn leaf(&mut self, ty: &Type) -> Vec<Source> {
        if self.random.percent(if ty.parts().0 == "int" { 65 } else { 85 })
            && let Some(name) = self.variable(ty, &mut Bindings::new())
        {
            return vec![name.into()];
        }
        let literal = match ty.parts() {
            ("int", _) => {
                format!("({})", int(self.random, self.integers)).replace("-9223372036854775808", "min_int")
            }
            ("float", _) => format!("({:?})", float(self.random))
                .replace("NaN", "nan")
                .replace("-inf", "neg_inf")
                .replace("inf", "infinity"),
            ("bool", _) => match self.variable(&Type::parse("int"), &mut Bindings::new()) {
                Some(name) if self.random.percent(75) => format!("({name} > {})", self.random.below(3)),
                _ => self.random.percent(50).to_string(),
            },
            ("char", _) => self.random.pick(&["'a'", "'b'", "'0'", "'\\000'", "'\\255'"]).into(),
            ("string", _) => format!("{:?}", text(self.random)),
            ("ref", [item]) => return self.around(&["(ref ", ")"], &[item]),
            ("option", [item]) if self.random.percent(40) => return self.around(&["(Some ", ")"], &[item]),
            ("list", [item]) if self.random.percent(70) => {
                return self.around(&["[ ", "; ", " ]"], &[item, item]);
            }
            ("array", [item]) => return self.around(&["[| ", "; ", " |]"], &[item, item]),
            ("*", [left, right]) => return self.around(&["(", ", ", ")"], &[left, right]),
            ("->", [from, to]) => {
                let name = self.fresh("x");
                self.scope.push((name.clone(), from.clone()));
                let function = self.around(&[&format!("(fun {name} -> "), ")"], &[to]);
                self.scope.pop();
                function.iter().map(Source::to_string).collect()
            }
            _ => self.declarations.simplest(ty),
        };
        let bare = literal.trim_matches(['(', ')']);
        vec![if bare.parse::<f64>().is_ok() && !bare.starts_with('-') { bare } else { &literal }.into()]
    }

    fn around(&mut self, texts: &[&str], types: &[&Type]) -> Vec<Source> {
        let mut parts = vec![texts[0].into()];
        for (&text, ty) in texts[1..].iter().zip(types) {
            parts.extend([self.expression(ty, 0), text.into()]);
        }
        parts
    }
}

/// Turns each `$x` into a name that only this use of the rule has.
fn rename(template: &str, suffix: &str) -> String {
    let mut pieces = template.split('$');
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |text, piece| format!("{text}{}{suffix}{}", &piece[..1], &piece[1..]))
}
