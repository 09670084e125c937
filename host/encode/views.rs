//! Turns a domain's distinct strings into the form that a measure reads.

use std::sync::Arc;

use hyperblocker_kernels::data::{PADDING, Values};
use hyperblocker_kernels::measure::Input;
use rayon::prelude::*;

use super::bind::View;
use super::weights::{self, Neighbours};
use super::{date, number, text, vector};
use crate::archive::Archive;
use crate::error::quoted;
use crate::intern::Dictionary;
use crate::parallel::ranges;
use crate::strings::Strings;

/// The values and, for `rank`, their neighbours; or why a value cannot be had. `ids` has every column.
pub fn build(
    view: View,
    strings: &Strings,
    ids: &[Arc<Vec<u32>>],
) -> Result<(Archive<Values>, Neighbours), String> {
    let mut columns: Vec<u32> = view.columns.into_iter().flatten().collect();
    columns.dedup();
    let holders = |columns: &[u32]| {
        weights::holders(strings.len(), columns.iter().map(|&column| &ids[column as usize][..]))
    };
    let weighted = || weights::weighted(strings, view.gram, &holders(&columns));
    let values = match view.input {
        Input::Weighted => weighted(),
        Input::Ranked => {
            let [x, y] = view.columns.unwrap_or_default();
            return Ok(weights::ranked(weighted(), view.places, [&holders(&[x]), &holders(&[y])], x == y));
        }
        Input::Vector => vector::values(strings)?,
        Input::Text => characters(strings),
        Input::Set => tokens(strings, view.gram, false),
        Input::Bag => {
            let mut bags = tokens(strings, view.gram, true);
            let total = |span: &[u64]| {
                bags.weights[span[0] as usize..span[1] as usize].iter().map(|&n| u64::from(n)).sum()
            };
            bags.facts = bags.starts.windows(2).map(total).collect();
            Values { facts_per_value: 1, ..bags }
        }
        Input::Scalar => scalars(strings)?,
    };
    Ok((archived(&values), Neighbours::new()))
}

pub fn archived(values: &Values) -> Archive<Values> {
    let words = 2 * (values.starts.len() + values.facts.len()) + values.wide.len() + values.weights.len();
    Archive::new(values, 4 * words + values.narrow.len())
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
    let (mut starts, mut wide) = (vec![0], Vec::with_capacity(strings.bytes().len()));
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

/// A run of values, tokenised against a dictionary of its own.
struct Run {
    names: Strings,
    counts: Vec<u64>,
    tokens: Vec<u32>,
    ends: Vec<usize>,
}

impl Run {
    fn new<'a>(texts: impl Iterator<Item = &'a str>, gram: u32) -> Self {
        let (mut dictionary, mut tokens, mut ends) = (Dictionary::default(), Vec::new(), Vec::new());
        for text in texts {
            text::tokens(text, gram as usize, |token| tokens.push(dictionary.id(token)));
            ends.push(tokens.len());
        }
        let names = dictionary.into_values();
        let mut counts = vec![0; names.len()];
        tokens.iter().for_each(|&token| counts[token as usize] += 1);
        Self { names, counts, tokens, ends }
    }

    /// Renumbers the tokens and leaves each value's sorted and distinct. Returns how often each occurred.
    fn rank(&mut self, ranks: &[u32], counted: bool) -> Vec<u32> {
        self.tokens.iter_mut().for_each(|token| *token = ranks[*token as usize]);
        let (mut start, mut kept, mut repeats) = (0, 0, Vec::new());
        for end in &mut self.ends {
            self.tokens[start..*end].sort_unstable();
            if counted {
                repeats.extend(self.tokens[start..*end].chunk_by(u32::eq).map(|same| same.len() as u32));
            }
            let mut previous = u32::MAX;
            for at in start..*end {
                let token = self.tokens[at];
                self.tokens[kept] = token;
                kept += usize::from(token != previous);
                previous = token;
            }
            (start, *end) = (*end, kept);
        }
        self.tokens.truncate(kept);
        repeats
    }
}

/// Sets of tokens, which are numbered rarest first.
pub fn tokens(strings: &Strings, gram: u32, counted: bool) -> Values {
    let size = strings.len().div_ceil(2 * rayon::current_num_threads()).max(2048);
    let mut runs: Vec<Run> =
        ranges(strings.len(), size).map(|ids| Run::new(ids.map(|id| strings.get(id)), gram)).collect();
    let (mut dictionary, mut counts, mut shared_ids) = (Dictionary::default(), Vec::new(), Vec::new());
    for run in &runs {
        let mut ids = Vec::new();
        dictionary.extend(run.names.iter(), &mut ids);
        counts.resize(counts.len().max(ids.iter().max().map_or(0, |&id| id as usize + 1)), 0);
        ids.iter().zip(&run.counts).for_each(|(&id, count)| counts[id as usize] += count);
        shared_ids.push(ids);
    }
    let mut order: Vec<u64> =
        (0..).zip(&counts).map(|(id, &count)| count.min(u32::MAX.into()) << 32 | id).collect();
    order.par_sort_unstable();
    let mut ranks = vec![0; order.len()];
    (0..).zip(&order).for_each(|(rank, &key)| ranks[key as u32 as usize] = rank);
    let repeats: Vec<Vec<u32>> = (runs.par_iter_mut().zip(shared_ids))
        .map(|(run, ids)| run.rank(&ids.iter().map(|&id| ranks[id as usize]).collect::<Vec<_>>(), counted))
        .collect();
    let wide = Vec::with_capacity(runs.iter().map(|run| run.tokens.len()).sum());
    let mut values = Values { starts: vec![0], wide, weights: repeats.concat(), ..Values::default() };
    for run in runs {
        values.starts.extend(run.ends.iter().map(|end| (values.wide.len() + end) as u64));
        values.wide.extend(run.tokens);
    }
    values
}

/// Numbers in units of the finest decimal among them, and dates in days.
fn scalars(strings: &Strings) -> Result<Values, String> {
    // A value that reaches a measure of scalars is a canonical number or date. The domain may hold other text too.
    let is_number =
        |text: &str| number::read(text, crate::rules::ast::DecimalMark::Point).as_deref() == Some(text);
    let finest = strings
        .iter()
        .filter(|text| is_number(text))
        .max_by_key(|text| number::decimals(text))
        .unwrap_or("0");
    let scale = number::decimals(finest);
    let overflow = |text: &str| {
        format!(
            "{} and {} together need more than 38 digits; round the column, or pass one to --null",
            quoted(text),
            quoted(finest)
        )
    };
    let unit = number::scaled("1", scale).ok_or_else(|| overflow("1"))?;
    let mut values = Values { starts: vec![0], facts_per_value: 4, ..Values::default() };
    for text in strings.iter() {
        let value = match is_number(text) {
            true => Some(number::scaled(text, scale).ok_or_else(|| overflow(text))?),
            false => date::read_plain(text).and_then(|day| date::day_number(&day)?.checked_mul(unit)),
        };
        values.wide.extend(value.map(|_| 0));
        values.starts.push(values.wide.len() as u64);
        values
            .facts
            .extend([value.unwrap_or(0), unit].into_iter().flat_map(|n| [n as u64, (n >> 64) as u64]));
    }
    Ok(values)
}
