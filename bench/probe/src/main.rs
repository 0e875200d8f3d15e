//! `residua-probe socket PATH` and `residua-probe library` print nanoseconds by name, as a JSON object.

use serde_json::{Value, json};
use std::error::Error;
use std::hint::black_box;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::Instant;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const POWER: &str = "let rec main n x = if n = 0 then 1 else x * main (n - 1) x";
const PIPELINED: usize = 200;
const BATCH_ROWS: usize = 10_000;

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let figures = match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["socket", path] => socket(path)?,
        ["library"] => library()?,
        _ => return Err("usage: residua-probe socket PATH | library".into()),
    };
    println!("{figures}");
    Ok(())
}

/// The median nanoseconds of each of `N` actions. They take turns, so that a slow spell falls on all.
fn medians<const N: usize>(rounds: usize, mut action: impl FnMut(usize) -> Result<()>) -> Result<[f64; N]> {
    let mut times = [(); N].map(|()| Vec::new());
    for _ in 0..rounds {
        for (which, times) in times.iter_mut().enumerate() {
            let start = Instant::now();
            action(which)?;
            times.push(start.elapsed());
        }
    }
    Ok(times.map(|mut times| times.select_nth_unstable(rounds / 2).1.as_nanos() as f64))
}

struct Connection {
    stream: BufReader<UnixStream>,
    reply: Vec<u8>,
}

/// A request, and the reply that it must get each time.
struct Exchange {
    request: Vec<u8>,
    reply: Vec<u8>,
    result: Value,
}

impl Connection {
    fn ask(&mut self, method: &str, params: Value) -> Result<Exchange> {
        let request = format!("{}\n", json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}));
        self.stream.get_mut().write_all(request.as_bytes())?;
        let mut reply = Vec::new();
        self.stream.read_until(b'\n', &mut reply)?;
        let message: Value = serde_json::from_slice(&reply)?;
        let result = message.get("result").ok_or_else(|| message.to_string())?.clone();
        Ok(Exchange { request: request.into(), reply, result })
    }

    /// Sends `requests`, which is `count` copies of the exchange's, and then reads the replies.
    fn repeat(&mut self, exchange: &Exchange, requests: &[u8], count: usize) -> Result<()> {
        self.stream.get_mut().write_all(requests)?;
        for _ in 0..count {
            self.reply.clear();
            self.stream.read_until(b'\n', &mut self.reply)?;
            require(self.reply == exchange.reply)?;
        }
        Ok(())
    }
}

fn require(right: bool) -> Result<()> {
    if right { Ok(()) } else { Err("a wrong answer".into()) }
}

fn socket(path: &str) -> Result<Value> {
    let stream = BufReader::with_capacity(1 << 18, UnixStream::connect(path)?);
    let mut daemon = Connection { stream, reply: Vec::new() };
    let program = daemon.ask("define", json!({"source": POWER}))?.result;
    let cube = json!({"program": program["program"], "static": {"n": 3}});
    let handle = daemon.ask("specialize", cube.clone())?.result["handle"].take();
    let exchanges = [
        daemon.ask("ping", json!({}))?,
        daemon.ask("call", json!({"handle": handle, "args": [2]}))?,
        daemon.ask("specialize", cube)?,
    ];
    require(exchanges[1].result["value"] == 8 && exchanges[2].result["cached"] == true)?;
    let [ping, call, cached] =
        medians(10_000, |at| daemon.repeat(&exchanges[at], &exchanges[at].request, 1))?;
    let bursts = exchanges.each_ref().map(|exchange| exchange.request.repeat(PIPELINED));
    let [pings, calls] = medians(500, |at| daemon.repeat(&exchanges[at], &bursts[at], PIPELINED))?;
    let [batch, serde] = batch(&mut daemon)?;
    Ok(json!({
        "ping": ping,
        "call": call,
        "cached specialize": cached,
        "pipelined ping": pings / PIPELINED as f64,
        "pipelined call": calls / PIPELINED as f64,
        "row of call_batch": batch / BATCH_ROWS as f64,
        "row through serde_json": serde / BATCH_ROWS as f64,
    }))
}

/// A batch's round trip, and serde_json reading its rows and writing its values.
fn batch(daemon: &mut Connection) -> Result<[f64; 2]> {
    let source = "let main count price = float_of_int count *. price";
    let handle = daemon.ask("specialize", json!({"source": source}))?.result["handle"].take();
    let rows: Vec<_> = (0..BATCH_ROWS as i64).map(|row| (row * 7919 % 1000, row as f64 / 100.0)).collect();
    let values: Vec<_> = rows.iter().map(|&(count, price)| count as f64 * price).collect();
    let exchange = daemon.ask("call_batch", json!({"handle": handle, "rows": rows}))?;
    require(exchange.result["values"] == json!(values))?;
    let text = serde_json::to_string(&rows)?;
    medians(200, |which| {
        if which == 0 {
            return daemon.repeat(&exchange, &exchange.request, 1);
        }
        black_box((serde_json::from_str::<Vec<(i64, f64)>>(&text)?, serde_json::to_vec(&values)?));
        Ok(())
    })
}

/// The native code is one addition, so nearly all of the time is the library's.
fn library() -> Result<Value> {
    const CALLS: i64 = 100_000;
    let engine = residua_engine::Engine::default();
    let next = engine.source("let main n x = x + n")?.specialize(&json!({"n": 1}))?.typed::<(i64,), i64>()?;
    let [time] = medians(100, |_| require((0..CALLS).try_fold(0, |x, _| next.call(x))? == CALLS))?;
    Ok(json!({"in-process call": time / CALLS as f64}))
}
