//! Turns a domain's distinct values into the representation that a measure reads.

use hyperblocker_kernels::data::{ArchivedValues, PADDING, Values};
use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::distance_km;
use hyperblocker_kernels::scalar::{in_own_unit, in_shared_unit};

use super::dictionary::Dictionary;
use super::tokens::{Tokens, named_tokens, tokens};
use super::{SharedIds, weights};
use crate::base::archive::{Archive, Pieces};
use crate::base::intern::Overflow;
use crate::base::limits;
use crate::base::message::quoted;
use crate::base::option::NULLS;
use crate::base::parallel;
use crate::base::strings::Strings;
use crate::bind::{Bound, Representation};
use crate::derive::Chunk;
use crate::table::NULL;
use crate::values::{date, number, time};

/// The values, or else the limit that they pass. `ids` has every encoded column.
pub fn build(
    wanted: Representation,
    bound: &Bound,
    dictionary: &Dictionary,
    ids: &[SharedIds],
    chunks: &[Chunk],
) -> Result<Archive<Values>, String> {
    let too_many = |overflow: Overflow| overflow.message("tokens in these columns");
    let tokens = |counted: bool| tokens(&dictionary.texts(), wanted.gram, counted).map_err(too_many);
    Ok(archived(&match (wanted.input, dictionary) {
        (Input::Text, _) => characters(&dictionary.texts()),
        (Input::Set, _) => {
            let Tokens { values, pieces } = tokens(false)?;
            return Ok(archived_with_symbols(values, &Vec::from_iter(pieces.iter().map(Vec::as_slice))));
        }
        (Input::Bag, _) => bags(tokens(true)?.joined()),
        (Input::Weighted, _) => {
            let (values, vocabulary) = named_tokens(&dictionary.texts(), wanted.gram).map_err(too_many)?;
            let carried = weights::carried(chunks, (bound, wanted), &dictionary.texts(), ids, &vocabulary);
            let rarities = carried.unwrap_or_else(|| {
                let mut columns: Vec<u32> = wanted.columns.into_iter().flatten().collect();
                columns.dedup();
                weights::rarities(&values, columns.iter().map(|&column| &ids[column as usize][..]))
            });
            weights::weighted(values, |_, token| rarities[token as usize])
        }
        (Input::Scalar, Dictionary::Scalars(_, cells)) => {
            scalars(cells.iter().map(|&cell| (cell != NULL).then(|| in_shared_unit(cell.into(), 1))))
        }
        (Input::Point, _) => places(&dictionary.texts()),
        (Input::Scalar, _) => parsed_scalars(&dictionary.texts())?,
        (Input::Vector, Dictionary::Vectors(vectors))
            if vectors.ids().all(|id| vectors.length(id) as usize <= limits::DIMENSIONS) =>
        {
            return Ok(vectors.clone());
        }
        (Input::Vector, _) => {
            return Err(format!(
                "a vector has at most {} numbers; use a smaller embedding",
                limits::DIMENSIONS
            ));
        }
    }))
}

/// Places, or else scalars, from their canonical texts.
pub fn of_texts(input: Input, texts: &Strings) -> Result<Archive<Values>, String> {
    Ok(archived(&if input == Input::Point { places(texts) } else { parsed_scalars(texts)? }))
}

fn bags(mut bags: Values) -> Values {
    let total =
        |span: &[u64]| bags.weights[span[0] as usize..span[1] as usize].iter().map(|&n| u64::from(n)).sum();
    bags.statistics = bags.starts.windows(2).map(total).collect();
    Values { statistics_per_value: 1, ..bags }
}

pub fn archived(values: &Values) -> Archive<Values> {
    Archive::new(values, bytes_of(values))
}

/// As [`archived`], for values whose wide symbols still lie in the `pieces` where they were made. That saves a copy of them.
pub fn archived_with_symbols(values: Values, pieces: &[&[u32]]) -> Archive<Values> {
    #[derive(rkyv::Archive, rkyv::Serialize)]
    #[rkyv(as = ArchivedValues, serialize_bounds(__S: rkyv::ser::Allocator + rkyv::ser::Writer))]
    struct Twin<'a> {
        starts: Vec<u64>,
        narrow: Vec<u8>,
        #[rkyv(omit_bounds)]
        wide: Pieces<'a>,
        weights: Vec<u32>,
        statistics: Vec<u64>,
        statistics_per_value: u32,
    }
    let bytes = bytes_of(&values) + pieces.iter().map(|&piece| size_of_val(piece)).sum::<usize>();
    let Values { starts, narrow, wide: _, weights, statistics, statistics_per_value } = values;
    let twin = Twin { starts, narrow, wide: Pieces(pieces), weights, statistics, statistics_per_value };
    Archive::from_twin(&twin, bytes)
}

fn bytes_of(values: &Values) -> usize {
    let words =
        2 * (values.starts.len() + values.statistics.len()) + values.wide.len() + values.weights.len();
    4 * words + values.narrow.len()
}

/// ASCII stands for itself, and other characters are numbered from 128 as they are met.
fn characters(strings: &Strings) -> Values {
    if strings.bytes().is_ascii() {
        let narrow = [strings.bytes(), &[0; PADDING]].concat();
        return Values {
            starts: (0..=strings.len()).map(|index| strings.start(index) as u64).collect(),
            narrow,
            ..Values::default()
        };
    }
    let mut codes = foldhash::HashMap::<char, u32>::default();
    let mut starts = vec![0];
    let mut wide = Vec::with_capacity(strings.bytes().len());
    for text in strings.iter() {
        if text.is_ascii() {
            wide.extend(text.bytes().map(u32::from));
        } else {
            wide.extend(text.chars().map(|c| {
                let next = 128 + codes.len() as u32;
                if c.is_ascii() { c.into() } else { *codes.entry(c).or_insert(next) }
            }));
        }
        starts.push(wide.len() as u64);
    }
    if codes.len() > 128 {
        return Values { starts, wide, ..Values::default() };
    }
    Values {
        starts,
        narrow: wide.iter().map(|&code| code as u8).chain([0; PADDING]).collect(),
        ..Values::default()
    }
}

/// A domain of places holds nothing else, since no rule can compare one with a text.
fn places(strings: &Strings) -> Values {
    let place = |id: usize| {
        let (latitude, longitude) = strings.get(id).split_once(", ")?;
        Some(distance_km::place(latitude.parse().ok()?, longitude.parse().ok()?))
    };
    let mut values = Values { starts: vec![0], ..Values::default() };
    for symbols in parallel::tabulate(strings.len(), 1 << 12, place) {
        values.wide.extend(symbols.into_iter().flatten());
        values.starts.push(values.wide.len() as u64);
    }
    values
}

/// Numbers, dates in days, and instants in seconds. They share the unit of the finest decimal among them, if all fit in it.
fn parsed_scalars(strings: &Strings) -> Result<Values, String> {
    // The operands of a scalar measure hold canonical numbers, dates or instants. Other columns of the domain may hold
    // any text, which is left missing here.
    let is_number = number::is_canonical;
    let in_seconds = strings.iter().any(|text| time::seconds(text).is_some()).then(|| {
        Strings::generate(strings.len(), |id, out| {
            out.push_str(time::seconds(strings.get(id)).as_deref().unwrap_or(strings.get(id)))
        })
    });
    let strings = in_seconds.as_ref().unwrap_or(strings);
    let scale = strings.iter().filter(|text| is_number(text)).map(number::decimals).max().unwrap_or(0);
    let shared = number::scaled("1", scale).and_then(|one| {
        let count = |text: &str| match is_number(text) {
            true => number::scaled(text, scale).map(Some),
            false => date::day_number(text).map_or(Some(None), |day| one.checked_mul(day.into()).map(Some)),
        };
        let statistics = |text| Some(count(text)?.map(|count| in_shared_unit(count, one as u128)));
        strings.iter().map(statistics).collect::<Option<Vec<_>>>()
    });
    let in_own_units = |text: &str| match is_number(text) {
        true => number::scientific(text)
            .map(|(count, exponent)| Some(in_own_unit(count, exponent)))
            .ok_or_else(|| {
                format!(
                    "{} has more than 38 significant digits; round it, or pass it to {NULLS}",
                    quoted(text)
                )
            }),
        false => Ok(date::day_number(text).map(|day| in_own_unit(day.into(), 0))),
    };
    Ok(scalars(shared.map_or_else(|| strings.iter().map(in_own_units).collect(), Ok)?.into_iter()))
}

/// Takes each value's statistics, or `None` for a missing one.
fn scalars(scalars: impl Iterator<Item = Option<[u64; 4]>>) -> Values {
    let mut values = Values { starts: vec![0], statistics_per_value: 4, ..Values::default() };
    for scalar in scalars {
        // One symbol marks a value as present.
        values.wide.extend(scalar.map(|_| 0));
        values.starts.push(values.wide.len() as u64);
        values.statistics.extend(scalar.unwrap_or(in_shared_unit(0, 1)));
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn symbols_in_pieces_give_the_archive_of_the_whole() {
        // The last is large enough for all threads to touch its buffer.
        for count in [0, 1, 1000, 3 << 20] {
            let wide = Vec::from_iter(0..count);
            let rest = || Values {
                starts: vec![0, 0, count.into()],
                narrow: vec![7; 3],
                weights: vec![9],
                ..Values::default()
            };
            let pieces = Vec::from_iter(wide.chunks(333).flat_map(|piece| [piece, &[]]));
            let joined = archived_with_symbols(rest(), &pieces);
            assert!(
                joined.image()[..] == archived(&Values { wide, ..rest() }).image()[..],
                "{count} symbols"
            );
        }
    }
}
