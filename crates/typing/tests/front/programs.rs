//! Whole programs in several styles, whose results are held by snapshots and confirmed by OCaml. Each has a
//! `main : int -> string`.

use crate::support::{compile, ocaml, outcome};

const ARGUMENTS: [i64; 4] = [0, 7, 12, -3];

#[test]
fn ordinary_programs_give_what_ocaml_gives() {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/programs")).unwrap();
    let mut paths: Vec<_> = files.map(|file| file.unwrap().path()).collect();
    paths.sort();
    let mut snapshot = String::new();
    for path in paths {
        let (name, mut script) =
            (path.file_name().unwrap().display(), std::fs::read_to_string(&path).unwrap());
        let program = compile(&script).unwrap_or_else(|error| panic!("{name}: {error}"));
        for argument in ARGUMENTS {
            let result = outcome(&program, &[argument]);
            script += &format!(";; assert (main ({argument}) = {result})\n");
            snapshot += &format!("{name} {argument}: {result}\n");
        }
        if let Some((succeeded, complaints)) = ocaml(&script) {
            assert!(succeeded, "{name}: {complaints}");
        }
    }
    insta::assert_snapshot!(snapshot);
}
