//! The simulator's tests, in one program so that they link once.
#![cfg(feature = "command")]

mod real_traces;
mod support;
mod textbook;
