//! Constants as C expressions, and the static objects that they point to.

use crate::{Constant, Module};
use residua_core::{Datum, DatumId, Ground, TypeId};
use std::collections::BTreeSet;
use std::fmt::Write;

#[derive(Default)]
pub struct Constants {
    data: BTreeSet<DatumId>,
    tags: BTreeSet<u32>,
}

impl Constants {
    pub fn expression(&mut self, constant: Constant, ty: TypeId) -> String {
        match constant {
            Constant::Ground(ground) => self.ground(ground),
            Constant::Unused if ty.is_scalar() => "0".into(),
            // Its length may be asked for.
            Constant::Unused => self.ground(Ground::Tag(0)),
        }
    }

    fn ground(&mut self, ground: Ground) -> String {
        let signed = |text: String| if text.starts_with('-') { format!("({text})") } else { text };
        match ground {
            Ground::Int(i64::MIN) => "INT64_MIN".into(),
            Ground::Int(number) => signed(number.to_string()),
            Ground::Float(bits) if f64::from_bits(bits).is_nan() => "(double)NAN".into(),
            Ground::Float(bits) => signed(format!("{:?}", f64::from_bits(bits)).replace("inf", "HUGE_VAL")),
            Ground::Tag(tag) => {
                self.tags.insert(tag);
                format!("(&tag{tag})")
            }
            Ground::Ref(id) => {
                self.data.insert(id);
                format!("((object)&{id})")
            }
        }
    }

    /// The definitions of all that has been asked for.
    pub fn text(&mut self, module: &Module) -> String {
        let mut definitions = Vec::new();
        // A datum refers only to earlier ones.
        while let Some(id) = self.data.pop_last() {
            definitions.push(match &module.data[id] {
                Datum::Text(text) => {
                    let length = text.len();
                    format!("static struct {{ int64_t head; char bytes[{length} + 1]; }} {id} = {{{length}, {}}};\n", string(text))
                }
                Datum::Block { tag, fields } => self.object(id, *tag as usize, fields),
                Datum::Array(items) => self.object(id, items.len(), items),
            });
        }
        definitions.extend(
            self.tags.iter().rev().map(|tag| format!("static residua_object tag{tag} = {{{tag}}};\n")),
        );
        definitions.into_iter().rev().collect()
    }

    fn object(&mut self, id: DatumId, head: usize, slots: &[Ground]) -> String {
        let mut text = format!("static residua_object {id} = {{{head}, {{");
        for (at, &slot) in slots.iter().enumerate() {
            let member = match slot {
                Ground::Int(_) => 'i',
                Ground::Float(_) => 'f',
                Ground::Tag(_) | Ground::Ref(_) => 'p',
            };
            _ = write!(
                text,
                "{}{{.{member} = {}}}, ",
                if at % 8 == 7 { "\n  " } else { "" },
                self.ground(slot)
            );
        }
        text.trim_end_matches(", ").to_owned() + "}};\n"
    }
}

pub fn string(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    for &byte in bytes {
        _ = match char::from(byte) {
            c @ ' '..='~' if !"\"\\?".contains(c) => write!(text, "{c}"),
            _ => write!(text, "\\{byte:03o}"),
        };
    }
    text + "\""
}
