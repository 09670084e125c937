//! [`Lanes`] for ARM with the dot product extension. The compiler already turns the 64-bit operations of
//! [`Portable`] into NEON, so only the 32-bit ones are written out. They are safe for one reason: the type is
//! private, and only the entry point here names it.

use std::arch::aarch64::*;
use std::arch::asm;

use super::{Kernel, Lanes, MAX_LANES, Portable};

#[target_feature(enable = "neon,dotprod")]
pub fn run<K: Kernel>(kernel: K) -> K::Output {
    kernel.run::<Neon>()
}

/// Two registers.
#[derive(Clone, Copy)]
struct Neon([uint32x4_t; 2]);

impl Neon {
    #[inline(always)]
    fn portable(self) -> Portable {
        let mut words = [0; 4];
        self.write(&mut words);
        Portable(words)
    }

    #[inline(always)]
    fn of(portable: Portable) -> Self {
        Self::read(&portable.0)
    }
}

/// The instruction has no stable intrinsic.
#[inline]
#[target_feature(enable = "neon,dotprod")]
fn signed_dot(mut sums: uint32x4_t, a: uint32x4_t, b: uint32x4_t) -> uint32x4_t {
    // SAFETY: it only reads and writes these registers.
    unsafe {
        asm!("sdot {0:v}.4s, {1:v}.16b, {2:v}.16b", inout(vreg) sums, in(vreg) a, in(vreg) b, options(pure, nomem, nostack, preserves_flags));
    }
    sums
}

macro_rules! as_portable {
    ($($name:ident)*) => {
        $(#[inline(always)]
        fn $name(self, other: Self) -> Self {
            Self::of(self.portable().$name(other.portable()))
        })*
    };
}

/// Defines methods by what they do to each of the two registers, whose index is `half`.
macro_rules! by_register {
    ($half:ident: $(fn $name:ident($($parameter:tt)*) $body:block)*) => {
        $(#[inline(always)]
        fn $name($($parameter)*) -> Self {
            // SAFETY: see the module's doc.
            unsafe { Self([{ let $half = 0; $body }, { let $half = 1; $body }]) }
        })*
    };
}

impl Lanes for Neon {
    const COUNT: usize = 4;
    type Table = [u8; 64];

    as_portable!(and or xor add sub shift_left shift_right less);

    by_register! { half:
        fn add32(self, other: Self) { vaddq_u32(self.0[half], other.0[half]) }
        // The unsigned bytes go up to 127, so they are the same when read as signed.
        fn add_byte_products(self, unsigned: Self, signed: Self) { signed_dot(self.0[half], unsigned.0[half], signed.0[half]) }
        fn into_floats(self) { vreinterpretq_u32_f32(vcvtq_f32_s32(vreinterpretq_s32_u32(self.0[half]))) }
        fn mul_add(self, factor: Self, term: Self) {
            let (a, b) = (vreinterpretq_f32_u32(self.0[half]), vreinterpretq_f32_u32(factor.0[half]));
            vreinterpretq_u32_f32(vfmaq_f32(vreinterpretq_f32_u32(term.0[half]), a, b))
        }
    }

    #[inline(always)]
    fn at_least_bits(self, other: Self) -> u64 {
        let bits = Self::read(&[1_u32, 2, 4, 8, 16, 32, 64, 128]).0;
        // SAFETY: see the module's doc.
        unsafe {
            let half = |half: usize| {
                vandq_u32(
                    vcgeq_f32(vreinterpretq_f32_u32(self.0[half]), vreinterpretq_f32_u32(other.0[half])),
                    bits[half],
                )
            };
            vaddvq_u32(vorrq_u32(half(0), half(1))).into()
        }
    }

    #[inline(always)]
    fn splat32(value: u32) -> Self {
        Self::read(&[value; 8])
    }

    #[inline(always)]
    fn splat(value: u64) -> Self {
        Self::read(&[value; 4])
    }

    #[inline(always)]
    fn load(values: &[u64; MAX_LANES]) -> Self {
        Self::read(values)
    }

    #[inline(always)]
    fn from_fn(lane: impl Fn(usize) -> u64) -> Self {
        Self::of(Portable::from_fn(lane))
    }

    #[inline(always)]
    fn count_ones(self) -> Self {
        Self::of(self.portable().count_ones())
    }

    #[inline(always)]
    fn less_bits(self, other: Self) -> u64 {
        self.portable().less_bits(other.portable())
    }

    #[inline(always)]
    fn table(bytes: &[u8; 64]) -> Self::Table {
        *bytes
    }

    #[inline(always)]
    fn look_up(self, table: Self::Table) -> Self {
        Self::of(self.portable().look_up(table))
    }
}
