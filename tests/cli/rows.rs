//! `residua run --rows`.

use crate::files::{latin1, variants};
use crate::shell::Shell;
use crate::support::*;
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

const PRICE: &str = "let main item unit_price count member =
  let count = match count with Some n -> n | None -> 1 in
  (item ^ \"!\", unit_price *. float_of_int count, not member)";
const TABLE: &str = "item,unit_price,count,member\ncafé,1.5,3,true\n\"a,b\",1200.25,,false\n";
const PRICED: &str = "[\"café!\",4.5,false]\n[\"a,b!\",1200.25,true]";

fn with_rows(name: &str, rows: impl AsRef<[u8]>) -> Shell {
    Shell::new().with("price.ml", PRICE).with(name, rows)
}

#[test]
fn csv_is_read_as_spreadsheets_save_it() {
    let tables = [
        "item;unit_price;count;member\ncafé;1,5;3;TRUE\na,b;1.200,25;;FALSE\n",
        "sep=;\nitem;unit_price;count;member\ncafé;1,50;3,0;1\na,b;1 200,25;;0\n",
        "item\tunit_price\tcount\tmember\ncafé\t 1.5 \t3\tyes\na,b\t1,200.25\t\tno\n",
        "Prices, 2026\n\nid,Member,Unit Price,Item,Count,\n1,true,15E-1,café,3,\n,,,,,\n\n2,false,1200.25,\"a,b\",,\n",
    ];
    for table in variants(TABLE).into_iter().chain(tables.map(Vec::from)) {
        assert_eq!(with_rows("rows.csv", table).output("residua run price.ml --rows rows.csv"), PRICED);
    }
    assert_eq!(with_rows("rows", TABLE).output("residua run price.ml --rows - < rows"), PRICED);
    let shell = with_rows("rows.csv", latin1(TABLE));
    shell.fails("residua run price.ml --rows rows.csv", &["rows.csv", "line 2", "--encoding"]);
    assert_eq!(shell.output("residua run price.ml --rows rows.csv --encoding windows-1252"), PRICED);
}

#[test]
fn json_rows_are_arrays_or_objects_on_lines_or_in_an_array() {
    let first = r#"["café", 1.5, 3, true]"#;
    let second = r#"{"id": 2, "member": false, "item": "a,b", "unit_price": 1200.25, "count": null}"#;
    let lines = variants(&format!("{first}\n\n{second}\n")).into_iter().map(|rows| ("rows.jsonl", rows));
    let documents = [format!("[\n{first},\n{second}\n]"), format!("{first}\n{second}")];
    for (name, rows) in lines.chain(documents.map(|rows| ("rows.json", rows.into()))) {
        assert_eq!(with_rows(name, rows).output(&format!("residua run price.ml --rows {name}")), PRICED);
    }
    let spread = |row: &str| format!("{:#}\n", row.parse::<Value>().unwrap());
    for laid_out in [spread(&format!("[{first},{second}]")), spread(second) + &spread(second)] {
        let output = with_rows("rows", laid_out).output("residua run price.ml --rows - < rows");
        assert_eq!(output.lines().nth(1), PRICED.lines().nth(1));
    }
    assert_eq!(Shell::new().output("seq 3 | residua run power.ml --static n=2 --rows -"), "1\n4\n9");
    assert_eq!(Shell::new().output("residua run power.ml --rows '[[2, 3], [3, 2]]'"), "9\n8");
}

#[test]
fn an_ambiguous_number_is_settled_by_a_later_row_or_by_the_user() {
    let shell =
        Shell::new().with("id.ml", "let main (x : float) = x").with("rows.csv", "x;y\n1,250;a\n2;b\n");
    shell.fails("residua run id.ml --rows rows.csv", &["line 2", "1,250", "--decimal"]);
    assert_eq!(shell.output("residua run id.ml --rows rows.csv --decimal comma"), "1.25\n2.0");
    assert_eq!(shell.output("residua run id.ml --rows rows.csv --decimal point"), "1250.0\n2.0");
    shell.write("rows.csv", "x;y\n1,250;a\n2;b\n0,5;c\n");
    assert_eq!(shell.output("residua run id.ml --rows rows.csv"), "1.25\n2.0\n0.5");
}

#[test]
fn a_row_that_fails_prints_null_and_is_reported_with_its_line() {
    let shell = Shell::new().with("divide.ml", "let main a b = a / b");
    let table = "a,b\n6,3\n\n1,0\n1,x\n1\n1,2.5\n8,2\n";
    for table in [table.to_owned(), table.replace('\n', "\r\n")] {
        shell.write("rows.csv", table);
        let words =
            ["rows.csv:4: ", "Division_by_zero", "rows.csv:5: column `b`", ":6: ", ":7: b: ", "4 of 6 rows"];
        assert_eq!(
            shell.fails("residua run divide.ml --rows rows.csv", &words),
            "2\nnull\nnull\nnull\nnull\n4"
        );
    }
    shell.write("rows.csv", "Title\n\nnote,a,b\n\"two\nlines\",1,0\n  \n,1,0");
    shell.fails("residua run divide.ml --rows rows.csv", &[":4: ", ":7: ", "2 of 2 rows"]);
    shell.write("rows.jsonl", "[6,3]\n[6,\n{\"a\":1}\n[8,2]\n");
    let words = ["rows.jsonl:2: not JSON", "rows.jsonl:3: ", "`b`"];
    assert_eq!(shell.fails("residua run divide.ml --rows rows.jsonl", &words), "2\nnull\nnull\n4");
    shell.write("rows.csv", "a,bb\n1,2\n");
    shell.fails("residua run divide.ml --rows rows.csv", &["`b`", "`bb`"]);
}

#[test]
fn an_endless_row_costs_only_itself() {
    let shell = Shell::new().with("spin.ml", SPIN);
    let script = "(seq 9; echo -1; seq 11 20) | residua run spin.ml --rows - --max-time-ms 500";
    let output = shell.fails(script, &[":10: ", "1 of 20"]);
    assert_eq!(output, shell.output("seq 9; echo null; seq 11 20"));
}

#[test]
fn rows_are_streamed() {
    let shell = Shell::new();
    let mut command = shell.command("exec residua run power.ml --static n=2 --rows -");
    let mut process = Process(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
    let mut answers = BufReader::new(process.0.stdout.take().unwrap()).lines();
    for x in 1..5 {
        writeln!(process.0.stdin.as_ref().unwrap(), "[{x}]").unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), (x * x).to_string());
    }
    let squares = "seq 100000 > rows; residua run power.ml --static n=2 --rows rows";
    assert_eq!(shell.output(&format!("{squares} | sed -n '$=;$p'")), "100000\n10000000000");
    assert_eq!(shell.output(&format!("{squares} | head -1")), "1");
}
