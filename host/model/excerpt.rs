//! Tables that are too large for one machine are learnt from an excerpt: some rows that are drawn at random, and their neighbours.

use serde::{Deserialize, Serialize};

use super::Lesson;
use super::sample::{self, NEIGHBOURS};
use super::scorer::Measured;
use super::terms::Terms;
use crate::base::error::Result;
use crate::base::ids::{RowId, Side};
use crate::engine::Options;
use crate::table::Table;

/// How a lesson's tables stand to the whole ones. Each field has an entry for each table.
#[derive(Clone, Debug, Deserialize)]
pub struct Excerpt {
    /// The rows of the whole table.
    pub whole_rows: Vec<usize>,
    /// The rows that were drawn at random, in order. Those of the smaller table come with their neighbours.
    pub drawn: Vec<Vec<u32>>,
}

/// The measures of whole rows that a model finds neighbours by, in a form that can be sent to each part of a table.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RowSearch {
    definitions: String,
    conditions: Vec<String>,
    /// The rows that are kept for each probe under each measure.
    neighbours: usize,
}

/// A row of a part of a table that is near a probe.
pub struct Neighbour {
    /// The probe's place among the probes.
    pub probe: u32,
    /// The measure's place among those of the search.
    pub measure: u32,
    /// The row's place in its part.
    pub row: u32,
    /// How alike the two are, where higher is nearer.
    pub score: f32,
}

impl RowSearch {
    /// `None` if the tables have no text and no vectors.
    pub fn new(lesson: &Lesson) -> Result<Option<Self>> {
        let mut terms = Terms::new(lesson.rows());
        let comparisons = lesson.row_texts(&lesson.profiles()?, &mut terms);
        let [left, right] = lesson.whole_rows();
        Ok(comparisons.map(|comparisons| Self {
            definitions: terms.definitions,
            conditions: comparisons.iter().map(|comparison| comparison.condition(0.9)).collect(),
            // In one table a probe finds itself too.
            neighbours: sample::neighbours(left.min(right), left.max(right)).min(2 * NEIGHBOURS)
                + usize::from(lesson.tables.len() == 1),
        }))
    }

    /// The nearest rows to each row on one side. Of rows that have the same text, it gives the first two.
    pub fn nearest(&self, tables: &[Table], side: Side, options: &Options) -> Result<Vec<Neighbour>> {
        let measured = Measured::new(tables, &options.stated(), &self.definitions, &self.conditions, true)?;
        let probes = Vec::from_iter(RowId::range(0..measured.0.rows[side]));
        let rows_of = |side: Side, row: RowId| {
            measured
                .0
                .duplicates_of(side)
                .map_or(vec![row.get()], |groups| groups.rows(row).iter().take(2).copied().collect())
        };
        let mut all = Vec::new();
        for measure in 0..self.conditions.len() {
            let mut scorer = super::scorer::Scorer::new(&measured.0, measured.predicate(measure));
            let [ours, theirs] = [side, !side].map(|side| measured.ids(measure, side));
            for (&probe, nearest) in
                probes.iter().zip(sample::nearest(&measured, measure, side, &probes, self.neighbours))
            {
                for other in nearest {
                    let score =
                        scorer.as_mut().map_or(0.0, |scorer| scorer.score(ours[probe], theirs[other]));
                    let probe = rows_of(side, probe)[0];
                    all.extend(rows_of(!side, other).into_iter().map(|row| Neighbour {
                        probe,
                        measure: measure as u32,
                        row,
                        score,
                    }));
                }
            }
        }
        Ok(all)
    }
}
