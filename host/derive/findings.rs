//! Warnings about single cells. Each chunk finds some, and they merge into one warning with the total.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Chunk;
use crate::base::message::grouped;
use crate::base::parallel::lock;
use crate::bind::ExpressionId;

/// By the expression, and by what is wrong.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Findings(BTreeMap<(ExpressionId, String), Finding>);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Finding {
    /// It names one of the cells.
    text: String,
    /// How many cells are like that one; 0 if they are not counted.
    cells: u64,
}

impl Findings {
    /// Adds the findings of other rows. The order of merging does not matter.
    pub fn merge(&mut self, other: Self) {
        for (topic, theirs) in other.0 {
            let ours = self.0.entry(topic).or_insert(Finding { text: theirs.text.clone(), cells: 0 });
            ours.cells += theirs.cells;
            ours.text = theirs.text.min(std::mem::take(&mut ours.text));
        }
    }

    pub fn into_notes(self) -> impl Iterator<Item = String> {
        self.0.into_values().map(|Finding { text, cells }| match cells {
            0 => text,
            _ => format!("{text} (cells like it: {})", grouped(cells)),
        })
    }
}

impl Chunk {
    pub(super) fn find(&self, id: ExpressionId, topic: &str, text: String, cells: usize) {
        lock(&self.findings).0.insert((id, topic.to_owned()), Finding { text, cells: cells as u64 });
    }
}
