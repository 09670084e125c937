//! Gives the columns of each domain one dictionary, so that equal values have equal ids.

use std::borrow::Cow;
use std::sync::Arc;

use hyperblocker_kernels::data::Values;

use super::columns::Cells;
use super::{SharedIds, vectors};
use crate::base::archive::Archive;
use crate::base::chunked::ChunkedStrings;
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::intern::{Firsts, MOST_STRINGS, Overflow, intern, intern_partitioned, intern_words};
use crate::base::parallel;
use crate::base::sizes::Sizes;
use crate::base::strings::Strings;
use crate::bind::Bound;
use crate::derive::{RowValues, TextCells};
use crate::table::{NULL, ScalarType};
use crate::values::vector;

/// The distinct values of a domain, by id.
pub enum Dictionary {
    Texts(Arc<Strings>),
    /// Texts that no measure reads, which are not worth copying out of their cells.
    InPlace(Firsts),
    /// Integers or days.
    Scalars(ScalarType, Vec<i64>),
    /// Already in the representation that measures read.
    Vectors(Archive<Values>),
}

impl Dictionary {
    /// The number of ids, that of the missing value included.
    pub fn len(&self) -> usize {
        match self {
            Self::Texts(texts) => texts.len(),
            Self::InPlace(texts) => texts.len(),
            Self::Scalars(_, scalars) => scalars.len(),
            Self::Vectors(vectors) => vectors.count(),
        }
    }

    /// A value's text, which is empty for the missing one.
    pub fn text(&self, id: ValueId) -> Cow<'_, str> {
        let mut text = String::new();
        match self {
            Self::Texts(_) | Self::InPlace(_) => return self.stored_text(id).unwrap_or_default().into(),
            Self::Scalars(kind, scalars) => kind.spell(scalars[id], &mut text),
            Self::Vectors(vectors) => vector::spell(vectors.wide_value(id).symbols, &mut text),
        }
        text.into()
    }

    /// A value's text, unless it would have to be formatted.
    pub fn stored_text(&self, id: ValueId) -> Option<&str> {
        match self {
            Self::Texts(texts) => Some(texts.get(id.index())),
            Self::InPlace(texts) => Some(texts.get(id)),
            Self::Scalars(..) | Self::Vectors(_) => None,
        }
    }

    /// Every value's text.
    pub fn texts(&self) -> Arc<Strings> {
        match self {
            Self::Texts(texts) => texts.clone(),
            _ => {
                Arc::new(Strings::generate(self.len(), |id, out| *out += &self.text(ValueId::new(id as u32))))
            }
        }
    }
}

/// The ids of each of a domain's columns and its dictionary, or else the limit that it passes.
type Shared = Result<(Vec<SharedIds>, Dictionary), String>;

/// Returns the ids of each operand, and the dictionary of each domain.
pub fn share(bound: &Bound, cells: Vec<Cells>) -> Result<(Vec<SharedIds>, Vec<Dictionary>)> {
    let mut domains: Vec<Vec<Cells>> = (0..bound.domains).map(|_| Vec::new()).collect();
    bound.operands.iter().zip(cells).for_each(|(operand, cells)| domains[operand.domain].push(cells));
    // Each domain gets a share of the threads by the texts that it has yet to intern.
    let total = domains.iter().map(|members| texts_to_intern(members)).sum::<usize>().max(1);
    let shared = parallel::try_map(domains.into_iter().enumerate(), |(domain, members)| {
        let shards = (rayon::current_num_threads() * texts_to_intern(&members) + total / 2) / total;
        let is_measured = bound.representations.iter().any(|wanted| wanted.domain == domain);
        share_domain(members, shards, is_measured).map_err(|message| {
            bound.error(
                |predicate| !predicate.test.has_parts() && bound.operand(predicate.x).domain == domain,
                message,
            )
        })
    });
    let (ids, dictionaries): (Vec<Vec<_>>, Vec<_>) = shared?.into_iter().unzip();
    let mut ids: Vec<_> = ids.into_iter().map(Vec::into_iter).collect();
    Ok((bound.operands.iter().filter_map(|operand| ids[operand.domain].next()).collect(), dictionaries))
}

/// If a domain has just one column, and that column is interned already, its ids and dictionary.
fn finished(members: &[Cells]) -> Option<(&SharedIds, &Arc<Strings>)> {
    match members {
        [Cells::Texts(TextCells { rows: RowValues(Some(ids)), values, is_dictionary: true, .. })] => {
            Some((ids, &values.chunks()[0]))
        }
        _ => None,
    }
}

fn texts_to_intern(members: &[Cells]) -> usize {
    let texts = |cells: &Cells| if let Cells::Texts(cells) = cells { cells.values.len() } else { 0 };
    if finished(members).is_some() { 0 } else { members.iter().map(texts).sum() }
}

fn share_domain(members: Vec<Cells>, shards: usize, is_measured: bool) -> Shared {
    if let Some((ids, texts)) = finished(&members) {
        return Ok((vec![ids.clone()], Dictionary::Texts(texts.clone())));
    }
    // The members are all of one kind, so two of these lists stay empty.
    let (mut texts, mut scalars, mut vectors) = (Vec::new(), Vec::new(), Vec::new());
    for member in members {
        match member {
            Cells::Texts(cells) => texts.push(cells),
            Cells::Scalars(kind, chunks) => scalars.push((kind, chunks)),
            Cells::Vectors(cells) => vectors.push(cells),
            // It is alone in its domain.
            Cells::Later => return Ok((vec![SharedIds::default()], Dictionary::Texts(Arc::default()))),
        }
    }
    let too_many = |overflow: Overflow| overflow.message("values in these columns");
    if let Some(&(kind, _)) = scalars.first() {
        let parts: Vec<&[i64]> =
            scalars.iter().flat_map(|(_, chunks)| chunks).map(|chunk| &chunk[..]).collect();
        let coded = intern_words(&parts, NULL).map_err(too_many)?;
        let lists =
            scalars.iter().map(|(_, chunks)| (RowValues(None), chunks.iter().map(|chunk| chunk.len()).sum()));
        return Ok((by_row(coded.ids, lists), Dictionary::Scalars(kind, coded.values)));
    }
    if !vectors.is_empty() {
        let lists: Vec<_> = vectors.iter().map(|cells| (cells.rows.clone(), cells.iter().count())).collect();
        let coded = vectors::intern(vectors)?;
        return Ok((by_row(coded.ids, lists.into_iter()), Dictionary::Vectors(coded.values)));
    }
    let all = ChunkedStrings::new(texts.iter().flat_map(|cells| cells.values.chunks()).cloned());
    let lists = Vec::from_iter(texts.into_iter().map(|cells| (cells.rows, cells.values.len()))).into_iter();
    let count = all.len();
    if !(Sizes::current().partitioned_from..=MOST_STRINGS).contains(&count) {
        let coded = intern(&all.chunks().iter().map(|chunk| &**chunk).collect::<Vec<_>>(), shards, count)
            .map_err(too_many)?;
        return Ok((by_row(coded.ids, lists), Dictionary::Texts(Arc::new(coded.values))));
    }
    let coded = intern_partitioned(all).map_err(too_many)?;
    let dictionary = match is_measured || 2 * coded.values.len() < count {
        true => Dictionary::Texts(Arc::new(coded.values.to_strings())),
        false => Dictionary::InPlace(coded.values),
    };
    Ok((by_row(coded.ids, lists), dictionary))
}

/// Each column's ids. `ids` covers the columns' lists of values, one after another, and `lists` has
/// each column's rows and the length of its list.
fn by_row(ids: Vec<ValueId>, lists: impl Iterator<Item = (RowValues, usize)>) -> Vec<SharedIds> {
    let lists: Vec<_> = lists.collect();
    if let [(RowValues(None), _)] = lists[..] {
        return vec![Arc::new(ids)];
    }
    let mut rest = &ids[..];
    lists
        .into_iter()
        .map(|(rows, count)| rows.renumbered(rest.split_off(..count).unwrap_or_default()))
        .collect()
}
