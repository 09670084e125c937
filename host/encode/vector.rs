//! Reads embeddings into whole numbers, so that every back end computes the same cosine.

use std::fmt::Write;

use hyperblocker_kernels::data::Values;
use hyperblocker_kernels::measures::vector_cosine::PARTS;
use rayon::prelude::*;

use crate::limits;
use crate::strings::Strings;

/// The digits that the largest coordinate keeps: about those of an `f32`, and few enough for the dot
/// product of the longest vectors to fit in an `i64`.
const DIGITS: i32 = 7;

/// A list of numbers in brackets, scaled by a power of ten and rounded, as in `6000000,-8000000`.
/// `None` for other text, and for a vector of zeros, which has no direction.
pub fn read(text: &str) -> Option<String> {
    let inside = text.trim().strip_prefix(['[', '{', '('])?.strip_suffix([']', '}', ')'])?;
    let number = |text: &str| text.trim().parse::<f64>().ok().filter(|number| number.is_finite());
    // NumPy prints an array without commas.
    let numbers: Vec<f64> = match inside.contains(',') {
        true => inside.split(',').map(number).collect::<Option<_>>(),
        false => inside.split_whitespace().map(number).collect(),
    }?;
    let largest = numbers.iter().fold(0.0, |largest, number| number.abs().max(largest));
    if largest < 1e-290 {
        return None;
    }
    let (scale, mut whole) =
        (libm::exp10(f64::from(DIGITS - 1) - libm::floor(libm::log10(largest))), String::new());
    for number in numbers {
        let _ = write!(whole, "{},", libm::round(number * scale) as i32);
    }
    whole.pop();
    Some(whole)
}

/// The coordinates in text that [`read`] returned.
pub fn dimensions(text: &str) -> usize {
    text.bytes().filter(|&byte| byte == b',').count() + 1
}

pub fn values(strings: &Strings) -> Result<Values, String> {
    let size = strings.iter().nth(1).map_or(0, dimensions);
    if let Some(other) = strings.iter().skip(1).map(dimensions).find(|&other| other != size) {
        return Err(format!(
            "vectors of {size} and of {other} numbers do not compare; use one model for both"
        ));
    }
    if size > limits::DIMENSIONS {
        return Err(format!("a vector has at most {} numbers; reduce them", limits::DIMENSIONS));
    }
    let (count, facts_per_value) = (strings.len(), 2 + PARTS);
    let (mut wide, mut facts) = (vec![0; (count - 1) * size], vec![0; count * facts_per_value]);
    let vectors =
        wide.par_chunks_mut(size.max(1)).zip(facts[facts_per_value..].par_chunks_mut(facts_per_value));
    vectors.enumerate().for_each(|(index, (vector, facts))| {
        let numbers =
            strings.get(index + 1).split(',').map(|number| number.parse::<i32>().unwrap_or(0) as u32);
        vector.iter_mut().zip(numbers).for_each(|(slot, number)| *slot = number);
        let squared =
            |from: usize| vector[from..].iter().map(|&n| i64::from(n as i32).pow(2) as u64).sum::<u64>();
        (facts[0], facts[1]) = (squared(0), squared(0).isqrt());
        (0..PARTS).for_each(|part| facts[2 + part] = squared(size * (part + 1) / PARTS).isqrt() + 1);
    });
    let starts = [0].into_iter().chain((0..count).map(|id| (id * size) as u64)).collect();
    Ok(Values { starts, wide, facts, facts_per_value: facts_per_value as u32, ..Values::default() })
}
