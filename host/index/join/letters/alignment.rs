//! Aligns one text with all the members of a tile at once. Each cell of the table of edit distances is held as its differences
//! from its neighbours (Myers 1999), with a bit for each member, and only the cells of a band are filled.
//!
//! No pair is lost: the band holds every script that is short enough, and a cell outside it is taken to be too dear to come from.

use super::tile::{Band, CODES};
use crate::base::simd::Lanes;
use crate::index::join::sliced::{Row, VECTORS, WORDS, add_one};

/// The bits of a distance, which is at most the longest length.
const BITS: usize = 9;

/// A cell of the latest row, as [`Neighbour`] has it.
#[derive(Clone, Copy, Default)]
struct Cell {
    rises: Row,
    falls: Row,
    costly: Row,
    swaps: Row,
}

/// The cell above the next one, for one vector of members. The cell to its left is one too, with rows in place of columns.
#[derive(Clone, Copy)]
struct Neighbour<L> {
    /// It is 1 more than the cell to its left, or 1 less.
    rises: L,
    falls: L,
    /// It is more than the cell before it on its diagonal. This and the rest are only kept for swaps.
    costly: L,
    /// A swap down the column would free the next cell.
    swaps: L,
    /// Its two letters are the same.
    equal: L,
}

/// Fills a cell whose letters are `equal` for some members, and puts it in the place of both its neighbours.
#[inline(always)]
fn fill<L: Lanes, const SWAPS: bool>(left: &mut Neighbour<L>, above: &mut Neighbour<L>, equal: L) {
    let mut free = equal.or(above.falls);
    if SWAPS {
        free = free.or(left.swaps.and(above.equal)).or(above.swaps.and(left.equal));
    }
    let free = free.or(left.falls);
    (*left, *above) = (left.next(above, free, equal), above.next(left, free, equal));
}

impl<L: Lanes> Neighbour<L> {
    /// The new cell, as the next one on from this will see it. Where it is `free`, it equals the cell before it on its diagonal.
    #[inline(always)]
    fn next(&self, other: &Self, free: L, equal: L) -> Self {
        Self {
            rises: other.falls.or(free.or(other.rises).not()),
            falls: free.and(other.rises),
            costly: free.not(),
            swaps: equal.and(other.costly).or(self.swaps.and(other.rises)),
            equal,
        }
    }
}

/// The members of a tile, ready to be aligned.
pub struct Aligner {
    /// For each code and position, the members that have it there.
    having: Vec<Row>,
    /// One for each position.
    cells: Vec<Cell>,
}

/// The edits so far along the diagonal that ends in the last cell. The counters start so high that one too many overflows them.
struct Counters<L> {
    bits: [[L; VECTORS]; BITS],
    used: usize,
    /// The members that have not overflowed.
    viable: [L; VECTORS],
}

impl<L: Lanes> Counters<L> {
    #[inline(always)]
    fn new(allowed: u32, wanted: &Row) -> Self {
        let used = (u32::BITS - allowed.leading_zeros()) as usize;
        let mut counters =
            Self { bits: [[L::splat(0); VECTORS]; BITS], used, viable: [L::splat(0); VECTORS] };
        for vector in 0..WORDS / L::COUNT {
            counters.viable[vector] = wanted.vector(vector);
            for bit in 0..used {
                counters.bits[bit][vector] = L::splat(u64::from(allowed >> bit & 1).wrapping_sub(1));
            }
        }
        counters
    }

    #[inline(always)]
    fn add(&mut self, vector: usize, mut carry: L) {
        for bit in &mut self.bits[..self.used] {
            carry = add_one(&mut bit[vector], carry);
        }
        self.viable[vector] = self.viable[vector].and(carry.not());
    }
}

impl Aligner {
    pub fn new<'a>(length: usize, members: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut having = vec![Row::default(); CODES * length];
        for (member, codes) in members.enumerate() {
            for (position, &code) in codes.iter().enumerate() {
                having[usize::from(code) * length + position].flip(member);
            }
        }
        Self { having, cells: vec![Cell::default(); length] }
    }

    /// The members, of those that are `wanted`, that may be within [`Band::edits`] of a text.
    #[inline(always)]
    pub fn within<L: Lanes, const SWAPS: bool>(&mut self, text: &[u8], band: Band, wanted: &Row) -> Row {
        let length = self.cells.len();
        for cell in &mut self.cells {
            cell.rises = Row([u64::MAX; WORDS]);
            cell.falls = Row::default();
            if SWAPS {
                cell.costly = Row::default();
                cell.swaps = Row::default();
            }
        }
        let allowed = (band.edits - length.abs_diff(text.len()) as u32).min(length.min(text.len()) as u32);
        let mut counters = Counters::<L>::new(allowed, wanted);
        // Each cell waits for the one to its left, so two rows are faster together than in turn.
        if text.len() % 2 == 1 {
            self.rows::<L, SWAPS, 1>(text, 0, band, &mut counters);
        }
        for first in (text.len() % 2..text.len()).step_by(2) {
            self.rows::<L, SWAPS, 2>(text, first, band, &mut counters);
            let mut any = counters.viable[0];
            for vector in 1..WORDS / L::COUNT {
                any = any.or(counters.viable[vector]);
            }
            if any.nonzero_bits() == 0 {
                break;
            }
        }
        let mut within = Row::default();
        for vector in 0..WORDS / L::COUNT {
            counters.viable[vector].write(&mut within.0[vector * L::COUNT..]);
        }
        within
    }

    /// Fills the band in the rows of some letters of a text, from the `first` on.
    #[inline(always)]
    fn rows<L: Lanes, const SWAPS: bool, const ROWS: usize>(
        &mut self,
        text: &[u8],
        first: usize,
        band: Band,
        counters: &mut Counters<L>,
    ) {
        let length = self.cells.len();
        // A swap is seen from the cells beside its diagonals.
        let start = first.saturating_sub(band.before as usize + usize::from(SWAPS));
        let end = (first + ROWS - 1 + (band.width - band.before) as usize + usize::from(SWAPS)).min(length);
        let cells = &mut self.cells[start..end];
        let of_letter = |row: usize| &self.having[usize::from(text[row]) * length + start..][..cells.len()];
        let equals: [&[Row]; ROWS] = std::array::from_fn(|row| of_letter(first + row));
        let equals_above = of_letter(first.saturating_sub(1));
        let counted = (first + length).wrapping_sub(text.len() + start);
        let none = L::splat(0);
        for vector in 0..WORDS / L::COUNT {
            let at = vector * L::COUNT;
            let mut lefts =
                [Neighbour { rises: none.not(), falls: none, costly: none, swaps: none, equal: none }; ROWS];
            let mut edited = [none; ROWS];
            for (column, cell) in cells.iter_mut().enumerate() {
                let mut above = Neighbour {
                    rises: cell.rises.vector(vector),
                    falls: cell.falls.vector(vector),
                    costly: cell.costly.vector(vector),
                    swaps: cell.swaps.vector(vector),
                    equal: equals_above[column].vector(vector),
                };
                for row in 0..ROWS {
                    fill::<L, SWAPS>(&mut lefts[row], &mut above, equals[row][column].vector(vector));
                    if column == counted.wrapping_add(row) {
                        edited[row] = above.costly;
                    }
                }
                above.rises.write(&mut cell.rises.0[at..]);
                above.falls.write(&mut cell.falls.0[at..]);
                if SWAPS {
                    above.costly.write(&mut cell.costly.0[at..]);
                    above.swaps.write(&mut cell.swaps.0[at..]);
                }
            }
            for edited in edited {
                counters.add(vector, edited);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::simd::{Isa, Kernel};

    impl Kernel for (&mut Aligner, &[u8], Band, Row) {
        type Output = Row;

        #[inline(always)]
        fn run<L: Lanes>(self) -> Row {
            let (aligner, text, band, wanted) = self;
            match band.has_swaps {
                true => aligner.within::<L, true>(text, band, &wanted),
                false => aligner.within::<L, false>(text, band, &wanted),
            }
        }
    }

    #[test]
    fn it_keeps_exactly_the_members_within_the_edits() {
        let random = &mut fastrand::Rng::with_seed(0);
        for round in 0..300 {
            let (letters, has_swaps) = (random.u8(2..5), round % 2 == 0);
            let [text, length] = [(); 2].map(|()| random.u32(1..[7, 12, 24][round % 3]));
            let mut make = |length: u32| Vec::from_iter((0..length).map(|_| random.u8(..letters)));
            let members = Vec::from_iter((0..300).map(|_| make(length)));
            let codes = make(text);
            let distances = Vec::from_iter(members.iter().map(|member| match has_swaps {
                true => strsim::generic_damerau_levenshtein(member, &codes) as u32,
                false => strsim::generic_levenshtein(member, &codes) as u32,
            }));
            let mut aligner = Aligner::new(length as usize, members.iter().map(Vec::as_slice));
            for edits in text.abs_diff(length)..=text.max(length) + 1 {
                let mut expected = Row::default();
                (0..members.len()).filter(|&at| distances[at] <= edits).for_each(|at| expected.flip(at));
                let band =
                    Band::new([text, length], text.max(length).saturating_sub(edits), edits, has_swaps);
                for isa in Isa::available() {
                    let found = isa.run((&mut aligner, &codes[..], band, Row::of_first(members.len())));
                    assert_eq!(found.0, expected.0, "round {round}, {edits} edits, {isa}");
                }
            }
        }
    }
}
