use core::fmt;
use core::hash::{BuildHasher, Hasher};

use foldhash::SharedSeed;
use foldhash::fast::{FoldHasher, SeedableRandomState};

/// The default hashing of keys: foldhash, seeded once for each process.
///
/// It is fast, and no fixed set of keys collides in every run. It is not cryptographic: someone who can time
/// your look-ups may learn the seed and craft collisions, which make operations slow but never wrong. The
/// seed comes from addresses, so it is predictable on a target without address-space randomization. For
/// hostile keys use `std::hash::RandomState`.
///
/// `auto` and `w-tinylfu` remember keys by hash, so their victims repeat exactly within a process, and
/// between runs only under a hasher with a fixed seed.
#[derive(Clone, Debug)]
pub struct DefaultHashBuilder(SeedableRandomState);

impl Default for DefaultHashBuilder {
    fn default() -> Self {
        // Both seeds must be secret, so the second is derived from the first.
        let shared = SharedSeed::global_random();
        Self(SeedableRandomState::with_seed(
            SeedableRandomState::with_seed(0, shared).hash_one(u64::MAX / 3),
            shared,
        ))
    }
}

/// The hasher that [`DefaultHashBuilder`] makes.
#[derive(Clone)]
pub struct DefaultHasher(FoldHasher<'static>);

impl BuildHasher for DefaultHashBuilder {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher(self.0.build_hasher())
    }
}

macro_rules! forward_writes {
    ($($method:ident($input:ty)),*) => {$(
        #[inline]
        fn $method(&mut self, input: $input) {
            self.0.$method(input);
        }
    )*};
}

impl Hasher for DefaultHasher {
    forward_writes!(write(&[u8]), write_u8(u8), write_u16(u16), write_u32(u32), write_u64(u64));
    forward_writes!(write_u128(u128), write_usize(usize));

    #[inline]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

impl fmt::Debug for DefaultHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}
