//! The records and variants in a result, for callers that convert its JSON to values of their own.

use residua_core::{Constructor, DataKind, Type, TypeId, Types};
use residua_proto::{Declarations, Fields};
use residua_typing::type_name;
use std::collections::BTreeSet;

/// A name that stands for two types, as when one shadows another, is left out.
pub(crate) fn declarations(types: &Types, result: TypeId) -> Declarations {
    let (mut found, mut ambiguous) = (Declarations::new(), BTreeSet::new());
    let (mut seen, mut pending) = (BTreeSet::new(), vec![result]);
    while let Some(ty) = pending.pop() {
        match &types[ty] {
            _ if !seen.insert(ty) => {}
            Type::Array(element) => pending.push(*element),
            Type::Data(data) => {
                pending.extend(data.constructors.iter().flat_map(|it| &it.fields).map(|field| field.ty));
                if matches!(data.kind, DataKind::Record | DataKind::Variant | DataKind::Result) {
                    let name = type_name(types, ty);
                    let described =
                        data.constructors.iter().map(|it| (it.name.to_string(), fields(types, it)));
                    if found.insert(name.clone(), described.collect()).is_some() {
                        ambiguous.insert(name);
                    }
                }
            }
            _ => {}
        }
    }
    found.retain(|name, _| !ambiguous.contains(name));
    found
}

fn fields(types: &Types, constructor: &Constructor) -> Fields {
    let typed = constructor.fields.iter().map(|field| (field.name.as_deref(), type_name(types, field.ty)));
    match constructor.fields.first() {
        Some(first) if first.name.is_some() => {
            Fields::Named(typed.map(|(name, ty)| (name.unwrap_or_default().into(), ty)).collect())
        }
        _ => Fields::Positional(typed.map(|(_, ty)| ty).collect()),
    }
}
