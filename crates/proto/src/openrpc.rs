//! The OpenRPC description, generated from the types.

use crate::{Error, Method};
use schemars::generate::{SchemaGenerator, SchemaSettings};
use serde_json::{Value, json};

/// The protocol as an OpenRPC document.
pub fn openrpc() -> Value {
    let settings = SchemaSettings::draft07().with(|it| it.definitions_path = "/components/schemas".into());
    let mut description = Description { generator: settings.into_generator(), methods: Vec::new() };
    crate::method::describe_all(&mut description);
    description.generator.subschema_for::<Error>();
    json!({
        "openrpc": "1.3.2",
        "info": {
            "title": "Residua",
            "description": "Specializes programs to the inputs that are known, and runs them as native code.",
            "version": crate::PROTOCOL.to_string(),
            "license": { "name": env!("CARGO_PKG_LICENSE") },
        },
        "methods": description.methods,
        "components": { "schemas": description.generator.take_definitions(true) },
    })
}

pub(crate) struct Description {
    generator: SchemaGenerator,
    methods: Vec<Value>,
}

impl Description {
    pub(crate) fn add<M: Method>(&mut self) {
        let schema = M::json_schema(&mut self.generator).to_value();
        let is_required =
            |name: &str| schema["required"].as_array().is_some_and(|all| all.contains(&name.into()));
        let mut params: Vec<_> = schema["properties"].as_object().into_iter().flatten().collect();
        // OpenRPC wants the optional ones last.
        params.sort_by_key(|(name, _)| (!is_required(name), *name));
        let params: Vec<_> = params
            .into_iter()
            .map(|(name, schema)| json!({ "name": name, "required": is_required(name), "schema": schema }))
            .collect();
        self.methods.push(json!({
            "name": M::NAME,
            "summary": schema["description"],
            "paramStructure": "by-name",
            "params": params,
            "result": { "name": "result", "schema": self.generator.subschema_for::<M::Result>() },
        }));
    }
}
