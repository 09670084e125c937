//! PTX's integer instructions, each written as a function of one lane's operands.

use crate::memory::{CONSTANTS, DEVICE_SHIFT, LOCAL, SHARED};

/// An operand type. A register's bits above the width of the type that reads it mean nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type {
    pub bits: u32,
    pub signed: bool,
    pub is_float: bool,
}

/// A register, in each lane of a warp.
pub type Lanes = [u64; 32];

pub type Function = fn(Type, [&Lanes; 4]) -> Lanes;

/// A [`Function`] that does the same in each lane, and its number of sources.
macro_rules! lanewise {
    ($sources:literal, $lane:expr) => {{
        let function: Function = |t, [a, b, c, d]| {
            let each: fn(Type, [u64; 4]) -> u64 = $lane;
            let mut results = [0; 32];
            let mut fill = |t: Type| {
                (0..32).for_each(|lane| results[lane] = each(t, [a[lane], b[lane], c[lane], d[lane]]))
            };
            // With the usual widths as constants, the loop is many times as fast.
            match (t.bits, t.signed) {
                (32, false) => fill(Type { bits: 32, signed: false, ..t }),
                (64, false) => fill(Type { bits: 64, signed: false, ..t }),
                _ => fill(t),
            }
            results
        };
        (function, $sources)
    }};
}
pub(crate) use lanewise;

impl Type {
    pub fn named(name: &str) -> Option<Self> {
        if name == "pred" {
            return Some(Self { bits: 1, signed: false, is_float: false });
        }
        let bits = name
            .strip_prefix(['b', 'u', 's', 'f'])?
            .parse()
            .ok()
            .filter(|bits| [8, 16, 32, 64].contains(bits))?;
        Some(Self { bits, signed: name.starts_with('s'), is_float: name.starts_with('f') })
    }

    #[inline(always)]
    pub fn unsigned(self, value: u64) -> u64 {
        value << (64 - self.bits) >> (64 - self.bits)
    }

    /// The value that the bits stand for.
    #[inline(always)]
    pub fn value(self, bits: u64) -> i128 {
        if self.signed {
            ((bits << (64 - self.bits)) as i64 >> (64 - self.bits)).into()
        } else {
            self.unsigned(bits).into()
        }
    }

    fn product(self, a: u64, b: u64) -> i128 {
        self.value(a).wrapping_mul(self.value(b))
    }
}

/// The function of an instruction, named without its type, and its number of sources.
pub fn function(name: &str) -> Option<(Function, usize)> {
    Some(match name {
        "mov" | "cvta.to.global" | "cvta.global" | "cvta.local" | "cvta.to.local" | "cvta.shared"
        | "cvta.to.shared" => lanewise!(1, |_, [a, ..]| a),
        "cvt" => lanewise!(1, |t, [a, ..]| t.value(a) as u64),
        "not" => lanewise!(1, |_, [a, ..]| !a),
        "neg" => lanewise!(1, |_, [a, ..]| a.wrapping_neg()),
        "abs" => lanewise!(1, |t, [a, ..]| t.value(a).unsigned_abs() as u64),
        "popc" => lanewise!(1, |t, [a, ..]| t.unsigned(a).count_ones().into()),
        "clz" => lanewise!(1, |t, [a, ..]| (t.unsigned(a).leading_zeros() - (64 - t.bits)).into()),
        "brev" => lanewise!(1, |t, [a, ..]| a.reverse_bits() >> (64 - t.bits)),
        "add" => lanewise!(2, |_, [a, b, ..]| a.wrapping_add(b)),
        "sub" => lanewise!(2, |_, [a, b, ..]| a.wrapping_sub(b)),
        "mul.lo" => lanewise!(2, |_, [a, b, ..]| a.wrapping_mul(b)),
        "mul.hi" => lanewise!(2, |t, [a, b, ..]| (t.product(a, b) >> t.bits) as u64),
        "mul.wide" => lanewise!(2, |t, [a, b, ..]| t.product(a, b) as u64),
        "mad.lo" => lanewise!(3, |_, [a, b, c, _]| a.wrapping_mul(b).wrapping_add(c)),
        "mad.wide" => lanewise!(3, |t, [a, b, c, _]| (t.product(a, b) as u64).wrapping_add(c)),
        // Division by zero gives an unspecified value, and no error.
        "div" => lanewise!(2, |t, [a, b, ..]| t.value(a).checked_div(t.value(b)).unwrap_or(-1) as u64),
        "rem" => lanewise!(2, |t, [a, b, ..]| t.value(a).checked_rem(t.value(b)).unwrap_or(-1) as u64),
        "min" => lanewise!(2, |t, [a, b, ..]| t.value(a).min(t.value(b)) as u64),
        "max" => lanewise!(2, |t, [a, b, ..]| t.value(a).max(t.value(b)) as u64),
        "and" => lanewise!(2, |_, [a, b, ..]| a & b),
        "or" => lanewise!(2, |_, [a, b, ..]| a | b),
        "xor" => lanewise!(2, |_, [a, b, ..]| a ^ b),
        // A shift's amount is a `u32` whatever the type, and is clamped to the width.
        "shl" => lanewise!(2, |_, [a, b, ..]| a.checked_shl(b as u32).unwrap_or(0)),
        "shr" => lanewise!(2, |t, [a, b, ..]| (t.value(a) >> (b as u32).min(t.bits)) as u64),
        "shf.l.wrap" => lanewise!(3, |_, [a, b, c, _]| joined(a, b) << (c % 32) >> 32),
        "shf.r.wrap" => lanewise!(3, |_, [a, b, c, _]| joined(a, b) >> (c % 32)),
        "shf.l.clamp" => lanewise!(3, |_, [a, b, c, _]| joined(a, b) << (c as u32).min(32) >> 32),
        "shf.r.clamp" => lanewise!(3, |_, [a, b, c, _]| joined(a, b) >> (c as u32).min(32)),
        "selp" => lanewise!(3, |_, [a, b, c, _]| if c & 1 == 1 { a } else { b }),
        "setp.eq" => lanewise!(2, |t, [a, b, ..]| (t.unsigned(a) == t.unsigned(b)).into()),
        "setp.ne" => lanewise!(2, |t, [a, b, ..]| (t.unsigned(a) != t.unsigned(b)).into()),
        "setp.lt" => lanewise!(2, |t, [a, b, ..]| (t.value(a) < t.value(b)).into()),
        "setp.le" => lanewise!(2, |t, [a, b, ..]| (t.value(a) <= t.value(b)).into()),
        "setp.gt" => lanewise!(2, |t, [a, b, ..]| (t.value(a) > t.value(b)).into()),
        "setp.ge" => lanewise!(2, |t, [a, b, ..]| (t.value(a) >= t.value(b)).into()),
        "bfe" => lanewise!(3, extract),
        "bfi" => lanewise!(4, insert),
        "prmt" => lanewise!(3, permute),
        "cvt.rn.f32" => lanewise!(1, |t, [a, ..]| (t.value(a) as f32).to_bits().into()),
        "cvt.rn.f64" => lanewise!(1, |t, [a, ..]| (t.value(a) as f64).to_bits()),
        "dp4a.s32" => lanewise!(3, dot_product),
        "isspacep.global" => lanewise!(1, |_, [a, ..]| (1 << DEVICE_SHIFT..LOCAL).contains(&a).into()),
        "isspacep.local" => lanewise!(1, |_, [a, ..]| (LOCAL..CONSTANTS).contains(&a).into()),
        "isspacep.shared" => lanewise!(1, |_, [a, ..]| (SHARED..2 * SHARED).contains(&a).into()),
        _ => return None,
    })
}

fn joined(low: u64, high: u64) -> u64 {
    high << 32 | low & 0xffff_ffff
}

/// The type is that of the second source's bytes. The first's are signed.
fn dot_product(t: Type, [a, b, sum, _]: [u64; 4]) -> u64 {
    let byte =
        |word: u64, at: u32, signed: bool| Type { bits: 8, signed, ..t }.value(word >> (8 * at)) as i64;
    (0..4).fold(sum, |sum, at| sum.wrapping_add((byte(a, at, true) * byte(b, at, t.signed)) as u64))
}

fn extract(t: Type, [a, position, length, _]: [u64; 4]) -> u64 {
    let (shifted, bits) = (t.value(a) >> (position & 0xff).min(64), (length & 0xff).min(64) as u32);
    if bits == 0 { 0 } else { Type { bits, ..t }.value(shifted as u64) as u64 }
}

fn insert(t: Type, [field, base, position, length]: [u64; 4]) -> u64 {
    let places =
        (0..length & 0xff).map(|bit| (bit, (position & 0xff) + bit)).filter(|&(_, to)| to < t.bits.into());
    places.fold(base, |word, (from, to)| word & !(1 << to) | (field >> from & 1) << to)
}

fn permute(_: Type, [a, b, selectors, _]: [u64; 4]) -> u64 {
    let byte = |selector: u64| {
        let byte = (joined(a, b) >> (8 * (selector & 7))) as u8;
        u64::from(if selector & 8 == 0 { byte } else { (byte as i8 >> 7) as u8 })
    };
    (0..4).map(|index| byte(selectors >> (4 * index)) << (8 * index)).sum()
}

/// The sum or difference with a carry or borrow, and the one that it gives.
pub fn with_carry(t: Type, subtracts: bool, a: u64, b: u64, carry: bool) -> (u64, bool) {
    let (a, b) = (i128::from(t.unsigned(a)), i128::from(t.unsigned(b)) + i128::from(carry));
    let exact = if subtracts { a - b } else { a + b };
    (exact as u64, exact >> t.bits != 0)
}
