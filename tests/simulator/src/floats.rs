//! PTX's floating-point instructions, in the one rounding that compilers emit by default: to the nearest.

use crate::arithmetic::{Function, Type, lanewise};

/// The bits of a literal such as `0f3F800000`.
pub fn literal(operand: &str) -> Option<u64> {
    u64::from_str_radix(operand.strip_prefix("0f").or(operand.strip_prefix("0d"))?, 16).ok()
}

/// A float of either width. An `f32` is worked on as an `f64`, which rounds the basic operations alike.
#[inline(always)]
fn get(t: Type, bits: u64) -> f64 {
    if t.bits == 32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) }
}

#[inline(always)]
fn put(t: Type, number: f64) -> u64 {
    if t.bits == 32 { (number as f32).to_bits().into() } else { number.to_bits() }
}

macro_rules! compare {
    ($test:expr) => {
        lanewise!(2, |t, [a, b, ..]| $test(get(t, a).partial_cmp(&get(t, b)).map(|order| order as i8)).into())
    };
}

/// As [`arithmetic::function`](crate::arithmetic::function), for an instruction whose type is a float.
pub fn function(name: &str) -> Option<(Function, usize)> {
    Some(match name {
        "mov" | "selp" => return crate::arithmetic::function(name),
        "add" | "add.rn" => lanewise!(2, |t, [a, b, ..]| put(t, get(t, a) + get(t, b))),
        "sub" | "sub.rn" => lanewise!(2, |t, [a, b, ..]| put(t, get(t, a) - get(t, b))),
        "mul" | "mul.rn" => lanewise!(2, |t, [a, b, ..]| put(t, get(t, a) * get(t, b))),
        "div.rn" => lanewise!(2, |t, [a, b, ..]| put(t, get(t, a) / get(t, b))),
        "sqrt.rn" => lanewise!(1, |t, [a, ..]| put(t, get(t, a).sqrt())),
        "neg" => lanewise!(1, |t, [a, ..]| put(t, -get(t, a))),
        "abs" => lanewise!(1, |t, [a, ..]| put(t, get(t, a).abs())),
        "min" => lanewise!(2, |t, [a, b, ..]| put(t, get(t, a).min(get(t, b)))),
        "max" => lanewise!(2, |t, [a, b, ..]| put(t, get(t, a).max(get(t, b)))),
        "fma.rn" => lanewise!(3, |t, [a, b, c, _]| match t.bits {
            32 => (get(t, a) as f32).mul_add(get(t, b) as f32, get(t, c) as f32).to_bits().into(),
            _ => get(t, a).mul_add(get(t, b), get(t, c)).to_bits(),
        }),
        "setp.eq" => compare!(|order| order == Some(0)),
        "setp.ne" => compare!(|order| matches!(order, Some(-1 | 1))),
        "setp.lt" => compare!(|order| order == Some(-1)),
        "setp.le" => compare!(|order| matches!(order, Some(-1 | 0))),
        "setp.gt" => compare!(|order| order == Some(1)),
        "setp.ge" => compare!(|order| matches!(order, Some(0 | 1))),
        "setp.equ" => compare!(|order| matches!(order, None | Some(0))),
        "setp.neu" => compare!(|order| order != Some(0)),
        "setp.ltu" => compare!(|order| matches!(order, None | Some(-1))),
        "setp.leu" => compare!(|order| order != Some(1)),
        "setp.gtu" => compare!(|order| matches!(order, None | Some(1))),
        "setp.geu" => compare!(|order| order != Some(-1)),
        "setp.nan" => compare!(|order: Option<i8>| order.is_none()),
        "setp.num" => compare!(|order: Option<i8>| order.is_some()),
        // A conversion to an integer saturates, and takes NaN to 0.
        "cvt.rzi.s32" => lanewise!(1, |t, [a, ..]| get(t, a) as i32 as u64),
        "cvt.rzi.u32" => lanewise!(1, |t, [a, ..]| (get(t, a) as u32).into()),
        "cvt.rzi.s64" => lanewise!(1, |t, [a, ..]| get(t, a) as i64 as u64),
        "cvt.rzi.u64" => lanewise!(1, |t, [a, ..]| get(t, a) as u64),
        "cvt.f64" => lanewise!(1, |t, [a, ..]| get(t, a).to_bits()),
        "cvt.rn.f32" => lanewise!(1, |t, [a, ..]| (get(t, a) as f32).to_bits().into()),
        _ => return None,
    })
}
