//! Source text that remembers its subexpressions, so that they can be shrunk.

use std::fmt;

#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    Text(String),
    Node {
        /// Nodes of one sort (an expression's type) can stand for each other.
        sort: String,
        /// The least that could stand here.
        simplest: String,
        parts: Vec<Source>,
    },
}

impl Source {
    /// Something that can be left out, such as a definition.
    pub(crate) fn optional(parts: Vec<Self>) -> Self {
        Self::Node { sort: String::new(), simplest: String::new(), parts }
    }
}

impl<T: Into<String>> From<T> for Source {
    fn from(text: T) -> Self {
        Self::Text(text.into())
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Text(text) => f.write_str(text),
            Self::Node { parts, .. } => parts.iter().try_for_each(|part| part.fmt(f)),
        }
    }
}
