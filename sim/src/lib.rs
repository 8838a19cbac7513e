//! Compares cache-replacement policies on real and synthetic workloads.
