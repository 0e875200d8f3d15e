//! Pieces of OCaml text that know when they need parentheses, and literals.

use std::fmt::Write;

/// Tightest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Atom,
    Apply,
    Shift,
    Product,
    Sum,
    Cons,
    Concat,
    Compare,
    And,
    Or,
    Loose,
}

#[derive(Clone)]
pub struct Text {
    pub text: String,
    level: Level,
    /// The outermost, if it is infix.
    operator: &'static str,
}

const LINE: usize = 100;

impl Text {
    pub fn new(level: Level, text: impl Into<String>) -> Self {
        Self { text: text.into(), level, operator: "" }
    }

    pub fn atom(text: impl Into<String>) -> Self {
        Self::new(Level::Atom, text)
    }

    /// For a place that takes nothing looser than `level`.
    pub fn at(self, level: Level) -> String {
        if self.level <= level { self.text } else { format!("({})", self.text) }
    }

    pub fn apply(function: &str, args: impl IntoIterator<Item = Self>) -> Self {
        let args: Vec<_> = args.into_iter().map(|arg| arg.at(Level::Atom)).collect();
        Self::new(
            Level::Apply,
            format!("{function} {}", if args.is_empty() { "()".into() } else { args.join(" ") }),
        )
    }

    pub fn infix(left: Self, operator: &'static str, level: Level, right: Self) -> Self {
        let tighter = |side: Self| if side.level < level { side.text } else { side.at(Level::Atom) };
        let (left, right) = match level {
            // Few readers know how tightly shifts and masks bind, so those are spelt out.
            Level::Product if left.operator == operator => (left.text, right.at(Level::Apply)),
            Level::Product => (left.at(Level::Apply), right.at(Level::Apply)),
            Level::Sum => {
                let term =
                    |side: Self, most| if side.is_bitwise() { side.at(Level::Atom) } else { side.at(most) };
                (term(left, Level::Sum), term(right, Level::Product))
            }
            Level::Shift | Level::Compare => (tighter(left), tighter(right)),
            _ => (tighter(left), right.at(level)),
        };
        Self { text: format!("{left} {operator} {right}"), level, operator }
    }

    fn is_bitwise(&self) -> bool {
        matches!(self.operator, "land" | "lor" | "lxor" | "lsl" | "lsr" | "asr")
    }

    /// Of one item, that item.
    pub fn tuple(items: impl IntoIterator<Item = Self>) -> Self {
        match <[Self; 1]>::try_from(items.into_iter().collect::<Vec<_>>()) {
            Ok([only]) => only,
            Err(items) => Self::enclosed("(", items, ",", ")"),
        }
    }

    pub fn enclosed(open: &str, items: impl IntoIterator<Item = Self>, separator: &str, close: &str) -> Self {
        let (mut text, mut line_start) = (open.to_owned(), 0);
        for (at, item) in items.into_iter().enumerate() {
            if at > 0 {
                text += separator;
                let is_full = text.len() - line_start > LINE;
                line_start = if is_full { text.len() } else { line_start };
                text += if is_full { "\n    " } else { " " };
            }
            text += &item.at(Level::Or);
        }
        Self::atom(text + close)
    }

    /// OCaml's own `int` has 63 bits, and it rejects a literal that needs more.
    pub fn int(number: i64) -> Self {
        match number {
            i64::MIN => Self::atom("min_int"),
            i64::MAX => Self::atom("max_int"),
            _ if number.unsigned_abs() >= 1 << 62 => {
                let high = Self::infix(Self::int(number >> 32), "lsl", Level::Shift, Self::int(32));
                Self::infix(high, "lor", Level::Product, Self::int(number & 0xFFFF_FFFF))
            }
            _ => Self::new(if number < 0 { Level::Loose } else { Level::Atom }, number.to_string()),
        }
    }

    pub fn float(number: f64) -> Self {
        match number {
            _ if number.is_nan() => Self::atom("nan"),
            f64::INFINITY => Self::atom("infinity"),
            f64::NEG_INFINITY => Self::atom("neg_infinity"),
            _ => Self::new(
                if number.is_sign_negative() { Level::Loose } else { Level::Atom },
                format!("{number:?}"),
            ),
        }
    }

    pub fn char(byte: u8) -> Self {
        Self::quoted(&[byte], '\'')
    }

    pub fn string(bytes: &[u8]) -> Self {
        Self::quoted(bytes, '"')
    }

    fn quoted(bytes: &[u8], quote: char) -> Self {
        let mut text = String::from(quote);
        for &byte in bytes {
            _ = match char::from(byte) {
                '\n' => write!(text, "\\n"),
                c if c == quote || c == '\\' => write!(text, "\\{c}"),
                c @ ' '..='~' => write!(text, "{c}"),
                _ => write!(text, "\\{byte:03}"),
            };
        }
        text.push(quote);
        Self::atom(text)
    }
}
