//! Each operand's values, in the form that its dictionary is built from. Typed columns stay typed wherever they can.

use std::sync::Arc;

use crate::base::error::Result;
use crate::base::parallel;
use crate::bind::{Bound, BoundOperand, Holds};
use crate::derive::{Chunk, Reader, TextCells, VectorCells};
use crate::table::{Column, NULL, SECONDS_PER_DAY, ScalarType};
use crate::values::function::Body;

/// An operand's value in each row.
pub enum Cells {
    Texts(TextCells),
    /// Integers or days, in pieces, with [`NULL`] where one is missing.
    Scalars(ScalarType, Vec<Arc<Vec<i64>>>),
    Vectors(VectorCells),
    /// The column holds no values, and is filled once the others have their ids.
    Later,
}

/// The cells of each of [`Bound::operands`]. The chunks are left with no cells.
pub fn of_operands(bound: &Bound, reader: Reader, chunks: &mut [Chunk]) -> Result<Vec<Cells>> {
    let typed =
        Vec::from_iter(bound.operands.iter().map(|operand| typed(operand, reader, &chunks[operand.table])));
    // Ids must be comparable within a domain, so its operands only stay typed if they all have one type.
    let mut kinds = vec![Vec::new(); bound.domains];
    bound
        .operands
        .iter()
        .zip(&typed)
        .for_each(|(operand, typed)| kinds[operand.domain].push(typed.as_ref().map(|typed| typed.0)));
    let mut all = Vec::new();
    for (operand, typed) in bound.operands.iter().zip(typed) {
        all.push(
            match typed.filter(|typed| kinds[operand.domain].iter().all(|&kind| kind == Some(typed.0))) {
                _ if operand.holds != Holds::Values => Some(Cells::Later),
                Some((kind, column)) => Some(Cells::Scalars(kind, scalars(&column))),
                None if matches!(reader.expressions[operand.expression].body(), Some(Body::Vector)) => {
                    Some(Cells::Vectors(chunks[operand.table].vectors(reader, operand.expression)?))
                }
                None => None,
            },
        );
    }
    parallel::try_each(chunks.iter_mut().enumerate(), |(table, chunk)| {
        let texts = bound.operands.iter().zip(&all).filter(|(operand, cells)| {
            operand.table == table && (cells.is_none() || operand.holds == Holds::Ends)
        });
        chunk.derive_last(reader, &Vec::from_iter(texts.map(|(operand, _)| operand.expression)))
    })?;
    let texts =
        |operand: &BoundOperand| Cells::Texts(chunks[operand.table].values(operand.expression).clone());
    let all = bound
        .operands
        .iter()
        .zip(all)
        .map(|(operand, cells)| cells.unwrap_or_else(|| texts(operand)))
        .collect();
    chunks.iter_mut().for_each(Chunk::clear);
    Ok(all)
}

/// The type of an operand's values and the column that has them, if it needs no text. The text of an integer or a day is
/// already in normal form, and is what `number` or `date` would make of it.
fn typed(operand: &BoundOperand, reader: Reader, chunk: &Chunk) -> Option<(ScalarType, Arc<Column>)> {
    let expression = &reader.expressions[operand.expression];
    let column =
        chunk.typed_column(reader, expression.body().map_or(operand.expression, |_| expression.inputs[0]))?;
    let kind = match (column.scalars()?.0, expression.body()) {
        (ScalarType::Integer, None | Some(Body::Number)) => ScalarType::Integer,
        (ScalarType::Day, None) | (ScalarType::Day | ScalarType::Instant { .. }, Some(Body::Date)) => {
            ScalarType::Day
        }
        _ => return None,
    };
    Some((kind, column))
}

/// A column's integers or days; for instants, their days.
fn scalars(column: &Column) -> Vec<Arc<Vec<i64>>> {
    let Some((kind, pieces)) = column.scalars() else { return Vec::new() };
    let ScalarType::Instant { ticks_per_second, .. } = kind else { return pieces };
    let day = |&ticks: &i64| {
        if ticks == NULL { NULL } else { ticks.div_euclid(ticks_per_second * SECONDS_PER_DAY) }
    };
    parallel::map(pieces, |piece| Arc::new(piece.iter().map(day).collect()))
}
