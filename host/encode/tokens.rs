//! Tokenises a domain's values into sorted sets of token ids.

use std::ops::Range;

use hyperblocker_kernels::data::Values;
use rayon::prelude::*;

use super::repeats::Repeats;
use crate::base::intern::{Interner, Overflow, checked_id};
use crate::base::parallel::{self, ranges};
use crate::base::sizes::Sizes;
use crate::base::strings::Strings;
use crate::values::text;

/// Of q-grams with at least this many characters, most occur only once.
const LONG_GRAM: u32 = 9;

/// The text of each token.
#[derive(Default)]
pub struct Vocabulary {
    names: Strings,
    /// By token, its index in `names`, in the low half.
    order: Vec<u64>,
}

impl Vocabulary {
    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.order.iter().map(|&key| self.names.get(key as u32 as usize))
    }
}

/// Tokenised values, whose symbols are still in the pieces that the threads made.
pub struct Tokens {
    pub values: Values,
    pub pieces: Vec<Vec<u32>>,
}

impl Tokens {
    pub fn joined(self) -> Values {
        let mut wide = Vec::with_capacity(self.pieces.iter().map(Vec::len).sum());
        self.pieces.into_iter().for_each(|piece| wide.extend(piece));
        Values { wide, ..self.values }
    }
}

/// Some of the values, tokenised by one thread with token ids of its own. The id 0 stands for each token that is known to
/// occur only once.
struct Chunk {
    names: Strings,
    tokens: Vec<u32>,
    ends: Vec<usize>,
}

impl Chunk {
    fn new(
        strings: &Strings,
        ids: Range<usize>,
        gram: u32,
        repeats: Option<&Repeats>,
    ) -> Result<Self, Overflow> {
        let is_gram = gram != 0 && gram != text::ITEMS;
        let mut tokens =
            Vec::with_capacity(if is_gram { strings.start(ids.end) - strings.start(ids.start) } else { 0 });
        let mut interner = Interner::default();
        let mut ends = Vec::new();
        let mut waiting = Vec::new();
        for id in ids.clone() {
            text::tokens(strings.get(id), gram as usize, |token| waiting.push(token));
            ends.push(tokens.len() + waiting.len());
            if waiting.len() >= 256 || id + 1 == ids.end {
                repeats.iter().for_each(|repeats| repeats.blank_singles(&mut waiting));
                interner.extend_from(&waiting, &mut tokens);
                waiting.clear();
            }
        }
        Ok(Self { names: interner.finish()?, tokens, ends })
    }

    /// How often each of its `ids` occurs.
    fn counts(&self, ids: usize) -> Vec<u64> {
        let mut counts = vec![0; ids];
        self.tokens.iter().for_each(|&token| counts[token as usize] += 1);
        counts
    }

    /// Renumbers the tokens, and sorts each value's and drops their repeats. If they are `counted`, it
    /// returns how often each occurred. Those whose rank is 0 are numbered in turn after `last_single`.
    fn rank(&mut self, ranks: &[u32], mut last_single: u32, counted: bool) -> Vec<u32> {
        for token in &mut self.tokens {
            let rank = ranks[*token as usize];
            last_single += u32::from(rank == 0);
            *token = if rank == 0 { last_single } else { rank };
        }
        let mut start = 0;
        let mut kept = 0;
        let mut repeats = Vec::new();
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

/// Each string's words, or its q-grams of `gram` characters, numbered rarest first. If they are `counted`,
/// each token's weight is how often it occurs in the string.
pub fn tokens(strings: &Strings, gram: u32, counted: bool) -> Result<Tokens, Overflow> {
    let is_sifted =
        (LONG_GRAM..text::ITEMS).contains(&gram) && strings.bytes().len() >= Sizes::current().sifted_from;
    Ok(numbered(strings, gram, counted, is_sifted)?.0)
}

/// As [`tokens`] when they are counted, with the text of each.
pub fn named_tokens(strings: &Strings, gram: u32) -> Result<(Values, Vocabulary), Overflow> {
    let (tokens, vocabulary) = numbered(strings, gram, true, false)?;
    Ok((tokens.joined(), vocabulary.unwrap_or_default()))
}

/// If it `is_sifted`, tokens that occur once are only numbered, and there is no vocabulary. The numbers are the same either way.
fn numbered(
    strings: &Strings,
    gram: u32,
    counted: bool,
    is_sifted: bool,
) -> Result<(Tokens, Option<Vocabulary>), Overflow> {
    let repeats = is_sifted.then(|| Repeats::new(strings, gram));
    // A chunk is worth a dictionary of its own if it has thousands of values, or megabytes of them.
    let chunks =
        (strings.len() / 2048).max(strings.bytes().len() >> 22).clamp(1, 2 * rayon::current_num_threads());
    let mut chunks: Vec<Chunk> =
        parallel::try_map(ranges(strings.len(), strings.len().div_ceil(chunks).max(1)), |ids| {
            Chunk::new(strings, ids, gram, repeats.as_ref())
        })?;
    drop(repeats);
    let mut interner = Interner::default();
    let mut shared_ids = Vec::new();
    for chunk in &mut chunks {
        let names = std::mem::take(&mut chunk.names);
        let mut ids = Vec::with_capacity(names.len());
        interner.extend(&names, 0..names.len(), &mut ids);
        shared_ids.push(ids);
    }
    let names = interner.finish()?;
    let distinct = names.len();
    let names = (!is_sifted).then_some(names);
    // Tokens are only counted now, since the dictionaries were the peak of the memory.
    let mut counts = vec![0; distinct];
    let mut known_singles = Vec::new();
    let of_chunks = parallel::map(chunks.iter().zip(&shared_ids), |(chunk, ids)| chunk.counts(ids.len()));
    for (ids, own) in shared_ids.iter().zip(of_chunks) {
        ids.iter().zip(&own).skip(1).for_each(|(&id, count)| counts[id] += count);
        known_singles.push(own[0] as usize);
    }
    let mut order: Vec<u64> =
        (0..).zip(&counts).map(|(id, &count)| count.min(u32::MAX.into()) << 32 | id).collect();
    order.par_sort_unstable();
    // Tokens that occur once come first, in the order of the text.
    let mut singles = 0;
    let singles_before = Vec::from_iter(known_singles.iter().zip(&shared_ids).map(|(known, ids)| {
        let before = singles;
        singles += known + ids.iter().filter(|&&id| counts[id] == 1).count();
        before
    }));
    let repeated = &order[order.partition_point(|key| key >> 32 <= 1)..];
    checked_id(singles + repeated.len())?;
    let mut ranks = vec![0; order.len()];
    repeated.iter().zip(singles + 1..).for_each(|(&key, rank)| ranks[key as u32 as usize] = rank as u32);
    let weights: Vec<Vec<u32>> =
        parallel::map(chunks.iter_mut().zip(shared_ids).zip(singles_before), |((chunk, ids), before)| {
            chunk.rank(&ids.iter().map(|&id| ranks[id]).collect::<Vec<_>>(), before as u32, counted)
        });
    let mut starts = Vec::with_capacity(strings.len() + 1);
    starts.push(0);
    let mut before = 0;
    for chunk in &chunks {
        starts.extend(chunk.ends.iter().map(|end| (before + end) as u64));
        before += chunk.tokens.len();
    }
    let values = Values { starts, weights: weights.concat(), ..Values::default() };
    let pieces = chunks.into_iter().map(|chunk| chunk.tokens).collect();
    Ok((Tokens { values, pieces }, names.map(|names| Vocabulary { names, order })))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sifting_out_single_grams_changes_no_number() {
        let mut random = fastrand::Rng::with_seed(1);
        let text = |_| String::from_iter((0..random.usize(..40)).map(|_| ['a', 'b', 'é'][random.usize(..3)]));
        let strings: Strings = Vec::from_iter((0..5000).map(text)).iter().map(String::as_str).collect();
        let [whole, sifted] = [false, true].map(|is_sifted| numbered(&strings, 11, true, is_sifted).unwrap());
        assert!(whole.1.as_ref().unwrap().iter().count() > 20_000 && sifted.1.is_none());
        let [whole, sifted] = [whole.0, sifted.0].map(Tokens::joined);
        assert!(
            whole.wide == sifted.wide && whole.weights == sifted.weights && whole.starts == sifted.starts
        );
    }
}
