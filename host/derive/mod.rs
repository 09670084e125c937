//! Computes each expression's value in the rows of a [`Chunk`]. Functions run once for each distinct value.
//!
//! Invariant: this stage infers nothing. It is told how each column is written, by [`Formats`], and what the whole
//! tables count, by [`Carried`]. So a row gets the same value in any chunk.

mod cells;
mod choices;
mod counts;
mod evaluate;
mod findings;
mod parse;
mod vectors;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};

pub use cells::{RowValues, TextCells};
use choices::Choices;
pub use choices::Entries;
pub use counts::{Carried, count_rows};
pub use findings::Findings;
use serde::{Deserialize, Serialize};
pub use vectors::VectorCells;

use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::parallel::{self, lock};
use crate::bind::{ExpressionId, Expressions, Kind};
use crate::table::{Column, ScalarType, Table};
use crate::values::cell::Nulls;
use crate::values::date::DateFormat;
use crate::values::function::Body;
use crate::values::number::NumberFormat;

/// How the tables write their cells. Each entry is by the expression that needs it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Formats {
    pub nulls: Nulls,
    /// For a cell or a field, whether any row has a list or a struct there.
    pub is_nested: BTreeMap<ExpressionId, bool>,
    /// For each file of the table.
    pub numbers: BTreeMap<ExpressionId, Vec<NumberFormat>>,
    /// For each file of the table.
    pub dates: BTreeMap<ExpressionId, Vec<DateFormat>>,
}

/// All that says how a row's values are computed.
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub expressions: &'a Expressions,
    pub formats: &'a Formats,
}

/// Some rows of a table, with the values that have been computed for them. On one machine, it is the whole table.
pub struct Chunk {
    pub table: Table,
    /// `None` for a whole table, which counts for itself.
    pub carried: Option<Carried>,
    values: HashMap<ExpressionId, TextCells>,
    choices: HashMap<ExpressionId, Choices>,
    findings: Mutex<Findings>,
}

impl Chunk {
    pub fn new(table: Table, carried: Option<Carried>) -> Self {
        Self { table, carried, values: HashMap::new(), choices: HashMap::new(), findings: Mutex::default() }
    }

    /// The values of an expression that has been derived.
    pub fn values(&self, id: ExpressionId) -> &TextCells {
        &self.values[&id]
    }

    /// For each row, one past the last of some choices of items that have been derived.
    pub fn ends(&self, choices: ExpressionId) -> Arc<Vec<ValueId>> {
        self.choices[&choices].ends.clone()
    }

    /// Computes some expressions. Their parts are kept too, for later calls.
    pub fn derive(&mut self, reader: Reader, wanted: &[ExpressionId]) -> Result<()> {
        self.derive_in_steps(reader, wanted, false)
    }

    /// Computes some expressions, and frees every other value as soon as it has been used.
    pub fn derive_last(&mut self, reader: Reader, wanted: &[ExpressionId]) -> Result<()> {
        self.derive_in_steps(reader, wanted, true)
    }

    fn derive_in_steps(&mut self, reader: Reader, wanted: &[ExpressionId], frees: bool) -> Result<()> {
        let expressions = reader.expressions;
        let has_counts = self.carried.is_some();
        let is_carried = |id| has_counts && expressions[id].is_frequency();
        // The frequency of an item arrives counted, but whatever reads it must know each choice's row.
        for id in expressions
            .within(wanted.iter().copied(), |id| !is_carried(id))
            .into_iter()
            .filter(|&id| is_carried(id))
        {
            self.derive(reader, expressions.choices_of(id).as_slice())?;
        }
        let needed = expressions
            .within(wanted.iter().copied(), |id| !self.values.contains_key(&id) && !is_carried(id));
        let inputs = |id| if is_carried(id) { &[] } else { &expressions[id].inputs[..] };
        let mut waiting = Vec::from_iter(needed.into_iter().map(|id| (id, inputs(id))));
        self.read_cells(reader, waiting.iter().map(|&(id, _)| id))?;
        loop {
            waiting.retain(|(id, _)| !self.values.contains_key(id));
            if frees {
                let inputs = waiting.iter().flat_map(|(_, inputs)| *inputs);
                let kept = foldhash::HashSet::from_iter(inputs.chain(wanted));
                self.values.retain(|id, _| kept.contains(id));
            }
            if waiting.is_empty() {
                return Ok(());
            }
            let is_ready = |(_, inputs): &&(_, &[ExpressionId])| {
                inputs.iter().all(|input| self.values.contains_key(input))
            };
            let ready = Vec::from_iter(waiting.iter().filter(is_ready));
            for &&(id, _) in ready.iter().filter(|(id, _)| expressions[*id].kind == Kind::Choices) {
                let choices = self.list_choices(reader, id)?;
                self.choices.insert(id, choices);
            }
            let computed =
                parallel::try_map(ready, |&(id, _)| self.evaluate(reader, id).map(|values| (id, values)))?;
            self.values.extend(computed);
        }
    }

    /// The column that an expression is the text of, if its cells are integers, days, instants or vectors. Those need no
    /// text to be profiled or compared, unless a null token could be the text of one.
    pub fn typed_column(&self, reader: Reader, id: ExpressionId) -> Option<Arc<Column>> {
        let expression = &reader.expressions[id];
        match expression.kind {
            Kind::Text { .. } | Kind::Normal => self.typed_column(reader, expression.inputs[0]),
            Kind::Cell(column) if !reader.formats.nulls.could_be_typed() => {
                self.table.column(column).ok().filter(|column| stays_typed(column))
            }
            _ => None,
        }
    }

    /// Reads every cell that the rules parse, for the warnings about those that cannot be read.
    pub fn check_cells(&mut self, reader: Reader, all: &[ExpressionId]) -> Result<()> {
        let expressions = reader.expressions;
        let checked = all.iter().copied().filter(|&id| match &expressions[id].kind {
            Kind::Call(call) => {
                expressions[id].parses() || call.file().is_some() || call.function.0.expects.is_some()
            }
            _ => false,
        });
        let (vectors, texts): (Vec<_>, Vec<_>) =
            checked.partition(|&id| matches!(expressions[id].body(), Some(Body::Vector)));
        self.derive(reader, &texts)?;
        vectors.into_iter().try_for_each(|id| self.vectors(reader, id).map(drop))
    }

    /// Frees every cell and value. It keeps where each row's choices of items end.
    pub fn clear(&mut self) {
        self.table.drop_columns();
        self.values.clear();
        self.choices.values_mut().for_each(|choices| choices.items.clear());
    }

    /// The warnings about the cells that have been read so far.
    pub fn take_findings(&self) -> Findings {
        std::mem::take(&mut lock(&self.findings))
    }
}

fn stays_typed(column: &Column) -> bool {
    match column.scalars() {
        Some((kind, _)) => !matches!(kind, ScalarType::Single | ScalarType::Double),
        None => column.vectors().is_some(),
    }
}
