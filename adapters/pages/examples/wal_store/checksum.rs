//! Blocks that begin with a checksum of the rest: pages, log records and the log's header.

use clockhand_pages::Codec;

pub(crate) const LEN: usize = 8;

/// FNV-1a, which unlike the standard hasher is the same in every release.
pub(crate) fn hash(bytes: &[u8]) -> u64 {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, step)
}

pub(crate) fn stamp(block: &mut [u8]) {
    let (sum, body) = block.split_at_mut(LEN);
    sum.copy_from_slice(&hash(body).to_le_bytes());
}

pub(crate) fn is_intact(block: &[u8]) -> bool {
    block[..LEN] == hash(&block[LEN..]).to_le_bytes()
}

/// Stamps pages on their way out, and checks them on their way in.
pub(crate) struct Checksums;

impl Codec for Checksums {
    fn seal(&self, _: u64, bytes: &mut [u8]) -> std::io::Result<()> {
        stamp(bytes);
        Ok(())
    }

    fn verify(
        &self,
        _: u64,
        bytes: &mut [u8],
    ) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        let never_written = || bytes.iter().all(|&byte| byte == 0);
        if is_intact(bytes) || never_written() { Ok(()) } else { Err("bad checksum".into()) }
    }
}
