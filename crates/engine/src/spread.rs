//! Shares a long batch among the cores. A batch starts on its own thread, which shows how long a row takes.

use crate::errors::{fault, guarded};
use crate::{Engine, lock};
use residua_proto::Error;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// Rows are timed for this long before their pace is believed.
const SAMPLE: Duration = Duration::from_micros(700);
/// With less than this left to do, starting a thread gains little.
const WORTH_A_THREAD: Duration = Duration::from_millis(2);
/// About how long one job should take.
const JOB: Duration = Duration::from_micros(300);

/// How many rows to run before the next look at the clock: few at first, as each may be long.
#[derive(Default)]
pub(crate) struct Ramp(usize);

impl Ramp {
    pub fn next_count(&mut self) -> usize {
        self.0 = (self.0 * 2).clamp(1, 1024);
        self.0
    }
}

impl Engine {
    /// `None` while the batch had better stay on one thread. `part_left` is between 0 and 1.
    pub(crate) fn rows_per_job(&self, elapsed: Duration, rows_done: usize, part_left: f64) -> Option<usize> {
        let time_left = elapsed.as_secs_f64() * part_left / (1.0 - part_left);
        let pays = elapsed > SAMPLE && time_left > WORTH_A_THREAD.as_secs_f64();
        (pays && self.state.spare_cores.load(Relaxed) > 0)
            .then(|| ((rows_done as f64 * JOB.div_duration_f64(elapsed)) as usize).max(1))
    }

    /// Does `jobs` on this thread and on the cores that no other batch is using. Results keep their order.
    pub(crate) fn spread<J, T: Send>(
        &self,
        jobs: impl Iterator<Item = J> + Send,
        work: impl Fn(J) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let jobs = Mutex::new(Some(jobs.fuse().enumerate()));
        let take_part = || {
            let mut done = Vec::new();
            while let Some((number, job)) = { lock(&jobs).as_mut().and_then(Iterator::next) } {
                done.push((number, guarded(|| work(job)).inspect_err(|_| *lock(&jobs) = None)?));
            }
            Ok(done)
        };
        let cores = self.state.spare_cores.swap(0, Relaxed);
        let parts: Vec<Result<_, Error>> = std::thread::scope(|scope| {
            let start = |_| {
                std::thread::Builder::new().name("residua-batch".into()).spawn_scoped(scope, take_part).ok()
            };
            let helpers: Vec<_> = (0..cores).filter_map(start).collect();
            let own = take_part();
            let joined =
                helpers.into_iter().map(|helper| helper.join().unwrap_or_else(|_| Err(fault("a panic"))));
            joined.chain([own]).collect()
        });
        self.state.spare_cores.fetch_add(cores, Relaxed);
        let mut done: Vec<_> =
            parts.into_iter().collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect();
        done.sort_unstable_by_key(|&(number, _)| number);
        Ok(done.into_iter().map(|(_, result)| result).collect())
    }
}
