//! A normal form as a JSON term.

use super::surface::{Shape, Surface};
use base64::Engine;
use residua_specialize::Part;
use serde_json::{Value, json};

pub fn term(surface: &Surface, declarations: &str) -> String {
    // The program's own constructors may hide those of `result`.
    let prelude = if declarations.is_empty() { "" } else { "Stdlib." };
    let mut writer =
        Writer { surface, prelude, levels: vec![0; surface.variables], depth: 0, out: String::new() };
    writer.term(surface.root);
    match declarations {
        "" => writer.out,
        _ => format!(r#"{{"declare":[{},{}]}}"#, json!(declarations.trim_end()), writer.out),
    }
}

struct Writer<'a> {
    surface: &'a Surface,
    prelude: &'a str,
    /// By variable.
    levels: Vec<usize>,
    depth: usize,
    out: String,
}

/// A member of a form's array.
enum Item<'a> {
    Plain(Value),
    Term(&'a Part),
    Group(Vec<Item<'a>>),
}

impl Writer<'_> {
    fn item(&mut self, item: Item) {
        match item {
            Item::Plain(value) => self.out += &value.to_string(),
            Item::Term(part) => {
                for (level, &variable) in (self.depth..).zip(&part.binds) {
                    self.levels[variable as usize] = level;
                }
                self.depth += part.binds.len();
                super::deep(|| self.term(part.term));
                self.depth -= part.binds.len();
            }
            Item::Group(items) => {
                self.out.push('[');
                for (position, item) in items.into_iter().enumerate() {
                    self.out.extend((position > 0).then_some(','));
                    self.item(item);
                }
                self.out.push(']');
            }
        }
    }

    fn term(&mut self, term: usize) {
        use Item::{Group, Plain, Term};
        let (shape, parts) = &self.surface.nodes[term];
        let terms = || parts.iter().map(Term);
        let named = |name: &str| Plain(name.into());
        let (form, content) = match shape {
            Shape::Var(variable) => ("var", Plain(json!(self.depth - 1 - self.levels[*variable as usize]))),
            Shape::Int(value) if value.unsigned_abs() > 1 << 53 => ("int", named(&value.to_string())),
            Shape::Int(value) => ("int", Plain(json!(value))),
            Shape::Float(value) if value.is_finite() => ("float", Plain(json!(value))),
            Shape::Float(value) => ("float", named(&value.to_string().to_lowercase())),
            Shape::Bool(value) => ("bool", Plain(json!(value))),
            Shape::Unit => ("unit", Plain(Value::Null)),
            Shape::Char(code) if code.is_ascii() => ("char", Plain(json!(char::from(*code)))),
            Shape::Char(code) => ("char", Plain(json!(code))),
            Shape::String(bytes) => {
                let encoded = |_| json!({"base64": base64::engine::general_purpose::STANDARD.encode(bytes)});
                ("string", Plain(str::from_utf8(bytes).map_or_else(encoded, Value::from)))
            }
            Shape::Lambda => ("lam", Term(&parts[0])),
            Shape::Apply => ("app", Group(self.surface.spine(parts).into_iter().map(Term).collect())),
            Shape::Let => ("let", Group(terms().collect())),
            Shape::If => ("if", Group(terms().collect())),
            Shape::Tuple => ("tuple", Group(terms().collect())),
            Shape::List => ("list", Group(terms().collect())),
            Shape::Array => ("array", Group(terms().collect())),
            Shape::Try => ("try", Group(terms().collect())),
            Shape::Named(name) => ("prim", Group([named(name)].into_iter().chain(terms()).collect())),
            Shape::Project { index, width } => {
                ("proj", Group(vec![Plain(json!(index)), Plain(json!(width)), Term(&parts[0])]))
            }
            Shape::Record(labels) => {
                let field = |(label, value): (&String, _)| Group(vec![named(label), value]);
                ("record", Group(labels.iter().zip(terms()).map(field).collect()))
            }
            Shape::Field(label) => ("field", Group(vec![Term(&parts[0]), named(label)])),
            Shape::SetField(label) => {
                ("set_field", Group(vec![Term(&parts[0]), named(label), Term(&parts[1])]))
            }
            Shape::Annotated(ty) => ("annot", Group(vec![Term(&parts[0]), named(ty)])),
            Shape::Match(names) => {
                let arms = names.iter().zip(&parts[1..]).map(|(name, body)| arm(name, body));
                ("match", Group([Term(&parts[0])].into_iter().chain(arms).collect()))
            }
            Shape::Attempt => return self.attempt(parts),
        };
        self.out.extend(["{\"", form, "\":"]);
        self.item(content);
        self.out.push('}');
    }

    /// As `match (try Ok term with e -> Error e) with …`, since terms have no `exception` arms.
    fn attempt(&mut self, parts: &[Part]) {
        let [returned, raised] = ["Ok", "Error"].map(|name| format!("{}{name}", self.prelude));
        self.out.extend([r#"{"match":[{"try":[{"prim":[""#, &returned, "\","]);
        self.item(Item::Term(&parts[0]));
        self.out.extend([r#"]},{"prim":[""#, &raised, r#"",{"var":0}]}]},"#]);
        self.item(arm(&returned, &parts[1]));
        self.out.push(',');
        self.item(arm(&raised, &parts[2]));
        self.out += "]}";
    }
}

fn arm<'a>(constructor: &str, body: &'a Part) -> Item<'a> {
    Item::Group(vec![Item::Plain(constructor.into()), Item::Plain(body.binds.len().into()), Item::Term(body)])
}
