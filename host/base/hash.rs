//! Hashes that are the same on every machine, so that plans, partitions and shuffle keys are too.

/// Folds `value` into a hash.
#[inline(always)]
pub fn mix(hash: u64, value: u64) -> u64 {
    let product = u128::from(hash ^ value ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
    (product as u64 ^ (product >> 64) as u64).wrapping_mul(0xd6e8_feb8_6659_fd93).rotate_left(29)
}

/// Folds a text into a hash, as [`mix`] does a number.
pub fn hash_text(hash: u64, text: &str) -> u64 {
    hash_bytes(hash, text.as_bytes())
}

pub fn hash_bytes(hash: u64, bytes: &[u8]) -> u64 {
    let word = |bytes: &[u8]| bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
    bytes.chunks(8).map(word).fold(mix(hash, bytes.len() as u64), mix)
}
