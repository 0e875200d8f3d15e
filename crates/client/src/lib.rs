//! An async, pipelining client for the Residua daemon.
