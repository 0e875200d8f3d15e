//! The transports of the Residua daemon.
