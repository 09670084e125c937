//! Shuffle keys: hashes that are the same on every machine. The two rows of a passing pair share at least one.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::signatures::{Signer, TokenBound};
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::hash::{hash_text, mix};
use crate::base::ids::{RowId, Side};
use crate::blocker::Options;
use crate::encode::{Encoded, Reading};
use crate::rules::Rules;
use crate::rules::ast::Predicate;
use crate::table::Table;

/// An operand of `t` and one of `s`, both spelt with `t`, so that each can be evaluated on its own table.
pub type Operands = [String; 2];

/// Some equalities, times the signatures of at most one similarity.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Key {
    pub equalities: Vec<Operands>,
    pub similarity: Option<Similarity>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Similarity {
    /// In the rule language.
    predicate: String,
    /// The operands that a row of each table is signed by.
    operands: [Vec<String>; 2],
    gram: u32,
    common: Vec<u32>,
}

/// Rows with their keys, ascending. A row that cannot be in a pair has none.
pub type Keys = Vec<(u32, u64)>;

impl Similarity {
    /// The ways to sign a predicate, fitted to a sample of each table.
    pub fn all(predicate: &Predicate, samples: &[Table], options: &Options) -> Result<Vec<Self>> {
        let (bounds, Some([x, y])) = (TokenBound::all(predicate), operands(predicate)) else {
            return Ok(Vec::new());
        };
        // In one table a row may be on either side.
        let operands = match samples.len() == 1 && x != y {
            true => [vec![x.clone(), y.clone()], vec![x, y]],
            false => [vec![x], vec![y]],
        };
        let mut columns = Vec::new();
        for (sample, operands) in samples.iter().zip(&operands).filter(|_| !bounds.is_empty()) {
            columns.extend(OperandValues::all(operands, sample, options)?);
        }
        let fitted = |bound: TokenBound| Self {
            predicate: predicate.to_string(),
            operands: operands.clone(),
            gram: bound.gram,
            common: bound.common(columns.iter().flat_map(OperandValues::texts)),
        };
        Ok(bounds.into_iter().map(fitted).collect())
    }

    fn signer(&self) -> Result<Signer> {
        let rules = Rules::parse(&format!("key: {}", self.predicate))?;
        let bound =
            TokenBound::all(&rules.list[0].predicates[0]).into_iter().find(|bound| bound.gram == self.gram);
        let foreign = || {
            Error::new(ErrorKind::Failure, "the plan is from another version; install one on all machines")
        };
        Ok(Signer::new(bound.ok_or_else(foreign)?, &self.common))
    }
}

impl Key {
    /// The keys of some rows of the left or the right table.
    pub fn of(&self, table: &Table, side: Side, options: &Options) -> Result<Keys> {
        let mut keys: Keys = (0..table.rows() as u32).map(|row| (row, 0)).collect();
        for operands in &self.equalities {
            let column = OperandValues::new(&operands[side], table, options)?;
            keys.retain_mut(|(row, key)| {
                let text = column.text(*row);
                *key = hash_text(*key, &text);
                !text.is_empty()
            });
        }
        let Some(similarity) = &self.similarity else { return Ok(keys) };
        let columns = OperandValues::all(&similarity.operands[side], table, options)?;
        let (mut signer, mut signed, mut own) = (similarity.signer()?, Keys::new(), Vec::new());
        for (row, key) in keys {
            columns.iter().for_each(|column| signer.sign(&column.text(row), &mut own));
            own.iter_mut().for_each(|signature| *signature = mix(key, *signature));
            own.sort_unstable();
            own.dedup();
            signed.extend(own.drain(..).map(|key| (row, key)));
        }
        Ok(signed)
    }
}

/// A predicate's operands, if it has one of each row.
pub fn operands(predicate: &Predicate) -> Option<Operands> {
    let mirror = predicate.mirrored();
    match (predicate.x.side()?, predicate.y.side()?) {
        (Side::Left, Side::Right) => Some([&predicate.x, &mirror.y]),
        (Side::Right, Side::Left) => Some([&predicate.y, &mirror.x]),
        _ => None,
    }
    .map(|operands| operands.map(ToString::to_string))
}

/// The least key that two rows share.
pub fn first_shared([left, right]: [&Keys; 2], rows: [u32; 2]) -> Option<u64> {
    fn keys_of(keys: &Keys, row: u32) -> impl Iterator<Item = u64> + Clone {
        let from = &keys[keys.partition_point(|&(other, _)| other < row)..];
        from.iter().take_while(move |&&(other, _)| other == row).map(|&(_, key)| key)
    }
    let mut theirs = keys_of(right, rows[1]).peekable();
    keys_of(left, rows[0]).find(|ours| {
        while theirs.next_if(|key| key < ours).is_some() {}
        theirs.peek() == Some(ours)
    })
}

/// The settings for encoding some rows of a larger table, from which nothing may be inferred.
pub fn partial(options: &Options) -> Reading {
    Reading { is_partial: true, group_duplicates: Some(false), ..options.reading() }
}

/// An operand's value in each row.
struct OperandValues(Encoded);

impl OperandValues {
    fn new(operand: &str, table: &Table, options: &Options) -> Result<Self> {
        let rules = Rules::parse(&format!("key: missing({operand})"))?;
        Encoded::new(&rules, &mut [table.clone()], &partial(options), &mut Vec::new()).map(Self)
    }

    fn all(operands: &[String], table: &Table, options: &Options) -> Result<Vec<Self>> {
        operands.iter().map(|operand| Self::new(operand, table, options)).collect()
    }

    fn text(&self, row: u32) -> Cow<'_, str> {
        self.0.text(self.0.bound.predicates[0].x, RowId::new(row))
    }

    fn texts(&self) -> impl Iterator<Item = Cow<'_, str>> {
        (0..self.0.rows[0] as u32).map(|row| self.text(row))
    }
}
