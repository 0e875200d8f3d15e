//! Distinct identifiers, as close as can be to the names in the source.

use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Names {
    /// Each name in use, with the last number tried after it.
    taken: FxHashMap<String, u32>,
}

impl Names {
    /// `reserved` is separated by white space.
    pub fn without(reserved: &str) -> Self {
        Self { taken: reserved.split_whitespace().map(|name| (name.to_owned(), 0)).collect() }
    }

    pub fn is_taken(&self, name: &str) -> bool {
        self.taken.contains_key(name)
    }

    pub fn take(&mut self, name: &str) {
        self.taken.entry(name.to_owned()).or_insert(0);
    }

    /// `wanted` if it is free, and otherwise with a number.
    pub fn fresh(&mut self, wanted: &str) -> String {
        self.fresh_outside(wanted, &Self::default())
    }

    /// A name that `outer` has not taken either.
    pub fn fresh_outside(&mut self, wanted: &str, outer: &Self) -> String {
        let mut number = self.taken.get(wanted).copied().unwrap_or(0);
        let separator = if wanted.ends_with(|c: char| c.is_ascii_digit()) { "_" } else { "" };
        let mut name = wanted.to_owned();
        while self.is_taken(&name) || outer.is_taken(&name) {
            number += 1;
            name = format!("{wanted}{separator}{number}");
        }
        self.taken.insert(name.clone(), 0);
        self.taken.insert(wanted.to_owned(), number);
        name
    }
}

/// The last part of a path, if it is made of letters, digits, `_` and `'`, and starts with a letter or `_`.
pub fn identifier(name: &str) -> Option<&str> {
    let last = name.rsplit('.').next().filter(|&last| last != "_")?;
    let is_word = last.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '\'');
    (is_word && last.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')).then_some(last)
}

pub fn lowercase(name: &str, fallback: &str) -> String {
    let name = if matches!(name, "for" | "while") { "loop" } else { identifier(name).unwrap_or(fallback) };
    name[..1].to_ascii_lowercase() + &name[1..]
}

pub fn capitalized(name: &str, fallback: &str) -> String {
    let name = identifier(name).filter(|name| !name.starts_with('_')).unwrap_or(fallback);
    name[..1].to_ascii_uppercase() + &name[1..]
}
