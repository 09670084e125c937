//! A record has all that a scan reads of one row, so that copying the row into its group misses the cache once. The branches
//! of one sum share their records.

use std::sync::{Arc, OnceLock};

use hyperblocker_kernels::plan::{Operand, SIZE_BUCKETS};

use super::Ceiling;
use crate::base::hash::mix;
use crate::base::ids::RowId;
use crate::base::parallel::{self, prefetch};
use crate::encode::Encoded;
use crate::index::sketch::Sketcher;
use crate::index::{ByRole, Role};

/// How a row's value becomes one word.
#[derive(Clone)]
pub struct Word {
    pub operands: ByRole<Operand>,
    /// Its sketches have one word. With none, the word is a hash of the value's id.
    pub sketcher: Option<Arc<Sketcher>>,
}

/// Each record has its row's words, with those of the ceiling's terms first, and then its gains under the ceiling.
pub struct Records {
    pub words: Vec<Word>,
    pub ceiling: Option<Arc<Ceiling>>,
    /// Those of every row, once [`Self::prepare`] has been called.
    tables: OnceLock<ByRole<Arc<Vec<u64>>>>,
}

impl Word {
    /// The bits in which two words differ, without those in which a sketch has its size.
    #[inline(always)]
    pub fn differing(ours: u64, theirs: u64) -> u32 {
        ((ours ^ theirs) / SIZE_BUCKETS as u64).count_ones()
    }

    pub fn is_like(&self, other: &Self) -> bool {
        let key = |word: &Self| {
            (word.operands.candidate, word.operands.probe, word.sketcher.as_ref().map(Arc::as_ptr))
        };
        key(self) == key(other)
    }
}

impl Records {
    /// With the words of a ceiling, and some `more`.
    pub fn new(ceiling: Option<Arc<Ceiling>>, more: impl IntoIterator<Item = Word>) -> Self {
        let mut words =
            Vec::from_iter(ceiling.iter().flat_map(|ceiling| &ceiling.terms).map(|term| term.word.clone()));
        for word in more {
            words.extend((!words.iter().any(|known| known.is_like(&word))).then_some(word));
        }
        Self { words, ceiling, tables: OnceLock::new() }
    }

    pub fn width(&self) -> usize {
        self.words.len() + self.ceiling.as_ref().map_or(0, |ceiling| ceiling.gain_words())
    }

    /// Whether a row has the same record as a probe and as a candidate.
    pub fn are_alike_in_both_roles(&self) -> bool {
        let rarities =
            self.ceiling.iter().flat_map(|ceiling| &ceiling.terms).filter_map(|term| Some(term.equal?.1));
        self.words
            .iter()
            .map(|word| word.operands)
            .chain(rarities)
            .all(|both| both.candidate.column == both.probe.column)
    }

    /// Sketches every value now.
    pub fn prepare_sketches(&self) {
        self.words.iter().flat_map(|word| &word.sketcher).for_each(|sketcher| sketcher.prepare());
    }

    /// Makes every row's record now.
    pub fn prepare(&self, encoded: &Encoded) {
        const CHUNK: usize = 2048;
        if self.tables.get().is_some() {
            return;
        }
        let rows = |role: Role| encoded.rows[self.words[0].operands[role].side];
        self.prepare_sketches();
        let table = |role: Role| {
            let mut table = vec![0; rows(role) * self.width()];
            parallel::each(
                table.chunks_mut(CHUNK * self.width()).zip((0..).step_by(CHUNK)),
                |(records, first)| self.write(encoded, role, first, records),
            );
            Arc::new(table)
        };
        let candidate = table(Role::Candidate);
        let probe = if self.are_alike_in_both_roles() { candidate.clone() } else { table(Role::Probe) };
        // As for sketches, the parallel loops must run outside `get_or_init`.
        let _ = self.tables.set(ByRole { candidate, probe });
    }

    /// Fills zeroed `records` for the rows from `first` on.
    fn write(&self, encoded: &Encoded, role: Role, first: usize, records: &mut [u64]) {
        let width = self.width();
        for (at, word) in self.words.iter().enumerate() {
            let ids = &encoded.ids(word.operands[role])[first..][..records.len() / width];
            match &word.sketcher {
                Some(sketcher) => sketcher.fill(ids, &mut records[at..], (width, 0)),
                None => records[at..]
                    .iter_mut()
                    .step_by(width)
                    .zip(ids)
                    .for_each(|(word, id)| *word = mix(0, id.get().into())),
            }
        }
        self.ceiling.iter().for_each(|ceiling| ceiling.write_gains(encoded, role, first, records, width));
    }

    /// Appends the records of some rows.
    pub fn copy(&self, encoded: &Encoded, role: Role, rows: &[RowId], out: &mut Vec<u64>) {
        const AHEAD: usize = 16;
        let width = self.width();
        let start = out.len();
        out.resize(start + rows.len() * width, 0);
        let copies = out[start..].chunks_exact_mut(width).zip(rows);
        let Some(table) = self.tables.get().map(|tables| &tables[role][..]) else {
            return copies.for_each(|(record, row)| self.write(encoded, role, row.index(), record));
        };
        for (at, (record, row)) in copies.enumerate() {
            if let Some(later) = rows.get(at + AHEAD) {
                prefetch(table, later.index() * width);
                prefetch(table, (later.index() + 1) * width - 1);
            }
            // A record is too short to repay a call of `memcpy`.
            record.iter_mut().zip(&table[row.index() * width..]).for_each(|(copy, word)| *copy |= word);
        }
    }
}
