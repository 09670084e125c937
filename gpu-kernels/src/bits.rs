//! The only bit counting in this crate, on `u32` halves where a device runs it: rust-cuda silently
//! miscompiles the `u64` forms. A test keeps those methods out of every other file.

/// The number of set bits.
#[inline(always)]
pub fn ones(word: u64) -> u32 {
    (word as u32).count_ones() + ((word >> 32) as u32).count_ones()
}

/// The number of set bits in half a word.
#[inline(always)]
pub fn ones32(word: u32) -> u32 {
    word.count_ones()
}

/// The position of the lowest set bit; 32 for 0.
#[inline(always)]
pub fn lowest(word: u32) -> u32 {
    word.trailing_zeros()
}

/// The position of the set bit that has `n` set bits below it; below 32 even if there is none.
#[inline(always)]
pub fn nth(word: u32, n: u32) -> u32 {
    let step = |at: u32, width: u32| {
        if (word & ((1 << (at + width)) - 1)).count_ones() <= n { at + width } else { at }
    };
    step(step(step(step(step(0, 16), 8), 4), 2), 1)
}

/// The number of bits up to the highest set one; 0 for 0.
#[inline(always)]
pub const fn width(word: u64) -> u32 {
    match (word >> 32) as u32 {
        0 => 32 - (word as u32).leading_zeros(),
        high => 64 - high.leading_zeros(),
    }
}
