//! A flag for every limit. The defaults are the libraries' own.

use std::time::Duration;

/// Far beyond any machine, and small enough that no unit overflows.
const MOST: u64 = 1 << 36;

/// A limit as a whole number of its smallest unit: one, a byte or a millisecond.
trait Amount {
    fn get(self) -> u64;
    fn new(amount: u64) -> Self;
}

impl Amount for u64 {
    fn get(self) -> u64 {
        self
    }
    fn new(amount: u64) -> Self {
        amount
    }
}

impl Amount for usize {
    fn get(self) -> u64 {
        self as u64
    }
    fn new(amount: u64) -> Self {
        amount as usize
    }
}

impl Amount for Duration {
    fn get(self) -> u64 {
        self.as_millis() as u64
    }
    fn new(amount: u64) -> Self {
        Duration::from_millis(amount)
    }
}

// The units of the flags.
const N: u64 = 1;
const MIB: u64 = 1 << 20;
const MS: u64 = 1;

macro_rules! limit_flags {
    ($name:ident for $limits:ty: $($(#[doc = $doc:literal])+ $flag:ident => $field:ident in $unit:ident from $least:literal,)*) => {
        #[derive(clap::Args)]
        #[command(next_help_heading = "Limits")]
        pub struct $name {$(
            $(#[doc = $doc])+
            #[arg(
                long,
                value_name = stringify!($unit),
                value_parser = clap::value_parser!(u64).range($least..=MOST),
                default_value_t = <$limits>::default().$field.get() / $unit,
            )]
            $flag: u64,
        )*}

        impl $name {
            pub fn limits(&self) -> $limits {
                let mut limits = <$limits>::default();
                $(limits.$field = Amount::new(self.$flag * $unit);)*
                limits
            }
        }
    };
}

limit_flags! { ProgramLimits for residua_engine::Limits:
    /// Time for one call, batch or eval
    max_time_ms => call_time in MS from 1,
    /// Time to check, specialize and compile a program
    max_compile_ms => compile_time in MS from 1,
    /// Live heap of one call
    max_heap_mb => heap_bytes in MIB from 1,
    /// Stack of one call
    max_stack_mb => stack_bytes in MIB from 1,
    /// Heap and stack of all calls together
    max_total_call_mb => total_call_bytes in MIB from 1,
    /// Size of a reply
    max_reply_mb => reply_bytes in MIB from 1,
    /// Levels of arrays and objects in a request or a result
    max_nesting => nesting in N from 8,
    /// Operations of a residual that is compiled
    max_compiled_ops => compiled_ops in N from 1,
    /// The most that the `steps` option can ask for
    max_steps => max_steps in N from 1,
    /// The most that the `memory` option can ask for
    max_static_mb => max_static_bytes in MIB from 1,
    /// The most that the `residual_ops` and `unroll_ops` options can ask for
    max_residual_ops => max_residual_ops in N from 1,
}

limit_flags! { ClientLimits for residua_server::Limits:
    /// Size of a request
    max_request_mb => request_bytes in MIB from 1,
    /// Requests in a JSON-RPC batch
    max_batch => batch in N from 1,
    /// Open connections
    max_connections => connections in N from 1,
    /// Long calls that run at once
    max_calls => calls in N from 1,
    /// Specializations and other long requests that run at once
    max_compiles => compiles in N from 1,
    /// Workers of each of those two sorts that one connection may occupy
    max_connection_workers => workers_per_connection in N from 1,
    /// Unanswered long requests of one connection
    max_pipeline => pipeline in N from 1,
    /// Requests that wait for a worker of each sort
    max_queue => queue in N from 0,
    /// Time that a request waits for a worker
    max_queue_ms => queue_time in MS from 1,
    /// Requests and replies held in memory, for all connections together
    max_buffer_mb => buffer_bytes in MIB from 1,
    /// Replies that a client may leave unread before it is no longer read itself
    max_unread_mb => unread_bytes in MIB from 1,
    /// Time that a client may pause within a request, leave replies unread or not authenticate
    max_stall_ms => stall_time in MS from 1,
    /// Time for the requests in flight after SIGTERM
    max_drain_ms => drain_time in MS from 0,
}

impl ProgramLimits {
    /// An engine for one command, which keeps nothing on disk.
    pub fn engine(&self) -> anyhow::Result<residua_engine::Engine> {
        let mut config = residua_engine::Config::default();
        config.limits = self.limits();
        Ok(residua_engine::Engine::new(config)?)
    }
}
