//! Shuffle keys: hashes that are the same on every machine. The two rows of a passing pair share at least one.

use serde::{Deserialize, Serialize};

use super::job::{Job, Part};
use super::rows::{Rows, words};
use super::signatures::Scheme;
use super::terms::Place;
use crate::base::error::Result;
use crate::base::hash::{hash_text, mix};
use crate::base::ids::Side;
use crate::encode::OperandValues;
use crate::rules::ast::Predicate;

/// Some equalities, times the signatures of at most one similarity.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Key {
    pub equalities: Vec<Place>,
    pub similarity: Option<(Place, Scheme)>,
}

/// Rows with their keys, ascending. A row that cannot be in a pair has none.
pub type Keys = Vec<(u32, u64)>;

/// Some rows, in the part that they play in a group's pairs.
pub struct Role<'a> {
    job: &'a Job,
    pub rows: &'a Rows,
    pub side: Side,
    /// Whether they may be on the other side too, as in one table.
    both_ways: bool,
    part: Part,
}

impl<'a> Role<'a> {
    pub fn new(job: &'a Job, rows: &'a Rows, side: Side, both_ways: bool) -> Self {
        Self { job, rows, side, both_ways, part: job.on_side(side, rows) }
    }

    /// The values of each operand of a predicate that the rows may be.
    pub fn values(&self, place: Place) -> Result<Vec<OperandValues>> {
        let predicate = self.job.terms.predicate(place);
        let mirror = (self.both_ways && operands(predicate).is_some_and(|[x, y]| x != y))
            .then(|| predicate.mirrored());
        let values = |predicate| self.part.survey(&self.job.rules_of([vec![predicate]]))?.operand(self.side);
        [predicate.clone()].into_iter().chain(mirror).map(values).collect()
    }
}

impl Key {
    pub fn of(&self, role: &Role) -> Result<Keys> {
        let mut keys: Keys = (0..role.rows.len() as u32).map(|row| (row, 0)).collect();
        for &equality in &self.equalities {
            let values = role.values(equality)?.swap_remove(0);
            keys.retain_mut(|(row, key)| {
                let text = values.text(*row);
                *key = hash_text(*key, text);
                !text.is_empty()
            });
        }
        let Some((place, scheme)) = &self.similarity else { return Ok(keys) };
        let (operands, predicate) = (role.values(*place)?, role.job.terms.predicate(*place));
        let signer = |values| scheme.signer(predicate, values, role.rows.len());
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

/// A predicate's operand of `t` and its operand of `s`, both spelt with `t`, if it has one of each.
pub fn operands(predicate: &Predicate) -> Option<[String; 2]> {
    let mirror = predicate.mirrored();
    match (predicate.x.side()?, predicate.y.side()?) {
        (Side::Left, Side::Right) => Some([&predicate.x, &mirror.y]),
        (Side::Right, Side::Left) => Some([&predicate.y, &mirror.x]),
        _ => None,
    }
    .map(|operands| operands.map(ToString::to_string))
}

/// The least key that two rows share, given the keys that each carries.
pub fn first_shared(ours: &[u8], theirs: &[u8]) -> Option<u64> {
    let mut theirs = words(theirs).peekable();
    words(ours).find(|ours| {
        while theirs.next_if(|key| key < ours).is_some() {}
        theirs.peek() == Some(ours)
    })
}
