//! PTX's integer instructions, each as a function of one lane's operands.

/// An operand type. A register's bits above the width of the type that reads it mean nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type {
    pub bits: u32,
    pub signed: bool,
}

pub type Function = fn(Type, [u64; 4]) -> u64;

impl Type {
    pub fn named(name: &str) -> Option<Self> {
        if name == "pred" {
            return Some(Self { bits: 1, signed: false });
        }
        let bits =
            name.strip_prefix(['b', 'u', 's'])?.parse().ok().filter(|bits| [8, 16, 32, 64].contains(bits))?;
        Some(Self { bits, signed: name.starts_with('s') })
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
        "mov" | "cvta.to.global" | "cvta.global" | "cvta.local" | "cvta.to.local" => (|_, [a, ..]| a, 1),
        "cvt" => (|t, [a, ..]| t.value(a) as u64, 1),
        "not" => (|_, [a, ..]| !a, 1),
        "neg" => (|_, [a, ..]| a.wrapping_neg(), 1),
        "abs" => (|t, [a, ..]| t.value(a).unsigned_abs() as u64, 1),
        "popc" => (|t, [a, ..]| t.unsigned(a).count_ones().into(), 1),
        "clz" => (|t, [a, ..]| (t.unsigned(a).leading_zeros() - (64 - t.bits)).into(), 1),
        "brev" => (|t, [a, ..]| a.reverse_bits() >> (64 - t.bits), 1),
        "add" => (|_, [a, b, ..]| a.wrapping_add(b), 2),
        "sub" => (|_, [a, b, ..]| a.wrapping_sub(b), 2),
        "mul.lo" => (|_, [a, b, ..]| a.wrapping_mul(b), 2),
        "mul.hi" => (|t, [a, b, ..]| (t.product(a, b) >> t.bits) as u64, 2),
        "mul.wide" => (|t, [a, b, ..]| t.product(a, b) as u64, 2),
        "mad.lo" => (|_, [a, b, c, _]| a.wrapping_mul(b).wrapping_add(c), 3),
        "mad.wide" => (|t, [a, b, c, _]| (t.product(a, b) as u64).wrapping_add(c), 3),
        // Division by zero gives an unspecified value, and no error.
        "div" => (|t, [a, b, ..]| t.value(a).checked_div(t.value(b)).unwrap_or(-1) as u64, 2),
        "rem" => (|t, [a, b, ..]| t.value(a).checked_rem(t.value(b)).unwrap_or(-1) as u64, 2),
        "min" => (|t, [a, b, ..]| t.value(a).min(t.value(b)) as u64, 2),
        "max" => (|t, [a, b, ..]| t.value(a).max(t.value(b)) as u64, 2),
        "and" => (|_, [a, b, ..]| a & b, 2),
        "or" => (|_, [a, b, ..]| a | b, 2),
        "xor" => (|_, [a, b, ..]| a ^ b, 2),
        // A shift's amount is a `u32` whatever the type, and is clamped to the width.
        "shl" => (|_, [a, b, ..]| a.checked_shl(b as u32).unwrap_or(0), 2),
        "shr" => (|t, [a, b, ..]| (t.value(a) >> (b as u32).min(t.bits)) as u64, 2),
        "shf.l.wrap" => (|_, [a, b, c, _]| joined(a, b) << (c % 32) >> 32, 3),
        "shf.r.wrap" => (|_, [a, b, c, _]| joined(a, b) >> (c % 32), 3),
        "shf.l.clamp" => (|_, [a, b, c, _]| joined(a, b) << (c as u32).min(32) >> 32, 3),
        "shf.r.clamp" => (|_, [a, b, c, _]| joined(a, b) >> (c as u32).min(32), 3),
        "selp" => (|_, [a, b, c, _]| if c & 1 == 1 { a } else { b }, 3),
        "setp.eq" => (|t, [a, b, ..]| (t.unsigned(a) == t.unsigned(b)).into(), 2),
        "setp.ne" => (|t, [a, b, ..]| (t.unsigned(a) != t.unsigned(b)).into(), 2),
        "setp.lt" => (|t, [a, b, ..]| (t.value(a) < t.value(b)).into(), 2),
        "setp.le" => (|t, [a, b, ..]| (t.value(a) <= t.value(b)).into(), 2),
        "setp.gt" => (|t, [a, b, ..]| (t.value(a) > t.value(b)).into(), 2),
        "setp.ge" => (|t, [a, b, ..]| (t.value(a) >= t.value(b)).into(), 2),
        "bfe" => (extract, 3),
        "bfi" => (insert, 4),
        "prmt" => (permute, 3),
        _ => return None,
    })
}

fn joined(low: u64, high: u64) -> u64 {
    high << 32 | low & 0xffff_ffff
}

fn extract(t: Type, [a, position, length, _]: [u64; 4]) -> u64 {
    let (position, length, top) = (position & 0xff, length & 0xff, u64::from(t.bits) - 1);
    let fill = if t.signed && length > 0 { a >> (position + length - 1).min(top) & 1 } else { 0 };
    (0..=top)
        .map(
            |bit| if bit < length && position + bit <= top { a >> (position + bit) & 1 } else { fill } << bit,
        )
        .sum()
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
