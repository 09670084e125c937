//! Interns 64-bit values: integers, days and the bits of floats.

use super::{AHEAD, Coded, Overflow, checked_id, home};
use crate::base::ids::ValueId;
use crate::base::parallel::prefetch;

/// Encodes the words of `parts`, in order. `null` stands for a missing value.
pub fn intern_words(parts: &[&[i64]], null: i64) -> Result<Coded<Vec<i64>>, Overflow> {
    let mut ids = Vec::with_capacity(parts.iter().map(|part| part.len()).sum());
    let mut slots = vec![(0, ValueId::MISSING); 1 << 10];
    let mut values = vec![null];
    for words in parts.iter().flat_map(|part| part.chunks(AHEAD)) {
        if 2 * (values.len() + AHEAD) > slots.len() {
            let larger = vec![(0, ValueId::MISSING); 2 * slots.len()];
            for slot in std::mem::replace(&mut slots, larger).into_iter().filter(|slot| slot.1.is_present()) {
                let at = find(&slots, slot.0);
                slots[at] = slot;
            }
        }
        words.iter().for_each(|&word| prefetch(&slots, home(word as u64, slots.len())));
        for &word in words {
            let at = find(&slots, word);
            if !slots[at].1.is_present() && word != null {
                slots[at] = (word, checked_id(values.len())?);
                values.push(word);
            }
            ids.push(slots[at].1);
        }
    }
    Ok(Coded { ids, values })
}

/// The slot that holds `word`, or else the free one where it belongs. The size is a power of two.
#[inline(always)]
fn find(slots: &[(i64, ValueId)], word: i64) -> usize {
    let mut at = home(word as u64, slots.len());
    while slots[at].1.is_present() && slots[at].0 != word {
        at = (at + 1) & (slots.len() - 1);
    }
    at
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_word_gets_one_id_and_null_the_missing_one() {
        let mut random = fastrand::Rng::with_seed(1);
        let words: Vec<i64> =
            (0..20_000).map(|_| random.i64(-3000..3000) << (random.u32(..2) * 40)).chain([7]).collect();
        let coded = intern_words(&[&words[..77], &words[77..]], 7).unwrap();
        assert!(coded.ids.iter().map(|&id| coded.values[id]).eq(words.iter().copied()));
        assert_eq!((coded.values.len(), coded.values[0]), (words.iter().collect::<HashSet<_>>().len(), 7));
    }
}
