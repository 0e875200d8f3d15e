//! A normal form as an OCaml program.

use super::surface::{Shape, Surface};
use residua_specialize::{Part, Variable};

/// What fits in this many columns stays on one line.
const LINE: usize = 80;
/// Deeper terms are indented no further, which keeps the text linear in the term.
const DEEPEST_INDENT: usize = 60;

/// How tightly a piece of text holds together, from the tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Atom,
    Apply,
    Shift,
    Product,
    Sum,
    Cons,
    Concat,
    Compare,
    Assign,
    /// It reaches as far to the right as it can.
    Open,
}

pub fn program(surface: &Surface, declarations: &str, entry: &str) -> String {
    let mut printer = Printer::new(surface);
    printer.out += declarations;
    let (mut root, mut annotation) = (surface.root, String::new());
    if let (Shape::Annotated(ty), parts) = &surface.nodes[root] {
        (root, annotation) = (parts[0].term, format!(" : {ty}"));
    }
    // As definitions of their own, these leave the entry's type free to be generalised.
    while let (Shape::Let, parts) = &surface.nodes[root] {
        printer.definition(&parts[0], &parts[1]);
        printer.out.push('\n');
        root = parts[1].term;
    }
    printer.out.extend(["let ", entry, &annotation, " = "]);
    printer.term(root, Level::Open);
    printer.out + "\n"
}

#[derive(Clone, Default)]
struct Use {
    name: String,
    is_used: bool,
    is_applied: bool,
}

struct Printer<'a> {
    surface: &'a Surface,
    variables: Vec<Use>,
    /// How many values and how many functions have a name here.
    in_scope: [usize; 2],
    /// About how long each node is on one line.
    widths: Vec<usize>,
    indent: usize,
    out: String,
}

impl<'a> Printer<'a> {
    fn new(surface: &'a Surface) -> Self {
        let (mut variables, mut widths) = (vec![Use::default(); surface.variables], Vec::new());
        for (shape, parts) in &surface.nodes {
            let own = match shape {
                Shape::Var(variable) => {
                    variables[*variable as usize].is_used = true;
                    1
                }
                Shape::Apply => {
                    if let Shape::Var(function) = surface.shape(&parts[0]) {
                        variables[*function as usize].is_applied = true;
                    }
                    0
                }
                Shape::Named(text) | Shape::Field(text) | Shape::Annotated(text) => text.len(),
                Shape::String(bytes) => bytes.len(),
                Shape::Match(names) | Shape::Record(names) => names.iter().map(|name| name.len() + 8).sum(),
                Shape::Let | Shape::If | Shape::Try | Shape::Attempt => 12,
                _ => 4,
            };
            // The elements of a list come after it.
            let inner = parts.iter().map(|part| 1 + widths.get(part.term).unwrap_or(&4));
            widths.push(own + inner.sum::<usize>());
        }
        Self { surface, variables, in_scope: [0; 2], widths, indent: 0, out: String::new() }
    }

    fn bind(&mut self, variable: Variable) -> String {
        let Use { name, is_used, is_applied } = &mut self.variables[variable as usize];
        if !*is_used {
            return "_".into();
        }
        let (letters, count) =
            (if *is_applied { "fgh" } else { "xyzuvw" }, &mut self.in_scope[usize::from(*is_applied)]);
        let (letter, round) = (&letters[*count % letters.len()..][..1], *count / letters.len());
        *name = if round == 0 { letter.into() } else { format!("{letter}{round}") };
        *count += 1;
        name.clone()
    }

    /// A space, or a new line that is `deeper` than the enclosing term.
    fn gap(&mut self, is_long: bool, deeper: usize) {
        self.out.push(if is_long { '\n' } else { ' ' });
        self.out.extend(std::iter::repeat_n(
            ' ',
            if is_long { (self.indent + deeper).min(DEEPEST_INDENT) } else { 0 },
        ));
    }

    fn indented(&mut self, part: &Part, level: Level) {
        self.indent += 2;
        self.term(part.term, level);
        self.indent -= 2;
    }

    fn is_long(&self, term: usize) -> bool {
        self.widths[term] + self.indent.min(DEEPEST_INDENT) > LINE
    }

    /// What follows `->`, `then` or `else`.
    fn branch(&mut self, part: &Part, level: Level) {
        self.gap(self.is_long(part.term), 2);
        self.indented(part, level);
    }

    fn definition(&mut self, value: &Part, body: &Part) {
        let name = self.bind(body.binds[0]);
        self.out.extend(["let ", &name, " = "]);
        self.indented(value, Level::Open);
    }

    fn separated(&mut self, [open, separator, close]: [&str; 3], parts: &[Part], labels: &[String]) {
        self.out += open;
        for (position, part) in parts.iter().enumerate() {
            self.out += if position > 0 { separator } else { "" };
            self.out.extend(labels.get(position).into_iter().flat_map(|label| [label, " = "]));
            self.indented(part, Level::Compare);
        }
        self.out += close;
    }

    fn level(&self, term: usize) -> Level {
        match &self.surface.nodes[term] {
            (Shape::Int(..0), _) => Level::Compare,
            (Shape::Float(value), _) if value.is_sign_negative() => Level::Compare,
            (Shape::Lambda | Shape::Let | Shape::If | Shape::Match(_) | Shape::Try | Shape::Attempt, _) => {
                Level::Open
            }
            (Shape::Project { width: 2, .. } | Shape::Apply, _) => Level::Apply,
            (Shape::Project { .. }, _) => Level::Open,
            (Shape::SetField(_), _) => Level::Assign,
            (Shape::Named(name), parts) if !parts.is_empty() => infix(name).unwrap_or(Level::Apply),
            _ => Level::Atom,
        }
    }

    /// For a place that takes nothing looser than `loosest`.
    fn term(&mut self, term: usize, loosest: Level) {
        let (is_bracketed, in_scope) = (self.level(term) > loosest, self.in_scope);
        self.out.extend(is_bracketed.then_some('('));
        self.indent += usize::from(is_bracketed);
        super::deep(|| self.bare(term));
        self.indent -= usize::from(is_bracketed);
        self.out.extend(is_bracketed.then_some(')'));
        self.in_scope = in_scope;
    }

    fn bare(&mut self, term: usize) {
        let (surface, is_long) = (self.surface, self.is_long(term));
        let (shape, parts) = &surface.nodes[term];
        match shape {
            Shape::Var(variable) => self.out += &self.variables[*variable as usize].name,
            Shape::Int(value) => self.out += &value.to_string(),
            Shape::Float(value) => self.out += &float(*value),
            Shape::Bool(value) => self.out += &value.to_string(),
            Shape::Unit => self.out += "()",
            Shape::Char(code) => self.out += &format!("'{}'", code.escape_ascii()),
            Shape::String(bytes) => self.out += &format!("\"{}\"", bytes.escape_ascii()),
            Shape::Lambda => self.lambda(&parts[0]),
            Shape::Apply => {
                for (position, part) in surface.spine(parts).into_iter().enumerate() {
                    self.out.extend((position > 0).then_some(' '));
                    self.indented(part, if position > 0 { Level::Atom } else { Level::Apply });
                }
            }
            Shape::Let => {
                self.definition(&parts[0], &parts[1]);
                self.out += " in";
                self.gap(is_long, 0);
                self.term(parts[1].term, Level::Open);
            }
            Shape::If => {
                self.out += "if ";
                self.indented(&parts[0], Level::Compare);
                self.out += " then";
                self.branch(&parts[1], Level::Compare);
                self.gap(is_long, 0);
                self.out += "else";
                if let Shape::If = surface.shape(&parts[2]) {
                    self.out.push(' ');
                    return self.term(parts[2].term, Level::Open);
                }
                self.branch(&parts[2], Level::Open);
            }
            Shape::Named(name) => self.named(name, parts),
            Shape::Tuple => self.separated(["(", ", ", ")"], parts, &[]),
            Shape::List => self.separated(["[", "; ", "]"], parts, &[]),
            Shape::Array => self.separated(["[|", "; ", "|]"], parts, &[]),
            Shape::Record(labels) => self.separated(["{ ", "; ", " }"], parts, labels),
            Shape::Project { index, width: 2 } => self.named(["fst", "snd"][*index], parts),
            Shape::Project { index, width } => {
                let components: Vec<_> =
                    (0..*width).map(|at| if at == *index { "it" } else { "_" }).collect();
                self.separated([&format!("let {} = ", components.join(", ")), "", " in it"], parts, &[]);
            }
            Shape::Field(label) | Shape::SetField(label) => {
                self.term(parts[0].term, Level::Atom);
                self.out.extend([".", label]);
                if let Shape::SetField(_) = shape {
                    self.separated([" <- ", "", ""], &parts[1..], &[]);
                }
            }
            Shape::Annotated(ty) => self.separated(["(", "", &format!(" : {ty})")], parts, &[]),
            Shape::Match(names) => self.cases("match ", parts, names.iter().map(String::as_str), is_long),
            Shape::Try => self.cases("try ", parts, [""], is_long),
            Shape::Attempt => self.cases("match ", parts, ["", "exception"], is_long),
        }
    }

    fn lambda(&mut self, mut body: &'a Part) {
        self.out += "fun";
        loop {
            let name = self.bind(body.binds[0]);
            self.out.extend([" ", &name]);
            let (Shape::Lambda, inner) = &self.surface.nodes[body.term] else { break };
            body = &inner[0];
        }
        self.out += " ->";
        self.branch(body, Level::Open);
    }

    fn named(&mut self, name: &str, parts: &[Part]) {
        let is_constructor = name.rsplit('.').next().is_some_and(|last| last.starts_with(char::is_uppercase));
        match (infix(name), parts) {
            (Some(level), [left, right]) => {
                let goes_left = matches!(level, Level::Product | Level::Sum);
                let goes_right = matches!(level, Level::Cons | Level::Concat);
                let side = |part: &Part, chains: bool| match self.level(part.term) {
                    inner if inner < level || chains && inner == level => inner,
                    _ => Level::Atom,
                };
                let levels = [side(left, goes_left), side(right, goes_right)];
                self.indented(left, levels[0]);
                self.out.extend([" ", name, " "]);
                self.indented(right, levels[1]);
            }
            (_, [_, _, ..]) if is_constructor => {
                self.separated([&format!("{name} ("), ", ", ")"], parts, &[])
            }
            _ => {
                self.out += name;
                for part in parts {
                    // `!` binds tighter than a field access does.
                    let is_variable = matches!(self.surface.shape(part), Shape::Var(_));
                    if name == "!" && !is_variable {
                        return self.separated(["(", "", ")"], parts, &[]);
                    }
                    self.out.extend((name != "!").then_some(' '));
                    self.indented(part, Level::Atom);
                }
            }
        }
    }

    fn cases<'n>(
        &mut self,
        keyword: &str,
        parts: &[Part],
        heads: impl IntoIterator<Item = &'n str>,
        is_long: bool,
    ) {
        self.separated([keyword, "", " with"], &parts[..1], &[]);
        for (position, (head, arm)) in (1..).zip(heads.into_iter().zip(&parts[1..])) {
            let in_scope = self.in_scope;
            let names: Vec<_> = arm.binds.iter().map(|&variable| self.bind(variable)).collect();
            let pattern = match (head, &names[..]) {
                ("::", _) => names.join(" :: "),
                (_, [] | [_]) => format!("{head} {}", names.concat()),
                _ => format!("{head} ({})", names.join(", ")),
            };
            self.gap(is_long, 0);
            self.out.extend([if is_long || position > 1 { "| " } else { "" }, pattern.trim(), " ->"]);
            self.branch(arm, if position + 1 < parts.len() { Level::Assign } else { Level::Open });
            self.in_scope = in_scope;
        }
    }
}

fn infix(name: &str) -> Option<Level> {
    Some(match name {
        "lsl" | "lsr" | "asr" | "**" => Level::Shift,
        "*" | "/" | "mod" | "land" | "lor" | "lxor" | "*." | "/." => Level::Product,
        "+" | "-" | "+." | "-." => Level::Sum,
        "::" => Level::Cons,
        "^" => Level::Concat,
        "=" | "<>" | "<" | "<=" | "==" => Level::Compare,
        ":=" => Level::Assign,
        _ => return None,
    })
}

fn float(value: f64) -> String {
    match value {
        f64::INFINITY => "infinity".into(),
        f64::NEG_INFINITY => "neg_infinity".into(),
        _ if value.is_nan() => "nan".into(),
        _ => format!("{value:?}"),
    }
}
