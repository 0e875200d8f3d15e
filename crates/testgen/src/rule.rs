//! Typing rules read backwards: templates that make an expression of a wanted type. `rules.txt` gives the
//! notation and the fixed rules; those for a program's own types are made here.

use crate::types::{Constructor, Declaration, Field, Type};
use std::sync::LazyLock;

#[derive(Clone, Debug)]
pub struct Rule {
    pub weight: usize,
    pub result: Type,
    pub pieces: Vec<Piece>,
}

#[derive(Clone, Debug)]
pub enum Piece {
    Text(String),
    /// Any expression of the type, with more in scope.
    Hole {
        ty: Type,
        binds: Vec<(String, Type)>,
    },
    /// A variable in scope. The rule does not apply if there is none.
    Variable(Type),
    /// An `int` made from the contents of the named value.
    Digest(String, Type),
}

pub static FIXED: LazyLock<Vec<Rule>> = LazyLock::new(|| {
    let text = include_str!("rules.txt").replace("\n    ", " ");
    text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(Rule::parse).collect()
});

impl Rule {
    fn parse(line: &str) -> Self {
        let (weight, rest) = line.split_once(' ').expect("a weight");
        let (result, template) = rest.split_once(" := ").expect("a type and a template");
        let typed = |text: &str| {
            let (name, ty) = text.split_once(':').expect("a name and a type");
            (name.trim().to_owned(), Type::parse(ty))
        };
        let piece = |(position, text): (usize, &str)| {
            if position % 2 == 0 {
                Piece::Text(text.into())
            } else if let Some(ty) = text.strip_prefix("var ") {
                Piece::Variable(Type::parse(ty))
            } else if let Some((name, ty)) = text.strip_prefix("digest ").map(typed) {
                Piece::Digest(name, ty)
            } else {
                let (ty, binds) = text.split_once(" with ").unwrap_or((text, ""));
                Piece::Hole { ty: Type::parse(ty), binds: binds.split_terminator(',').map(typed).collect() }
            }
        };
        let pieces = template.split('`').enumerate().map(piece).collect();
        Self { weight: weight.parse().expect("a weight"), result: Type::parse(result), pieces }
    }

    pub fn holes(&self) -> usize {
        self.pieces.iter().filter(|piece| matches!(piece, Piece::Hole { .. })).count()
    }

    /// How to build, take apart and change values of a declared type.
    pub fn of_declaration(Declaration { name, constructors }: &Declaration) -> Vec<Self> {
        let variable = |position: usize| format!("${}", (b'p' + position as u8) as char);
        let arm = |constructor: &Constructor| {
            let mut binds = String::new();
            let pattern = constructor.write(|position, field| {
                binds += &format!("{}: {},", variable(position), field.ty);
                variable(position)
            });
            format!("{pattern} -> `'a with {binds}`")
        };
        let arms = constructors.iter().map(arm).collect::<Vec<_>>().join(" | ");
        let mut lines = vec![
            format!("25 'a := (match `var {name}` with {arms})"),
            format!("4 'a := (match `{name}` with {arms})"),
        ];
        for constructor in constructors {
            lines.push(format!("60 {name} := {}", constructor.write(|_, field| format!("`{}`", field.ty))));
            let tag = &constructor.name;
            if !tag.is_empty() {
                lines.push(format!("4 'a := (match `var {name}` with {} | _ -> `'a`)", arm(constructor)));
            }
            for Field { label, mutable, ty } in &constructor.fields {
                let Some(label) = label else { continue };
                if tag.is_empty() {
                    lines.push(format!("50 {ty} := (`var {name}`.{label})"));
                    lines.push(format!("10 {name} := {{ `var {name}` with {label} = `{ty}` }}"));
                }
                if *mutable && tag.is_empty() {
                    lines.push(format!("80 unit := (`var {name}`.{label} <- `{ty}`)"));
                    lines.push(format!("10 unit := (`{name}`.{label} <- `{ty}`)"));
                    lines.push(format!("10 bool := (`var {name}` == `{name}`)"));
                } else if *mutable {
                    lines.push(format!(
                        "50 unit := (match `var {name}` with {tag} $r -> $r.{label} <- `{ty}` | _ -> ())"
                    ));
                }
            }
        }
        lines.iter().map(|line| Self::parse(line)).collect()
    }
}
