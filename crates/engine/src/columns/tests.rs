//! The column call, on a table that pyarrow wrote and on large ones made here.

use super::*;
use polars_arrow_format::ipc;
use residua_proto::CallBatchParams;
use serde_json::{Value, json};
use std::time::Duration;

const TABLE: &[u8] = include_bytes!("../../tests/fixtures/table.arrows");

fn handle(engine: &Engine, source: &str) -> String {
    engine.source(source).unwrap().specialize(&()).unwrap().summary().handle.clone()
}

/// Each row's value, or its error object.
fn rows_of(reply: &[u8]) -> Vec<Value> {
    let (control, stream) = (Control::default(), Stream::open(reply).unwrap());
    assert_eq!(stream.fields.iter().map(|field| field.name).collect::<Vec<_>>(), ["value", "error"]);
    let batches = stream.batches(&[0, 1], &mut Pacer::new(Deadline::new(&control, Duration::MAX))).unwrap();
    let row =
        |batch: &Batch, row| match (batch.columns[0].cell(row).unwrap(), batch.columns[1].cell(row).unwrap())
        {
            (Cell::Null, Cell::Text(error)) => serde_json::from_slice(error).unwrap(),
            (Cell::Null, Cell::Null) => Value::Null,
            (Cell::Bool(value), Cell::Null) => json!(value),
            (Cell::Int(value), Cell::Null) => json!(value as i64),
            (Cell::Float(value), Cell::Null) => json!(value),
            (Cell::Text(text), Cell::Null) => json!(String::from_utf8_lossy(text)),
            _ => panic!("a row has both a value and an error"),
        };
    batches.iter().flat_map(|batch| (0..batch.rows).map(move |at| row(batch, at))).collect()
}

fn call(source: &str, stream: &[u8]) -> Result<Value, Error> {
    let engine = Engine::default();
    let reply = engine.call_columns(&handle(&engine, source), stream, None, &Control::default())?;
    let brief = |row: Value| if row.is_object() { json!({"error": row["message"]}) } else { row };
    Ok(rows_of(&reply).into_iter().map(brief).collect())
}

fn echo(column: &str, ty: &str) -> Value {
    call(&format!("let main ({column} : {ty}) = {column}"), TABLE).unwrap()
}

/// One batch with a column `n`, which claims to have `rows`.
fn ints(values: &[i64], rows: usize) -> Vec<u8> {
    let int = ipc::Type::Int(ipc::Int { bit_width: 64, is_signed: true }.into());
    let field = ipc::Field { name: Some("n".into()), type_: Some(int), ..Default::default() };
    let schema = ipc::Schema { fields: Some(vec![field]), ..Default::default() };
    let batch = ipc::RecordBatch {
        length: rows as i64,
        nodes: Some(vec![ipc::FieldNode { length: rows as i64, null_count: 0 }]),
        buffers: Some([0, size_of_val(values) as i64].map(|length| ipc::Buffer { offset: 0, length }).into()),
        ..Default::default()
    };
    let mut stream = Vec::new();
    reply::write_message(&mut stream, ipc::MessageHeader::Schema(schema.into()), 0);
    reply::write_message(&mut stream, ipc::MessageHeader::RecordBatch(batch.into()), size_of_val(values));
    stream.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    stream
}

#[test]
fn every_layout_of_a_column_is_read() {
    assert_eq!(echo("i64", "int"), json!([0, -1, i64::MAX, i64::MIN]));
    assert_eq!(echo("i8", "int option"), json!([0, -128, null, 127]));
    assert_eq!(echo("u16", "float"), json!([0.0, 65535.0, 2.0, 3.0]));
    assert_eq!(echo("f32", "float option"), json!([0.25, null, 2.0, 3.0]));
    assert_eq!(echo("flag", "bool option"), json!([true, false, null, true]));
    for column in ["view", "text", "large"] {
        assert_eq!(echo(column, "string option"), json!(["", "short", null, "longer than twelve bytes"]));
    }
    assert_eq!(echo("raw", "bytes"), json!(["\u{fffd}", "a", "", "bc"]));
    assert_eq!(echo("fixed", "string"), json!(["ab", "cd", "ef", "gh"]));
    assert_eq!(echo("category", "string option"), json!(["red", "green", null, "red"]));
    assert_eq!(echo("nothing", "int option"), json!([null, null, null, null]));
    assert_eq!(
        call("let main f64 () u16 = (1. /. f64, u16 + 1)", TABLE).unwrap()[1],
        json!("[\"-inf\",65536]")
    );
}

#[test]
fn a_row_that_fails_leaves_the_others() {
    let error = |message: &str| json!({ "error": message });
    assert_eq!(echo("i8", "int"), json!([0, -128, error("rows[2].i8: expected int, found null"), 127]));
    assert_eq!(
        echo("u64", "int")[2],
        error("rows[2].u64: expected int, found the number 9223372036854775808")
    );
    assert_eq!(
        echo("f64", "int"),
        json!([
            error("rows[0].f64: expected int, found the number 0.5"),
            0,
            error("rows[2].f64: expected int, found the number inf"),
            4
        ])
    );
    assert_eq!(
        call("let main u16 = string_of_int (6 / u16)", TABLE).unwrap(),
        json!([error("the program raised Division_by_zero"), "0", "3", "2"])
    );
}

#[test]
fn a_column_that_cannot_fit_fails_the_request() {
    let message = |source| call(source, TABLE).unwrap_err().message;
    assert_eq!(message("let main text = text + 1"), "columns.text: expected int, found a column of strings");
    assert!(message("let main flags = not flags").ends_with("no such column; the nearest is `flag`"));
    assert!(message("let main day = day + 1").contains("holds no booleans"));
    assert!(message("let main (nested : int list) = nested").ends_with("use `call_batch`"));
}

#[test]
fn a_long_table_gives_what_call_batch_gives() {
    let (engine, control) = (Engine::default(), Control::default());
    let handle = handle(
        &engine,
        "let main n = let s = ref 0 in for i = 1 to 300 do s := !s * 3 + i / (n mod 97) done; !s",
    );
    let numbers: Vec<i64> = (0..20_000).collect();
    let columns =
        rows_of(&engine.call_columns(&handle, &ints(&numbers, numbers.len()), None, &control).unwrap());
    let rows = serde_json::value::to_raw_value(&Vec::from_iter(numbers.iter().map(|&n| [n]))).unwrap();
    let params = CallBatchParams { handle: handle.into(), rows: &rows, timeout_ms: None, big_ints: None };
    let batch = engine.call_batch(&params, &control).unwrap();
    let mut wanted: Vec<_> = batch.values.iter().map(|value| json!(value)).collect();
    assert_eq!(batch.errors.len(), 207);
    for error in batch.errors {
        let row = error.row as usize;
        wanted[row] = json!(Error::from(error));
    }
    assert_eq!(columns.len(), wanted.len());
    columns.iter().zip(&wanted).for_each(|(found, wanted)| assert_eq!(found, wanted));
}

#[test]
fn lengths_are_not_trusted() {
    assert_eq!(call("let main n = n + 1", &ints(&[], 0)).unwrap(), json!([]));
    assert!(
        call("let main n = n + 1", &ints(&[1], 1 << 60))
            .unwrap_err()
            .message
            .ends_with("too short for its rows")
    );
    assert_eq!(call("let main () = 1", &ints(&[], 1 << 60)).unwrap_err().data.limit, Some(Limit::ReplySize));
    let large = call("let main n = String.make n 'x'", &ints(&[20 << 20; 8], 8));
    assert_eq!(large.unwrap_err().data.limit, Some(Limit::ReplySize));
}

#[test]
fn damaged_streams_never_panic() {
    let engine = Engine::default();
    let handle = handle(
        &engine,
        "let main (view : string option) (i8 : int option) (f64 : float) (flag : bool option) (text : string option)
           (large : string option) (fixed : bytes) (category : string option) = (view, text, large, category)",
    );
    let mut refused = 0;
    let mut check = |stream: &[u8]| {
        if let Err(error) = engine.call_columns(&handle, stream, None, &Control::default()) {
            assert_ne!(error.kind(), ErrorKind::Internal, "{error}");
            refused += 1;
        }
    };
    for at in 0..TABLE.len() {
        check(&TABLE[..at]);
        for byte in [0, 0x7f, 0xff, TABLE[at] ^ 1, TABLE[at].wrapping_add(8)] {
            check(&[&TABLE[..at], &[byte], &TABLE[at + 1..]].concat());
        }
    }
    assert!(refused > TABLE.len());
}
