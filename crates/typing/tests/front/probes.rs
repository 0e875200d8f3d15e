//! Expressions whose values are held by snapshots and confirmed by OCaml.
//!
//! In `tests/probes/*.ml`, a line that starts with `?` is such an expression, and goes on over the indented
//! lines after it. The other lines are definitions.

use crate::support::{checked, ocaml, outcome};

/// Compares marshalled bytes, so that the sign of a zero counts; NaNs, whose bits differ, fall to `compare`.
const AGREE: &str = r#"
let agree' name has_nan got wanted =
  let outcome f = match f () with
    | v -> Ok v
    | exception Match_failure _ -> Error ("Match_failure", "")
    | exception Assert_failure _ -> Error ("Assert_failure", "")
    | exception e -> Error ("", Printexc.to_string e) in
  let bytes v = Marshal.to_string v [Marshal.No_sharing] in
  let got = outcome got and wanted = outcome wanted in
  if (if has_nan then compare got wanted <> 0 else bytes got <> bytes wanted) then
    Printf.printf "OCaml disagrees on %s %s\n" name (match got with Error (a, b) -> a ^ b | Ok _ -> "")
"#;

fn probe(name: &str, text: &str) {
    let mut chunks: Vec<String> = Vec::new();
    for line in text.lines() {
        match chunks.last_mut().filter(|_| line.starts_with(' ')) {
            Some(chunk) => chunk.extend(["\n", line]),
            None => chunks.push(line.into()),
        }
    }
    let as_entry = |(at, chunk): (usize, &String)| match chunk.strip_prefix('?') {
        Some(expression) => format!("let probe{at} () = {expression}\n"),
        None => format!("{chunk}\n"),
    };
    let program = checked(&chunks.iter().enumerate().map(as_entry).collect::<String>());
    let (mut snapshot, mut script) = (String::new(), AGREE.to_string());
    for (at, chunk) in chunks.iter().enumerate() {
        let Some(expression) = chunk.strip_prefix("? ") else {
            script.extend([chunk, "\n"]);
            continue;
        };
        let value =
            outcome(&program.program(&format!("probe{at}")).unwrap_or_else(|error| panic!("{error}")), &[0]);
        let heading = expression.lines().next().unwrap();
        snapshot += &format!("{heading}\n  = {value}\n");
        let has_nan = value.contains("nan");
        script +=
            &format!("let () = agree' {heading:?} {has_nan} (fun () -> {expression}) (fun () -> {value})\n");
    }
    if let Some((succeeded, complaints)) = ocaml(&script) {
        assert!(succeeded && complaints.is_empty(), "{complaints}");
    }
    insta::assert_snapshot!(name, snapshot, "probes");
}

macro_rules! probes {
    ($($name:ident),*) => {$(
        #[test]
        fn $name() {
            probe(stringify!($name), include_str!(concat!("../probes/", stringify!($name), ".ml")));
        }
    )*};
}

probes!(syntax, types, patterns, effects, numbers, lists, text, containers, recursion);

/// A function of the prelude that OCaml lacks, or types less generally, would let through a program that
/// OCaml rejects.
#[test]
fn ocaml_has_every_name_of_the_prelude_at_its_type() {
    let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/prelude");
    let mut paths = Vec::new();
    for file in std::fs::read_dir(directory).unwrap().map(|file| file.unwrap().path()) {
        let stem = file.file_stem().unwrap().to_str().unwrap().replace("structural", "stdlib");
        let module = stem[..1].to_uppercase() + &stem[1..];
        let text = std::fs::read_to_string(&file).unwrap();
        for line in text.lines().filter(|line| line.starts_with("let ") || line.starts_with("external ")) {
            for definition in line.split_once(' ').unwrap().1.trim_start_matches("rec ").split(" and ") {
                let end = if definition.starts_with('(') {
                    definition.find(" )").unwrap() + 2
                } else {
                    definition.find(' ').unwrap()
                };
                paths.extend(
                    (!definition.starts_with('_')).then(|| format!("{module}.{}", &definition[..end])),
                );
            }
        }
    }
    let source: String =
        paths.iter().enumerate().map(|(at, path)| format!("let f{at} () = {path}\n")).collect();
    let functions = checked(&source).functions();
    assert!(functions.len() > 400);
    // In OCaml it also takes an optional argument, which goes when it is applied.
    let paths = paths.iter().map(|path| path.replace("Hashtbl.create", "fun n -> Hashtbl.create n"));
    let variables = "'a 'b 'c 'd.";
    let claims =
        paths.zip(functions).map(|(path, (_, ty))| format!("let f : {variables} {ty} = fun () -> {path}\n"));
    if let Some((succeeded, complaints)) = ocaml(&claims.collect::<String>()) {
        assert!(succeeded, "{complaints}");
    }
}
