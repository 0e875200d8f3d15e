//! Names that OCaml has and the subset leaves out, so that using one is `unsupported` and not "unbound".

use crate::scope::Namespace;

const IO: &str = "input and output (I/O)";
const FORMATS: &str = "format strings";
const SEQUENCES: &str = "sequences (`Seq`)";
const LAZY: &str = "`lazy` values";

/// The feature that `name` belongs to, as a plural. `module` is the one it was looked up in, if any.
pub fn feature(module: Option<&str>, namespace: Namespace, name: &str) -> Option<String> {
    let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
    let feature = match (module.filter(|module| *module != "Stdlib"), namespace, name) {
        (None, Namespace::Module, "Printf" | "Format" | "Scanf") => FORMATS,
        (None, Namespace::Module, "Lazy") | (None, Namespace::Type, "lazy_t") => LAZY,
        (None, Namespace::Module, "Map" | "Set") => "`Map` and `Set`, being functors,",
        (None, Namespace::Module, "Seq") => SEQUENCES,
        (None, Namespace::Module, "Unix" | "Filename" | "Arg" | "In_channel" | "Out_channel") => IO,
        (None, Namespace::Module, "Oo") => "objects and classes",
        (
            None,
            Namespace::Module,
            "ListLabels" | "ArrayLabels" | "StringLabels" | "BytesLabels" | "StdLabels",
        ) => "labelled arguments",
        (
            None,
            Namespace::Module,
            "Random" | "Obj" | "Marshal" | "Gc" | "Int32" | "Nativeint" | "Bigarray" | "Str" | "Complex"
            | "Digest" | "Lexing" | "Parsing" | "Printexc" | "Stream" | "Uchar" | "Weak" | "Ephemeron"
            | "Atomic" | "Thread",
        ) => return Some(format!("the functions of `{name}`")),
        (None, Namespace::Type, "in_channel" | "out_channel") => IO,
        (None, Namespace::Type, "format" | "format4" | "format6") => FORMATS,
        (None, Namespace::Type, "int32" | "nativeint") => "`int32` and `nativeint` values",
        (None, Namespace::Value, "^^" | "format_of_string" | "string_of_format") => FORMATS,
        (
            None,
            Namespace::Value,
            "stdin" | "stdout" | "stderr" | "exit" | "at_exit" | "flush" | "flush_all",
        ) => IO,
        (
            None,
            Namespace::Value,
            "read_line" | "read_int" | "read_int_opt" | "read_float" | "read_float_opt",
        ) => IO,
        (None, Namespace::Value, _) if is_channel_function(name) => IO,
        (Some("Sys"), Namespace::Value, _) => IO,
        (Some("Buffer"), Namespace::Value, "output_buffer" | "add_channel") => IO,
        (Some("Int64"), Namespace::Value, _) => "most functions of `Int64`",
        (Some("Hashtbl"), Namespace::Module, _) => "functors",
        (Some("Option" | "Result"), Namespace::Value, "fold")
        | (Some("Option"), Namespace::Value, "to_result") => "labelled arguments",
        (Some("Option" | "Result"), Namespace::Value, "value")
        | (Some("Fun"), Namespace::Value, "protect") => "labelled arguments",
        (Some(_), Namespace::Value, _) if starts(&["to_seq", "of_seq", "add_seq", "replace_seq"]) => {
            SEQUENCES
        }
        (Some("String" | "Bytes"), Namespace::Value, "starts_with" | "ends_with")
        | (Some("Result" | "Either"), Namespace::Value, "equal" | "compare")
        | (Some("Either"), Namespace::Value, "map" | "fold" | "iter" | "for_all") => "labelled arguments",
        (Some("String" | "Bytes" | "Buffer"), Namespace::Value, _)
            if name.contains("_int32_") || name.contains("_int64_") =>
        {
            "`int32` and `int64` values"
        }
        (Some("Buffer"), Namespace::Value, _) if name.starts_with("add_utf_") => "the functions of `Uchar`",
        (None | Some("Float"), Namespace::Value, "acosh" | "asinh" | "atanh")
        | (Some("Float"), Namespace::Value, "fma" | "cbrt" | "exp2" | "erf" | "erfc")
        | (Some("Float"), Namespace::Module, "Array")
        | (Some("Buffer"), Namespace::Value, "add_substitute")
        | (
            Some("Hashtbl"),
            Namespace::Value,
            "stats" | "randomize" | "rebuild" | "seeded_hash" | "hash_param",
        )
        | (None, Namespace::Value, "__LOC__" | "__FILE__" | "__LINE__" | "__MODULE__" | "__POS__") => {
            return Some(format!("uses of `{name}`"));
        }
        (
            Some("String"),
            Namespace::Value,
            "create" | "copy" | "fill" | "unsafe_set" | "unsafe_blit" | "unsafe_fill",
        ) => "the deprecated functions of `String`",
        (Some("Char" | "String" | "Bytes"), Namespace::Value, "lowercase" | "uppercase")
        | (Some("String" | "Bytes"), Namespace::Value, "capitalize" | "uncapitalize") => {
            return Some(format!("Latin-1 functions, unlike `{name}_ascii`,"));
        }
        _ => return None,
    };
    Some(feature.into())
}

fn is_channel_function(name: &str) -> bool {
    matches!(
        name.split_once('_'),
        Some(("print" | "prerr", "string" | "bytes" | "char" | "int" | "float" | "endline" | "newline"))
            | Some((
                "output" | "input",
                "string" | "bytes" | "char" | "byte" | "line" | "value" | "binary_int"
            ))
            | Some(("open" | "close", "in" | "out" | "in_bin" | "out_bin"))
            | Some(("really", "input" | "input_string"))
    )
}
