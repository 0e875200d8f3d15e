//! Running programs, here and in OCaml, and writing values as OCaml expressions.

use residua_core::{DataKind, Datum, Ground, Pool, Program, Type, TypeId, eval};
use residua_typing::{Checked, Diagnostic, check_source};
use std::io::Write;
use std::process::{Command, Stdio};

pub fn checked(source: &str) -> Checked {
    check_source(source).unwrap_or_else(|error| panic!("{error}"))
}

pub fn compile(source: &str) -> Result<Program, Diagnostic> {
    check_source(source)?.program("main").inspect(crate::well_typed::check)
}

/// The value of the entry for integer or unit arguments, or `raise` and its exception.
pub fn outcome(program: &Program, arguments: &[i64]) -> String {
    crate::well_typed::check(program);
    let arguments: Vec<_> = arguments.iter().map(|&argument| Ground::Int(argument)).collect();
    let outcome = eval::run(program, &Pool::new(), &arguments, Default::default(), &|| false).unwrap();
    match outcome.result {
        Ok(value) => show(program, &outcome.pool, value, program.returns),
        Err(exception) => format!("raise {}", show(program, &outcome.pool, exception, TypeId::EXN)),
    }
}

pub fn run(source: &str, arguments: &[i64]) -> String {
    outcome(&compile(source).unwrap_or_else(|error| panic!("{error}")), arguments)
}

fn escaped(bytes: &[u8]) -> String {
    bytes.escape_ascii().to_string()
}

fn show(program: &Program, pool: &Pool, value: Ground, ty: TypeId) -> String {
    let (tag, fields): (u32, &[Ground]) = match (value, &program.types[ty]) {
        (Ground::Int(n), Type::Bool) => return (n != 0).to_string(),
        (Ground::Int(n), Type::Char) => return format!("'{}'", escaped(&[n as u8])),
        (Ground::Int(n), Type::Int) => return if n < 0 { format!("({n})") } else { n.to_string() },
        (Ground::Int(_), _) => return "()".into(),
        (Ground::Float(bits), _) => {
            return match f64::from_bits(bits) {
                x if x.is_nan() => "nan".into(),
                x if x.is_infinite() => if x > 0.0 { "infinity" } else { "neg_infinity" }.into(),
                x if x.is_sign_negative() => format!("({x:?})"),
                x => format!("{x:?}"),
            };
        }
        (Ground::Tag(tag), _) => (tag, &[]),
        (Ground::Ref(datum), kind) => match (&pool[datum], kind) {
            (Datum::Text(text), Type::Bytes) => return format!("(Bytes.of_string \"{}\")", escaped(text)),
            (Datum::Text(text), _) => return format!("\"{}\"", escaped(text)),
            (Datum::Array(elements), _) => {
                let element = program.types.element(ty).unwrap();
                let elements: Vec<_> = elements.iter().map(|&it| show(program, pool, it, element)).collect();
                return format!("[|{}|]", elements.join("; "));
            }
            (Datum::Block { tag, fields }, _) => (*tag, fields),
        },
    };
    let data = program.types.data(ty).unwrap();
    let constructor = &data.constructors[tag as usize];
    let parts = fields.iter().zip(&constructor.fields).map(|(&value, field)| {
        let label = field.name.as_ref().map_or(String::new(), |name| format!("{name} = "));
        label + &show(program, pool, value, field.ty)
    });
    let parts: Vec<_> = parts.collect();
    let inside = match constructor.fields.first() {
        None => return constructor.name.to_string(),
        Some(field) if field.name.is_some() => format!("{{{}}}", parts.join("; ")),
        Some(_) if data.kind == DataKind::List && parts[1] == "[]" => return format!("[{}]", parts[0]),
        Some(_) if data.kind == DataKind::List => return format!("[{}; {}", parts[0], &parts[1][1..]),
        Some(_) if parts.len() == 1 => parts[0].clone(),
        Some(_) => format!("({})", parts.join(", ")),
    };
    if constructor.name.is_empty() { inside } else { format!("({} {inside})", constructor.name) }
}

/// What OCaml prints for a script, and whether it succeeds. `None` without OCaml 4.13, whose behaviour the
/// language follows.
pub fn ocaml(script: &str) -> Option<(bool, String)> {
    static PRESENT: std::sync::OnceLock<bool> = std::sync::OnceLock::new();
    let is_present =
        || Command::new("ocaml").arg("-vnum").output().is_ok_and(|it| it.stdout.starts_with(b"4.13"));
    if !PRESENT.get_or_init(is_present) {
        return None;
    }
    let mut command = Command::new("ocaml");
    command
        .args(["-w", "-a", "-alert", "-all", "-stdin"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // OCaml stops reading at the first error.
    let _ = child.stdin.take().unwrap().write_all(script.as_bytes());
    let output = child.wait_with_output().unwrap();
    Some((output.status.success(), String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into()))
}
