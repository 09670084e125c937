//! Tokenises a domain's values into sorted sets of token ids.

use hyperblocker_kernels::data::Values;
use rayon::prelude::*;

use crate::base::intern::{Interner, Overflow};
use crate::base::parallel::{self, ranges};
use crate::base::strings::Strings;
use crate::values::text;

/// The text of each token.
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

/// Some of the values, tokenised by one thread with token ids of its own.
struct Chunk {
    names: Strings,
    counts: Vec<u64>,
    tokens: Vec<u32>,
    ends: Vec<usize>,
}

impl Chunk {
    fn new<'a>(texts: impl Iterator<Item = &'a str>, gram: u32) -> Result<Self, Overflow> {
        let (mut interner, mut tokens, mut ends) = (Interner::default(), Vec::new(), Vec::new());
        for text in texts {
            text::tokens(text, gram as usize, |token| tokens.push(interner.id(token).get()));
            ends.push(tokens.len());
        }
        let names = interner.finish()?;
        let mut counts = vec![0; names.len()];
        tokens.iter().for_each(|&token| counts[token as usize] += 1);
        Ok(Self { names, counts, tokens, ends })
    }

    /// Renumbers the tokens, and sorts each value's and drops their repeats. If they are `counted`, it
    /// returns how often each occurred.
    fn rank(&mut self, ranks: &[u32], counted: bool) -> Vec<u32> {
        self.tokens.iter_mut().for_each(|token| *token = ranks[*token as usize]);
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
pub fn tokens(strings: &Strings, gram: u32, counted: bool) -> Result<(Values, Vocabulary), Overflow> {
    let size = strings.len().div_ceil(2 * rayon::current_num_threads()).max(2048);
    let mut chunks: Vec<Chunk> = parallel::try_map(ranges(strings.len(), size), |ids| {
        Chunk::new(ids.map(|id| strings.get(id)), gram)
    })?;
    let (mut interner, mut counts, mut shared_ids) = (Interner::default(), Vec::new(), Vec::new());
    for chunk in &chunks {
        let mut ids = Vec::new();
        interner.extend(&chunk.names, 0..chunk.names.len(), &mut ids);
        counts.resize(counts.len().max(ids.iter().max().map_or(0, |id| id.index() + 1)), 0);
        ids.iter().zip(&chunk.counts).for_each(|(&id, count)| counts[id] += count);
        shared_ids.push(ids);
    }
    let names = interner.finish()?;
    let mut order: Vec<u64> =
        (0..).zip(&counts).map(|(id, &count)| count.min(u32::MAX.into()) << 32 | id).collect();
    order.par_sort_unstable();
    let mut ranks = vec![0; order.len()];
    (0..).zip(&order).for_each(|(rank, &key)| ranks[key as u32 as usize] = rank);
    let repeats: Vec<Vec<u32>> = parallel::map(chunks.iter_mut().zip(shared_ids), |(chunk, ids)| {
        chunk.rank(&ids.iter().map(|&id| ranks[id]).collect::<Vec<_>>(), counted)
    });
    let wide = Vec::with_capacity(chunks.iter().map(|chunk| chunk.tokens.len()).sum());
    let mut values = Values { starts: vec![0], wide, weights: repeats.concat(), ..Values::default() };
    for chunk in chunks {
        values.starts.extend(chunk.ends.iter().map(|end| (values.wide.len() + end) as u64));
        values.wide.extend(chunk.tokens);
    }
    Ok((values, Vocabulary { names, order }))
}
