//! Reading the bit masks that vector comparisons give.

/// The positions of the set bits, lowest first. Its length is exact, so `Vec::extend` reserves once.
#[inline(always)]
pub fn set_bits(mut mask: u64) -> impl ExactSizeIterator<Item = u32> {
    (0..mask.count_ones()).map(move |_| {
        let position = mask.trailing_zeros();
        mask &= mask - 1;
        position
    })
}
