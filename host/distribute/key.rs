//! Shuffle keys: hashes that are the same on every machine. The two rows of a passing pair share at least one.

use std::cell::RefCell;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::job::Job;
use super::rows::{Rows, words};
use super::signatures::Signing;
use crate::base::blobs::Blobs;
use crate::base::error::Result;
use crate::base::hash::{hash_text, mix};
use crate::base::ids::Side;
use crate::bind::{Condition, Corpus, Counted};
use crate::derive::{Chunk, TextCells};

/// A hash of the values of some equalities, combined with each signature of at most one more condition.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Key {
    pub equalities: Vec<Condition>,
    pub signatures: Option<(Condition, Signatures)>,
}

/// Numbers of which the two rows of any pair that passes a condition share one.
#[derive(Clone, Serialize, Deserialize)]
pub enum Signatures {
    Similarity(Signing),
    /// For an `or`, the keys of each of its sides.
    Alternatives(Vec<Key>),
}

impl Signatures {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Similarity(signing) => signing.name(),
            Self::Alternatives(_) => "alternatives",
        }
    }
}

/// Rows with their keys, ascending. A row that cannot be in a pair has none.
pub type Keys = Vec<(u32, u64)>;

/// Some rows, and the side of a pair that they stand on.
pub struct Role<'a> {
    job: &'a Job,
    pub rows: &'a Rows,
    pub side: Side,
    /// Whether they may be on the other side too, as in one table.
    both_ways: bool,
    /// It keeps the values that have been derived, which several keys may read.
    chunk: RefCell<Chunk>,
}

/// An operand's value in each row.
pub struct OperandValues {
    pub cells: TextCells,
    /// Under TF-IDF, the number of documents and the counts that each row carries.
    pub counts: Option<(u64, Arc<Blobs>)>,
}

impl<'a> Role<'a> {
    pub fn new(job: &'a Job, rows: &'a Rows, side: Side, both_ways: bool) -> Self {
        Self { job, rows, side, both_ways, chunk: job.chunk(job.table_of(side), rows).into() }
    }

    /// The values of each operand of a condition that these rows may be.
    pub fn values(&self, condition: &Condition) -> Result<Vec<OperandValues>> {
        let both = condition.across().ok_or_else(super::foreign)?;
        let mut own = if self.both_ways { both.to_vec() } else { vec![both[self.side]] };
        own.dedup();
        let chunk = &mut *self.chunk.borrow_mut();
        chunk.derive(self.job.reader(), &own)?;
        let corpus = Corpus::weighted(both, condition.written.gram());
        let counts = |expression| {
            let carried = chunk.carried.as_ref()?;
            Some((*carried.documents.get(&corpus)?, carried.counts(Counted { corpus, expression })))
        };
        Ok(own
            .into_iter()
            .map(|id| OperandValues { cells: chunk.values(id).clone(), counts: counts(id) })
            .collect())
    }
}

impl Key {
    /// The condition whose signatures it has, if a row may have several keys.
    pub fn signed(&self) -> Option<&Condition> {
        self.signatures.as_ref().map(|(condition, _)| condition)
    }

    pub fn of(&self, role: &Role) -> Result<Keys> {
        let mut keys: Keys = (0..role.rows.len() as u32).map(|row| (row, 0)).collect();
        for equality in &self.equalities {
            let values = role.values(equality)?.swap_remove(0);
            keys.retain_mut(|(row, key)| {
                let text = values.cells.get(*row as usize);
                *key = hash_text(*key, text);
                !text.is_empty()
            });
        }
        let (condition, signing) = match &self.signatures {
            None => return Ok(keys),
            Some((_, Signatures::Alternatives(sides))) => return combined(keys, sides, role),
            Some((condition, Signatures::Similarity(signing))) => (condition, signing),
        };
        let operands = role.values(condition)?;
        let signer = |values| signing.signer(&condition.written, values);
        let mut signers = operands.iter().map(signer).collect::<Result<Vec<_>>>()?;
        let (mut signed, mut own) = (Keys::new(), Vec::new());
        for (row, key) in keys {
            signers.iter_mut().for_each(|sign| sign(row, &mut own));
            own.iter_mut().for_each(|signature| *signature = mix(key, *signature));
            own.sort_unstable();
            own.dedup();
            signed.extend(own.drain(..).map(|key| (row, key)));
        }
        Ok(signed)
    }
}

/// Each row's one key in `keys`, with each of its keys under each of some alternatives.
fn combined(keys: Keys, alternatives: &[Key], role: &Role) -> Result<Keys> {
    let mut of_row = vec![None; role.rows.len()];
    keys.into_iter().for_each(|(row, key)| of_row[row as usize] = Some(key));
    let mut all = Keys::new();
    for (number, alternative) in (1..).zip(alternatives) {
        let with_ours = |(row, key): (u32, u64)| Some((row, mix(mix(number, of_row[row as usize]?), key)));
        all.extend(alternative.of(role)?.into_iter().filter_map(with_ours));
    }
    all.sort();
    all.dedup();
    Ok(all)
}

/// The least key that two rows share, given the keys that each carries.
pub fn first_shared(ours: &[u8], theirs: &[u8]) -> Option<u64> {
    let mut theirs = words(theirs).peekable();
    words(ours).find(|ours| {
        while theirs.next_if(|key| key < ours).is_some() {}
        theirs.peek() == Some(ours)
    })
}
