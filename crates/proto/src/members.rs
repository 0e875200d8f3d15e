//! Reads a method's parameters. Where they are wrong, their schema says which member is at fault.

use crate::{Error, Method};
use schemars::generate::SchemaSettings;
use serde::Deserialize;
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

/// Members and elements beyond this many are not searched for the fault.
const MOST_EXAMINED: usize = 256;

/// Reads the `params` of a request. Empty text, `null` and `[]` stand for no members.
pub fn parse_params<'a, P: Method + Deserialize<'a>>(text: &'a str) -> Result<P, Error> {
    let mut text = text.trim_ascii();
    if !text.starts_with('{') {
        let inside = text.strip_prefix('[').and_then(|text| text.strip_suffix(']'));
        if !(text.is_empty() || text == "null" || inside.is_some_and(|it| it.trim_ascii().is_empty())) {
            let message = format!("the `params` of `{}` must be an object, with members by name", P::NAME);
            return Err(Error::bad_member("params", message));
        }
        text = "{}";
    }
    serde_json::from_str(text).map_err(|error| {
        let settings = SchemaSettings::draft07().with(|it| it.inline_subschemas = true);
        let schema = settings.into_generator().into_root_schema_for::<P>();
        check_members(schema.as_value(), text, "").err().unwrap_or_else(|| {
            let cause: String = error.to_string().chars().take(200).collect();
            Error::bad_request(format!("bad `params` for `{}`: {cause}", P::NAME))
        })
    })
}

/// The one of `known` that is spelt most like `name`.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let comparable = |text: &str| text.chars().take(40).collect::<String>().to_lowercase();
    let name = comparable(name);
    let likeness = |candidate: &str| {
        let candidate = comparable(candidate);
        strsim::jaro_winkler(&name, &candidate) + strsim::normalized_damerau_levenshtein(&name, &candidate)
    };
    let scored = known.into_iter().take(MOST_EXAMINED).map(|candidate| (likeness(candidate), candidate));
    scored.reduce(|best, next| if next.0 > best.0 { next } else { best }).map(|(_, candidate)| candidate)
}

fn check_members(schema: &Value, text: &str, prefix: &str) -> Result<(), Error> {
    let (Some(known), Ok(Parts(members))) = (schema["properties"].as_object(), serde_json::from_str(text))
    else {
        return Ok(());
    };
    for (name, value) in &members {
        match known.get(name) {
            Some(_) if value.get() == "null" && !strings(&schema["required"]).any(|it| it == name) => {}
            Some(schema) => check_value(schema, value.get(), &format!("{prefix}{name}"))?,
            None => {
                let what = if prefix.is_empty() {
                    "member".into()
                } else {
                    format!("`{}` member", prefix.trim_end_matches('.'))
                };
                return Err(Error::unknown_name(&what, name, known.keys().map(String::as_str)));
            }
        }
    }
    match strings(&schema["required"]).find(|required| members.iter().all(|(name, _)| name != required)) {
        Some(missing) => Err(Error::bad_member(missing, format!("missing member `{prefix}{missing}`"))),
        None => Ok(()),
    }
}

fn check_value(schema: &Value, text: &str, path: &str) -> Result<(), Error> {
    let types: Vec<_> = strings(&schema["type"]).collect();
    let (found, described) = match text.as_bytes().first() {
        Some(b'{') => ("object", "an object"),
        Some(b'[') => ("array", "an array"),
        Some(b'"') => ("string", "a string"),
        Some(b't' | b'f') => ("boolean", text),
        Some(b'n') => ("null", text),
        _ if text.parse::<f64>().is_ok_and(|number| number >= 0.0) => ("integer", text),
        _ => ("number", text.get(..30).unwrap_or(text)),
    };
    if found == "string" && schema["items"]["enum"].is_array() {
        return check_value(&schema["items"], text, path);
    }
    if let Some(&expected) = types.first().filter(|_| !types.contains(&found)) {
        let expected = match expected {
            "integer" => "a number that is not negative",
            "object" => "an object",
            "array" => "an array",
            "boolean" => "true or false",
            _ => "a string",
        };
        return Err(Error::bad_member(path, format!("`{path}` must be {expected}, not {described}")));
    }
    match found {
        "object" => check_members(schema, text, &format!("{path}.")),
        "array" if schema["items"].is_object() => {
            let Parts(elements) = serde_json::from_str(text).unwrap_or(Parts(Vec::new()));
            let mut elements = elements.iter().enumerate();
            elements.try_for_each(|(at, (_, it))| {
                check_value(&schema["items"], it.get(), &format!("{path}[{at}]"))
            })
        }
        "string" if schema["enum"].is_array() => {
            let word: String = serde_json::from_str(text).unwrap_or_default();
            if strings(&schema["enum"]).any(|known| known == word) {
                return Ok(());
            }
            let mut error = Error::unknown_name(&format!("`{path}` value"), &word, strings(&schema["enum"]));
            error.data.member = Some(path.into());
            Err(error)
        }
        _ => Ok(()),
    }
}

/// The strings of a schema keyword that holds one or several.
fn strings(keyword: &Value) -> impl Iterator<Item = &str> {
    keyword.as_array().map_or(std::slice::from_ref(keyword), Vec::as_slice).iter().filter_map(Value::as_str)
}

/// The first members of an object, or the first elements of an array under empty names.
struct Parts<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Parts<'de> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Parts(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Parts<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<Self, A::Error> {
        while let Some(member) = members.next_entry()? {
            self.0.extend((self.0.len() < MOST_EXAMINED).then_some(member));
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut elements: A) -> Result<Self, A::Error> {
        while let Some(element) = elements.next_element()? {
            self.0.extend((self.0.len() < MOST_EXAMINED).then_some((String::new(), element)));
        }
        Ok(self)
    }
}
