//! One step of the bit-parallel edit distance (Myers 1999, as Hyyrö 2003 gives it), for words of any width.
//!
//! A cell of the table is *costly* if it is one more than the cell before it on its diagonal, and *free* if the two are equal.
//! The step finds the free cells of a column, and the differences between neighbouring cells follow from those.
//!
//! With swaps it gives the unrestricted Damerau-Levenshtein distance. A swap is only ever cheapest when the edits between its
//! ends are all in one of the texts, so it runs down one column or along one row. It frees its last cell exactly when it
//! starts from a costly cell and the table rises at every step of that run. An addition finds such runs down a column, and a
//! word of state carries them along the rows.

/// A bit for each row of a block of the table, in each of any number of lanes.
#[expect(missing_docs, reason = "they are the operators of those names")]
pub trait Rows: Copy {
    /// Every lane holds the low bits of `bits`.
    fn splat(bits: u64) -> Self;
    fn and(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    fn wrapping_add(self, other: Self) -> Self;

    #[inline(always)]
    fn not(self) -> Self {
        self.xor(Self::splat(u64::MAX))
    }
}

macro_rules! rows {
    ($($word:ty),*) => {$(
        impl Rows for $word {
            #[inline(always)]
            fn splat(bits: u64) -> Self {
                bits as Self
            }

            #[inline(always)]
            fn and(self, other: Self) -> Self {
                self & other
            }

            #[inline(always)]
            fn or(self, other: Self) -> Self {
                self | other
            }

            #[inline(always)]
            fn xor(self, other: Self) -> Self {
                self ^ other
            }

            #[inline(always)]
            fn wrapping_add(self, other: Self) -> Self {
                <$word>::wrapping_add(self, other)
            }
        }
    )*};
}
rows!(u16, u32, u64);

/// One block of the latest column.
#[derive(Clone, Copy)]
pub struct Column<W> {
    /// The rows where the distance rises, going down.
    pub rises: W,
    /// The rows where it falls.
    pub falls: W,
    /// The rows whose character is the column's. This and the rest are only kept for swaps.
    equal: W,
    costly: W,
    /// The rows where a swap along the row would free the next cell.
    swaps_across: W,
}

/// What a step finds in each row. The block below needs that of the last row, as its lowest bits.
#[derive(Clone, Copy)]
pub struct Step<W> {
    /// The distance rises, going right.
    pub rises: W,
    /// The distance falls, going right.
    pub falls: W,
    /// The row's character is the column's.
    pub equal: W,
    /// The cell is costly.
    pub costly: W,
    /// A swap down the column would free the cell below.
    pub swaps_down: W,
}

impl<W: Rows> Step<W> {
    /// The row above the table, or above a band. The distance rises along it.
    #[inline(always)]
    pub fn top() -> Self {
        let none = W::splat(0);
        Self { rises: W::splat(1), falls: none, equal: none, costly: none, swaps_down: none }
    }
}

impl<W: Rows> Column<W> {
    /// The column before the table, or before a band. The distance rises down it.
    #[inline(always)]
    pub fn first() -> Self {
        let none = W::splat(0);
        Self { rises: none.not(), falls: none, equal: none, costly: none, swaps_across: none }
    }

    /// Moves to the next column, whose character is in the rows `equal`.
    #[inline(always)]
    pub fn advance<const SWAPS: bool>(&mut self, equal: W, above: Step<W>) -> Step<W> {
        let mut known_free = equal.or(above.falls);
        let mut swaps_down = W::splat(0);
        if SWAPS {
            let starts = self.costly.and(equal);
            let reached = self.through_rises(lowered(starts, above.swaps_down));
            swaps_down = starts.or(reached.and(self.rises));
            let across = self.swaps_across.and(lowered(equal, above.equal));
            known_free = known_free.or(reached.and(self.equal)).or(across);
        }
        let free = self.through_rises(known_free).or(self.falls);
        let step = Step {
            rises: self.falls.or(free.or(self.rises).not()),
            falls: free.and(self.rises),
            equal,
            costly: free.not(),
            swaps_down,
        };
        let rises_above = lowered(step.rises, above.rises);
        self.rises = lowered(step.falls, above.falls).or(free.or(rises_above).not());
        self.falls = free.and(rises_above);
        if SWAPS {
            let starts = lowered(step.costly, above.costly).and(equal);
            self.swaps_across = starts.or(self.swaps_across.and(rises_above));
            self.equal = equal;
            self.costly = step.costly;
        }
        step
    }

    /// Some rows, and the row below each of these and of those found where the distance rises.
    #[inline(always)]
    fn through_rises(&self, rows: W) -> W {
        rows.and(self.rises).wrapping_add(self.rises).xor(self.rises).or(rows)
    }
}

/// For each row, the bit of the row above it.
#[inline(always)]
fn lowered<W: Rows>(rows: W, above: W) -> W {
    rows.wrapping_add(rows).or(above)
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    fn distance<const SWAPS: bool>(x: &[u32], y: &[u32]) -> usize {
        let mut column = Column::<u16>::first();
        for letter in y {
            let equal = x.iter().rev().fold(0, |rows, own| rows << 1 | u16::from(own == letter));
            column.advance::<SWAPS>(equal, Step::top());
        }
        let count = |rows: u16| crate::bits::ones32(u32::from(rows) & ((1 << x.len()) - 1)) as usize;
        y.len() + count(column.rises) - count(column.falls)
    }

    #[test]
    fn it_agrees_with_strsim_on_all_short_texts() {
        let text = |number: u32| core::iter::successors(Some(number), |n| (*n > 2).then(|| n / 3 - 1));
        let texts: Vec<Vec<u32>> = (0..1092).map(|number| text(number).map(|n| n % 3).collect()).collect();
        for (x, y) in texts.iter().step_by(3).flat_map(|x| texts.iter().map(move |y| (x, y))) {
            assert_eq!(distance::<false>(x, y), strsim::generic_levenshtein(x, y), "{x:?} {y:?}");
            assert_eq!(distance::<true>(x, y), strsim::generic_damerau_levenshtein(x, y), "{x:?} {y:?}");
        }
    }
}
