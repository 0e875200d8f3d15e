//! JSON into typed data, and typed data into OCaml text, which is how answers are compared and shown.
//! The engine's codec is not used: these tests link only the compiler, and so rebuild quickly.

use residua_core::{DataKind, Datum, Field, Ground, Pool, Type, TypeId, Types};
use serde_json::Value;

/// `None` if the value does not fit the type.
pub fn decode(types: &Types, ty: TypeId, json: &Value, pool: &mut Pool) -> Option<Ground> {
    let datum = match &types[ty] {
        Type::Int => return json.as_i64().map(Ground::Int),
        Type::Float => return json.as_f64().or_else(|| json.as_str()?.parse().ok()).map(Ground::float),
        Type::Bool => return json.as_bool().map(|truth| Ground::Int(truth.into())),
        Type::Char => {
            return json.as_i64().or_else(|| Some(json.as_str()?.bytes().next()?.into())).map(Ground::Int);
        }
        Type::Unit => return Some(Ground::UNIT),
        Type::Fun(..) | Type::Opaque(_) => return None,
        Type::String | Type::Bytes => Datum::Text(text(json)?),
        Type::Array(item) => Datum::Array(
            json.as_array()?.iter().map(|json| decode(types, *item, json, pool)).collect::<Option<_>>()?,
        ),
        Type::Data(data) if data.kind == DataKind::List => {
            return json.as_array()?.iter().rev().try_fold(Ground::Tag(0), |tail, json| {
                let head = decode(types, types.fields(ty, 1)[0].ty, json, pool)?;
                Some(Ground::Ref(pool.push(Datum::Block { tag: 1, fields: [head, tail].into() })))
            });
        }
        Type::Data(data) => {
            let (name, payload) = match (data.kind, json) {
                (DataKind::Tuple | DataKind::Record | DataKind::Ref, _) => {
                    (&*data.constructors[0].name, json)
                }
                (DataKind::Option, Value::Null) => ("None", json),
                (DataKind::Option, _) => ("Some", json.get("Some").unwrap_or(json)),
                (_, Value::String(name)) => (name.as_str(), &Value::Null),
                _ => json.as_object()?.iter().map(|(name, payload)| (name.as_str(), payload)).next()?,
            };
            let tag = data.constructors.iter().position(|constructor| &*constructor.name == name)? as u32;
            let fields = types.fields(ty, tag);
            if fields.is_empty() {
                return Some(Ground::Tag(tag));
            }
            let field = |(position, field): (usize, &Field)| {
                let json = match &field.name {
                    Some(label) => payload.get(&**label)?,
                    None if fields.len() == 1 => payload,
                    None => payload.get(position)?,
                };
                decode(types, field.ty, json, pool)
            };
            Datum::Block { tag, fields: fields.iter().enumerate().map(field).collect::<Option<_>>()? }
        }
    };
    Some(Ground::Ref(pool.push(datum)))
}

fn text(json: &Value) -> Option<Box<[u8]>> {
    let Some(hex) = json["hex"].as_str() else { return Some(json.as_str()?.as_bytes().into()) };
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok()).collect()
}

/// Ends the text of a value that is cyclic or too long.
pub const CUT: &str = "<cut>";
pub const FUNCTION: &str = "<fun>";

/// An OCaml expression for the value. Two floats get the same text just if the law counts them as one.
pub fn show(types: &Types, ty: TypeId, pool: &Pool, value: Ground) -> String {
    enum Next {
        Text(String),
        Value(TypeId, Ground),
    }
    let (mut out, mut pending) = (String::new(), vec![Next::Value(ty, value)]);
    while let Some(next) = pending.pop() {
        if out.len() > 100_000 {
            return out + CUT;
        }
        let (ty, value) = match next {
            Next::Value(ty, value) => (ty, value),
            Next::Text(text) => {
                out += &text;
                continue;
            }
        };
        let Layout { open, items, separator, close } = layout(types, ty, pool, value);
        out += &open;
        pending.push(Next::Text(close.into()));
        for (position, (label, ty, value)) in items.into_iter().enumerate().rev() {
            pending.push(Next::Value(ty, value));
            pending.push(Next::Text(format!("{}{label}", if position == 0 { "" } else { separator })));
        }
    }
    out
}

#[derive(Default)]
struct Layout {
    open: String,
    items: Vec<(String, TypeId, Ground)>,
    separator: &'static str,
    close: &'static str,
}

fn layout(types: &Types, ty: TypeId, pool: &Pool, value: Ground) -> Layout {
    let name = |tag: u32| types.constructors(ty)[tag as usize].name.rsplit('.').next().unwrap_or_default();
    let datum = if let Ground::Ref(datum) = value { Some(&pool[datum]) } else { None };
    let open = match (&types[ty], value, datum) {
        (Type::Fun(..), ..) => FUNCTION.into(),
        (Type::Int, Ground::Int(number), _) if number < 0 => format!("({number})"),
        (Type::Int, Ground::Int(number), _) => number.to_string(),
        (Type::Bool, Ground::Int(truth @ (0 | 1)), _) => (truth == 1).to_string(),
        (Type::Char, Ground::Int(code @ 0..=255), _) => format!("'\\{code:03}'"),
        (Type::Unit, Ground::UNIT, _) => "()".into(),
        (Type::Float, Ground::Float(bits), _) => match f64::from_bits(bits) {
            f64::INFINITY => "infinity".into(),
            f64::NEG_INFINITY => "neg_infinity".into(),
            number if number.is_nan() => "nan".into(),
            number => format!("({number:?})"),
        },
        (Type::String, _, Some(Datum::Text(text))) => format!("\"{}\"", text.escape_ascii()),
        (Type::Bytes, _, Some(Datum::Text(text))) => format!("(Bytes.of_string \"{}\")", text.escape_ascii()),
        (Type::Data(_), Ground::Tag(tag), _) => name(tag).into(),
        (Type::Array(item), _, Some(Datum::Array(items))) => {
            let items = items.iter().map(|&value| (String::new(), *item, value)).collect();
            return Layout { open: "[|".into(), items, separator: "; ", close: "|]" };
        }
        (Type::Data(data), _, Some(Datum::Block { tag, fields })) => {
            let declared = types.fields(ty, *tag);
            let label =
                |field: &Field| field.name.as_ref().map_or(String::new(), |name| format!("{name} = "));
            let items =
                declared.iter().zip(fields).map(|(field, &value)| (label(field), field.ty, value)).collect();
            let (open, separator, close) = match (data.kind, declared[0].name.is_some()) {
                (DataKind::List, _) => ("(".into(), " :: ", ")"),
                (DataKind::Tuple, _) => ("(".into(), ", ", ")"),
                (_, true) => (format!("({}{{", name(*tag)), "; ", "})"),
                (_, false) => (format!("({}(", name(*tag)), ", ", "))"),
            };
            return Layout { open, items, separator, close };
        }
        _ => panic!("{value:?} does not fit its type"),
    };
    Layout { open, ..Layout::default() }
}
