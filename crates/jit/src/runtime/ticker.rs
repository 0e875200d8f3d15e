//! The one thread that makes running code ask whether it should stop.
//!
//! Every millisecond it overwrites each machine's stack limit. The code notices at its next call or loop, puts
//! the limit back and asks its caller. So a call reads no clock and takes no lock, and a late nudge is harmless.

use super::{Machine, NUDGED};
use std::io;
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

const TICK: Duration = Duration::from_millis(1);
const QUIET_TICKS_BEFORE_PARKING: u32 = 100;

static THREAD: OnceLock<Thread> = OnceLock::new();
static PARKING: AtomicBool = AtomicBool::new(false);

struct Shared(Machine);

// SAFETY: a machine's pointers matter only during a call, which stays on its thread.
unsafe impl Send for Shared {}
// SAFETY: the ticker touches only `signal`, an atomic. The rest is reached through a `&mut Context`.
unsafe impl Sync for Shared {}

fn machines() -> MutexGuard<'static, Vec<Arc<Shared>>> {
    static MACHINES: Mutex<Vec<Arc<Shared>>> = Mutex::new(Vec::new());
    MACHINES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A machine that the ticker nudges.
pub struct Registration(Arc<Shared>);

impl Registration {
    pub fn new(machine: Machine) -> io::Result<Self> {
        let mut machines = machines();
        if THREAD.get().is_none() {
            let ticker = thread::Builder::new().name("residua-ticker".into()).spawn(tick)?;
            THREAD.get_or_init(|| ticker.thread().clone());
        }
        let shared = Arc::new(Shared(machine));
        machines.push(shared.clone());
        Ok(Self(shared))
    }
}

impl Deref for Registration {
    type Target = Machine;

    #[inline]
    fn deref(&self) -> &Machine {
        &self.0.0
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        machines().retain(|machine| !Arc::ptr_eq(machine, &self.0));
    }
}

/// To be called after putting a stack limit back.
pub fn keep_ticking() {
    if PARKING.load(SeqCst) && PARKING.swap(false, SeqCst) {
        THREAD.get().inspect(|ticker| ticker.unpark());
    }
}

fn tick() {
    let mut quiet_ticks = 0;
    loop {
        thread::sleep(TICK);
        // Set before the last round, so that a machine which that round misses will see it.
        PARKING.store(quiet_ticks >= QUIET_TICKS_BEFORE_PARKING, SeqCst);
        let answered =
            machines().iter().filter(|machine| machine.0.signal.swap(NUDGED, SeqCst) != NUDGED).count();
        quiet_ticks = if answered == 0 { quiet_ticks + 1 } else { 0 };
        while answered == 0 && PARKING.load(SeqCst) {
            thread::park();
            quiet_ticks = 0;
        }
    }
}
