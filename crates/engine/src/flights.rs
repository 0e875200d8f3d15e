//! One compilation at a time for each handle: the others wait, and then find its code in the cache.

use crate::control::Deadline;
use crate::id::Id;
use crate::lock;
use residua_proto::Error;
use std::collections::HashSet;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

/// How often one that waits looks at its deadline.
const PATIENCE: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(crate) struct Flights {
    running: Mutex<HashSet<Id>>,
    ended: Condvar,
}

/// The right to compile a handle. If its holder fails, is cancelled or panics, the next in line tries.
pub(crate) struct Flight<'a> {
    flights: &'a Flights,
    handle: Id,
}

impl Flights {
    pub fn start(&self, handle: Id, deadline: Deadline) -> Result<Flight<'_>, Error> {
        let mut running = lock(&self.running);
        while !running.insert(handle) {
            deadline.check()?;
            running = self.ended.wait_timeout(running, PATIENCE).unwrap_or_else(PoisonError::into_inner).0;
        }
        Ok(Flight { flights: self, handle })
    }
}

impl Drop for Flight<'_> {
    fn drop(&mut self) {
        lock(&self.flights.running).remove(&self.handle);
        self.flights.ended.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Control;
    use crate::errors::guarded;
    use crate::id::Digest;
    use residua_proto::{ErrorKind, Limit};

    #[test]
    fn a_panic_is_an_internal_error_and_frees_the_handle_for_others() {
        let (flights, control, handle) =
            (Flights::default(), Control::default(), Digest::new("test").finish());
        let soon = || Deadline::new(&control, Duration::from_millis(20));
        let error = guarded::<()>(|| {
            let _flight = flights.start(handle, soon())?;
            let waited = flights.start(handle, soon()).err().and_then(|error| error.data.limit);
            panic!("the second gave {waited:?}");
        });
        let error = error.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Internal);
        assert!(error.message.ends_with(&format!("the second gave {:?}", Some(Limit::Time))));
        assert!(flights.start(handle, soon()).is_ok());
    }
}
