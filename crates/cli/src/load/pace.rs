//! Says when each request is due. At a fixed rate, latency counts from that moment and not from the sending,
//! so a stall of the daemon is charged to every request that it delayed.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use tokio::sync::Semaphore;

pub struct Pace {
    start: Instant,
    duration: Duration,
    rate: Option<f64>,
    /// A permit for each request that is due and not yet taken.
    due: Arc<Semaphore>,
    taken: AtomicU64,
}

impl Pace {
    pub fn start(rate: Option<f64>, duration: Duration) -> Self {
        let (start, due) = (Instant::now(), Arc::new(Semaphore::new(0)));
        if let Some(rate) = rate {
            let due = due.clone();
            // Tokio's timers are a millisecond coarse, which is many round trips.
            std::thread::spawn(move || release_on_time(&due, start, rate, duration));
        }
        Self { start, duration, rate, due, taken: AtomicU64::new(0) }
    }

    pub fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }

    /// Waits for the next request's time, and gives it. `None` when the run is over.
    pub async fn next(&self) -> Option<Instant> {
        let now = Instant::now();
        if now - self.start >= self.duration {
            return None;
        }
        let Some(rate) = self.rate else { return Some(now) };
        self.due.acquire().await.ok()?.forget();
        Some(self.start + offset(self.taken.fetch_add(1, Relaxed), rate))
    }

    /// For each request that fell due and was never sent, how long it had waited by the end.
    pub fn unsent(&self) -> impl Iterator<Item = Duration> {
        let rate = self.rate.unwrap_or(0.0);
        let scheduled = (self.duration.as_secs_f64() * rate) as u64;
        (self.taken.load(Relaxed)..scheduled)
            .map(move |number| self.duration.saturating_sub(offset(number, rate)))
    }
}

fn offset(number: u64, rate: f64) -> Duration {
    Duration::from_secs_f64(number as f64 / rate)
}

fn release_on_time(due: &Semaphore, start: Instant, rate: f64, duration: Duration) {
    let mut released = 0;
    while start.elapsed() < duration {
        let owed = (start.elapsed().as_secs_f64() * rate) as u64 + 1;
        due.add_permits((owed - released) as usize);
        released = owed;
        std::thread::sleep(offset(released, rate).min(duration).saturating_sub(start.elapsed()));
    }
    due.close();
}
