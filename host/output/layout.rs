//! An [`Output`] that has been checked. Settings that do not suit each other cannot be put in one.

use std::num::NonZeroUsize;

use super::shown::Shown;
use super::{Format, Output, Probabilities};
use crate::base::chunked::ChunkedStrings;
use crate::base::error::{Error, Result};
use crate::base::ids::Side;
use crate::base::option::{
    CLUSTERS, DEDUPE, ENTITY, FILL, IDS, MAX_CLUSTER, ONE_TO_ONE, PREVIOUS, SCORES, UNMATCHED, WITNESS,
};
use crate::resolution::Resolution;
use crate::resolve::{Joining, Listing};
use crate::table::Ids;

/// The kind of a result, with the settings that apply to that kind.
#[derive(Clone, Copy)]
pub enum Shape<'a> {
    Pairs {
        listing: Listing,
        witness: bool,
        scores: bool,
    },
    /// Every row with its cluster.
    Clusters(Joining<'a>),
    /// The table itself, with one row of each cluster.
    Deduplicated(Joining<'a>),
}

pub struct Layout<'a> {
    pub format: Format,
    pub shape: Shape<'a>,
    pub defuse_formulas: bool,
    pub typed_ids: bool,
    pub columns: Vec<ShownCells<'a>>,
    pub probabilities: Option<&'a Probabilities>,
    pub resolution: &'a Resolution,
}

/// A column that is shown, with the text of its cells.
pub struct ShownCells<'a> {
    pub column: &'a Shown,
    /// For each table that shows it.
    cells: Vec<Option<ChunkedStrings>>,
}

impl ShownCells<'_> {
    pub fn of(&self, side: Side) -> Option<&ChunkedStrings> {
        side.of(&self.cells).as_ref()
    }
}

impl Layout<'_> {
    /// How many records are formatted at a time, which bounds the memory that their cells take.
    pub fn at_once(&self) -> usize {
        if self.columns.is_empty() { 1 << 14 } else { 512 }
    }

    /// Whether a record may lack an id or a cell.
    pub fn has_gaps(&self) -> bool {
        matches!(
            self.shape,
            Shape::Deduplicated(_) | Shape::Pairs { listing: Listing { unmatched: Some(_), .. }, .. }
        )
    }
}

impl Output {
    /// Whether these settings suit each other and a resolution. A front end asks before it reads any table.
    #[doc(hidden)]
    pub fn check(&self, resolution: &Resolution) -> Result<()> {
        self.shape_under(resolution).map(drop)
    }

    /// Whether the result is other than the rules' own pairs.
    #[doc(hidden)]
    pub fn changes_pairs(&self) -> bool {
        self.clusters || self.dedupe || self.one_to_one || self.arranged.settings.labels.is_some()
    }

    pub(crate) fn shape(&self) -> Result<Shape<'_>> {
        self.shape_under(&self.arranged.settings)
    }

    fn shape_under(&self, resolution: &Resolution) -> Result<Shape<'_>> {
        let Self { sorted, witness, scores, one_to_one, unmatched, .. } = *self;
        let has_members = self.clusters || self.dedupe;
        let describes_pairs = scores || unmatched.is_some();
        let max_cluster = self.max_cluster.and_then(NonZeroUsize::new);
        let joining = Joining { one_to_one, max_cluster, entities: self.entities.as_ref(), witness };
        if let Some(option) = resolution.for_clusters().filter(|_| !has_members) {
            return Err(Error::input(format!(
                "{option} only applies to clusters; add {CLUSTERS} or {DEDUPE}"
            )));
        }
        if let Some(option) = resolution.for_partners().filter(|_| !one_to_one) {
            return Err(Error::input(format!(
                "{option} only applies where a row has one partner; add {ONE_TO_ONE}"
            )));
        }
        Err(Error::input(match () {
            () if self.format.is_ditto() && (has_members || describes_pairs || witness) => {
                "Ditto's format holds only the cells of pairs; choose another format".to_owned()
            }
            () if has_members && describes_pairs => {
                format!(
                    "{SCORES} and {UNMATCHED} describe pairs, so they cannot be used with {CLUSTERS} or {DEDUPE}"
                )
            }
            () if self.clusters && self.dedupe => {
                format!("{CLUSTERS} and {DEDUPE} write different results; pass only one")
            }
            () if self.dedupe && witness => {
                format!(
                    "{WITNESS} says how each row joined its cluster, and a deduplicated table has one row of each; write {CLUSTERS} to see them all"
                )
            }
            () if self.clusters && resolution.fill => {
                format!(
                    "{FILL} completes the rows of a deduplicated table, and {CLUSTERS} lists every row as it is; pass only one"
                )
            }
            () if self.entities.is_some() && resolution.previous.is_some() => {
                format!("{ENTITY} and {PREVIOUS} both give clusters their ids; pass only one")
            }
            () if !has_members && (self.max_cluster.is_some() || self.entities.is_some()) => {
                format!("{MAX_CLUSTER} and {ENTITY} only apply to clusters; add {CLUSTERS} or {DEDUPE}")
            }
            () if self.max_cluster == Some(0) => {
                format!("a cluster has at least one row; raise {MAX_CLUSTER}")
            }
            () if self.clusters => return Ok(Shape::Clusters(joining)),
            () if self.dedupe => return Ok(Shape::Deduplicated(joining)),
            () => {
                return Ok(Shape::Pairs {
                    listing: Listing { sorted, has_one_partner: [one_to_one; 2], unmatched },
                    witness,
                    scores,
                });
            }
        }))
    }

    /// The settings for a file of the same pairs' ids.
    pub(crate) fn ids_alone(&self) -> Result<Self> {
        match self.shape()? {
            Shape::Pairs { .. } => Ok(Self { unmatched: self.unmatched, ..Self::default() }),
            _ => Err(Error::input(format!(
                "{IDS} lists pairs, so it cannot be used with {CLUSTERS} or {DEDUPE}"
            ))),
        }
    }

    /// The layout of the result of a job whose tables have these ids.
    pub(crate) fn layout(&self, ids: &[Ids]) -> Result<Layout<'_>> {
        let shape = self.shape()?;
        let entities_fit = self.entities.as_ref().is_none_or(|entities| entities.rows() == ids[0].rows);
        if !entities_fit || !self.columns.iter().all(|column| column.fits(ids)) {
            return Err(Error::input("the columns to show come from other tables than the job's"));
        }
        if self.columns.is_empty() && (self.dedupe || self.format.is_ditto()) {
            return Err(Error::input("this output has no id columns; name the columns to show"));
        }
        let shown =
            self.columns.iter().map(|column| ShownCells { column, cells: column.texts(ids, self.dedupe) });
        let columns = shown.filter(|shown| shown.cells.iter().any(Option::is_some)).collect();
        Ok(Layout {
            format: self.format,
            shape,
            defuse_formulas: self.defuse_formulas,
            typed_ids: self.typed_ids,
            columns,
            probabilities: self.probabilities.as_deref(),
            resolution: &self.arranged.settings,
        })
    }
}
