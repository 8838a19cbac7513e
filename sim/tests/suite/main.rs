//! The simulator's tests, in one program so that they link once.
#![cfg(feature = "command")]

mod real_traces;
mod replay;
mod support;
mod textbook;
