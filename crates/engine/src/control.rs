//! What a transport says about a request, besides its parameters.

use residua_proto::BigInts;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Stops requests from another thread. Clones share their state, and any number of requests may use one.
#[derive(Clone, Debug, Default)]
pub struct Control {
    cancelled: Arc<AtomicBool>,
    pub(crate) big_ints: Option<BigInts>,
}

impl Control {
    /// Ends every request that uses this control, now or later, with the `time` limit.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }

    /// The same control, for a request that has `big_ints` beside its `params` rather than in them.
    pub fn with_big_ints(&self, big_ints: BigInts) -> Self {
        Self { big_ints: Some(big_ints), ..self.clone() }
    }
}
