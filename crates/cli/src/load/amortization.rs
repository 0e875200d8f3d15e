//! What specializing costs and saves as a client sees it: round trips, JSON and all.

use super::workload::Workload;
use anyhow::Result;
use residua_client::Client;
use residua_proto::{CallParams, ErrorKind, RawValue, ReleaseParams};
use std::time::{Duration, Instant};

const COLD_RUNS: usize = 5;
const MOST_CALLS: usize = 2000;
const CALL_TIME: Duration = Duration::from_millis(500);
/// A smaller gain is within the noise of a round trip.
const LEAST_SPEEDUP: f64 = 1.05;

/// Medians, for single calls of the first key on an otherwise idle connection.
#[derive(serde::Serialize)]
pub struct Amortization {
    pub specialize_us: f64,
    pub specialized_call_us: f64,
    /// With nothing static, each call carries the static values too.
    pub generic_call_us: f64,
    pub break_even_calls: Option<u64>,
}

pub async fn measure(client: &Client, workload: &Workload) -> Result<Amortization> {
    let statics = workload.statics(0);
    let specialize = workload.specialize(Some(&statics));
    let special = client.request(&specialize).await?.handle;
    let generic = client.request(&workload.specialize(None)).await?.handle;
    let mut cold = Vec::new();
    for _ in 0..COLD_RUNS {
        client.request(&ReleaseParams { handle: special.as_str().into(), big_ints: None }).await?;
        let started = Instant::now();
        client.request(&specialize).await?;
        cold.push(started.elapsed());
    }
    let (mut special_times, mut generic_times, started) = (Vec::new(), Vec::new(), Instant::now());
    for (row, args) in workload.rows.iter().enumerate().cycle().take(MOST_CALLS) {
        special_times.push(time_call(client, &special, args).await?);
        generic_times.push(time_call(client, &generic, &workload.all_inputs(0, row as u32)?).await?);
        if started.elapsed() > CALL_TIME {
            break;
        }
    }
    let [specialize_us, specialized_call_us, generic_call_us] =
        [cold, special_times, generic_times].map(median_us);
    let pays = generic_call_us >= LEAST_SPEEDUP * specialized_call_us;
    let break_even_calls =
        pays.then(|| (specialize_us / (generic_call_us - specialized_call_us)).ceil() as u64);
    Ok(Amortization { specialize_us, specialized_call_us, generic_call_us, break_even_calls })
}

async fn time_call(client: &Client, handle: &str, args: &RawValue) -> Result<Duration> {
    let started = Instant::now();
    match client
        .request(&CallParams { handle: handle.into(), args: Some(args), ..CallParams::default() })
        .await
    {
        Err(error) if error.kind() != Some(ErrorKind::Exception) => Err(error.into()),
        _ => Ok(started.elapsed()),
    }
}

fn median_us(mut times: Vec<Duration>) -> f64 {
    times.sort();
    times[times.len() / 2].as_nanos() as f64 / 1e3
}
