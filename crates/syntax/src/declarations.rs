//! A program's declarations of types and exceptions, as text of their own.

use crate::ast::{Item, ItemId, Module, Tree};
use crate::lexer::tokenize;
use crate::{Interrupt, with_stack};

/// The top-level items of `tree`, which was parsed from `source`, less all values and comments.
pub fn declarations(source: &str, tree: &Tree) -> String {
    let mut text = String::new();
    write(source, tree, &tree.top_level, &mut text);
    text
}

fn write(source: &str, tree: &Tree, items: &[ItemId], text: &mut String) {
    for &id in items {
        let (heading, inner) = match &tree.items[id] {
            Item::Let { .. } | Item::External { .. } => continue,
            Item::Module(name, Module::Struct(inner)) => (format!("module {} =", name.text), inner),
            Item::Open(Module::Struct(inner)) => ("open".into(), inner),
            Item::Include(Module::Struct(inner)) => ("include".into(), inner),
            _ => {
                let mut end = tree.item_spans[id].start as usize;
                for (_, span) in
                    tokenize(source, tree.item_spans[id].range(), Interrupt::NEVER).unwrap_or_default()
                {
                    let gap = &source[end..span.start as usize];
                    text.extend([if gap.trim_ascii().is_empty() { gap } else { " " }, &source[span.range()]]);
                    end = span.end as usize;
                }
                text.push('\n');
                continue;
            }
        };
        text.extend([&heading, " struct\n"]);
        with_stack(|| write(source, tree, inner, text));
        text.push_str("end\n");
    }
}
