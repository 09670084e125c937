//! Vectors of `u64` lanes, or of twice as many 32-bit ones: the few operations that the batch forms are
//! written in, and the choice of instruction set.

#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(target_arch = "x86_64")]
mod x86;

use super::error::{Error, Result};
use super::message::{listed, quoted};

/// The variable of the environment that holds the engine to one instruction set, for benchmarks.
const HOLDING: &str = "HYPERBLOCKER_ISA";

/// The most lanes in any vector.
pub const MAX_LANES: usize = 8;

/// An instruction set that this machine has; only [`Isa::available`] makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa(Kind);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "aarch64")]
    Neon,
}

impl Isa {
    /// Slowest first.
    pub fn available() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        let vector = {
            use std::arch::is_x86_feature_detected as has;
            let avx2 = has!("avx2") && has!("bmi1") && has!("bmi2") && has!("popcnt") && has!("fma");
            let avx512 = has!("avx512bw")
                && has!("avx512dq")
                && has!("avx512vbmi")
                && has!("avx512vpopcntdq")
                && has!("avx512vnni");
            [avx2.then_some(Kind::Avx2), (avx2 && avx512).then_some(Kind::Avx512)].into_iter().flatten()
        };
        #[cfg(target_arch = "aarch64")]
        let vector = std::arch::is_aarch64_feature_detected!("dotprod").then_some(Kind::Neon);
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let vector = [];
        [Kind::Portable].into_iter().chain(vector).map(Self).collect()
    }

    /// The one that the environment holds the engine to, or else the fastest.
    pub fn best() -> Self {
        Self::held().ok().flatten().or(Self::available().pop()).unwrap_or(Self(Kind::Portable))
    }

    /// The one that [`HOLDING`] names, if it is set.
    pub(crate) fn held() -> Result<Option<Self>> {
        let Some(name) = std::env::var_os(HOLDING).filter(|name| !name.is_empty()) else { return Ok(None) };
        let names = Vec::from_iter(Self::available().iter().map(Self::to_string));
        let at = names.iter().position(|known| name.eq_ignore_ascii_case(known)).ok_or_else(|| {
            let all = listed(names.iter().map(String::as_str));
            Error::input(format!(
                "{HOLDING} is {}, but this machine has {all}; name one of those, or unset it",
                quoted(&name.to_string_lossy())
            ))
        })?;
        Ok(Some(Self::available()[at]))
    }

    /// [`Lanes::BYTE_LEVELS`].
    pub(crate) fn byte_levels(self) -> u8 {
        struct Levels;
        impl Kernel for Levels {
            type Output = u8;

            fn run<L: Lanes>(self) -> u8 {
                L::BYTE_LEVELS
            }
        }
        self.run(Levels)
    }

    /// Runs `kernel`, compiled for this instruction set.
    pub(crate) fn run<K: Kernel>(self, kernel: K) -> K::Output {
        // SAFETY: an `Isa` only exists for an instruction set that was detected.
        unsafe {
            match self.0 {
                Kind::Portable => kernel.run::<Portable>(),
                #[cfg(target_arch = "x86_64")]
                Kind::Avx2 => x86::run_avx2(kernel),
                #[cfg(target_arch = "x86_64")]
                Kind::Avx512 => x86::run_avx512(kernel),
                #[cfg(target_arch = "aarch64")]
                Kind::Neon => neon::run(kernel),
            }
        }
    }
}

impl std::fmt::Display for Isa {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&format!("{:?}", self.0).to_lowercase())
    }
}

/// An algorithm over [`Lanes`]. It and all that it calls must be `#[inline(always)]`, so as to be
/// compiled with the caller's instruction set.
pub trait Kernel {
    type Output;

    fn run<L: Lanes>(self) -> Self::Output;
}

/// A number that vectors are read from and written to: any bits are a value, and it has no padding.
pub trait Word: Copy {}
impl Word for u32 {}
impl Word for u64 {}

/// A vector. Implementors are private to this module and its children, and are only named by [`Isa::run`],
/// which is what makes these methods safe.
pub trait Lanes: Copy {
    /// The 64-bit lanes.
    const COUNT: usize;
    /// The largest size of a signed byte in [`Self::add_byte_products`]. An unsigned one goes up to twice
    /// that and 1.
    const BYTE_LEVELS: u8 = 63;
    /// Whether [`Self::add_short_products`] keeps two sums of 16 bits in each 32-bit lane.
    const HAS_SHORT_SUMS: bool = false;
    /// The vectors across a tile of six rows of sums that still fits the registers.
    const TILE_VECTORS: usize = 2;
    /// 64 bytes, ready for [`Self::look_up`].
    type Table: Copy;

    fn splat(value: u64) -> Self;
    /// The first [`Self::COUNT`] of `values`.
    fn load(values: &[u64; MAX_LANES]) -> Self;
    /// Lane by lane. With the microcode that most x86 servers run, this beats a gather instruction.
    fn from_fn(lane: impl Fn(usize) -> u64) -> Self;
    fn and(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    /// 0 where the count is 64 or more.
    fn shift_left(self, counts: Self) -> Self;
    /// The counts are below 64.
    fn shift_right(self, counts: Self) -> Self;
    fn count_ones(self) -> Self;
    /// All ones where `self` is less, as signed numbers.
    fn less(self, other: Self) -> Self;
    /// One bit for each lane in which `self` is less, as signed numbers.
    fn less_bits(self, other: Self) -> u64;
    fn table(bytes: &[u8; 64]) -> Self::Table;
    /// The table's byte for each lane's low six bits.
    fn look_up(self, table: Self::Table) -> Self;

    fn splat32(value: u32) -> Self;
    fn add32(self, other: Self) -> Self;
    /// Adds to each 32-bit lane the four products of the bytes in that lane.
    fn add_byte_products(self, unsigned: Self, signed: Self) -> Self;
    /// From `i32` lanes to `f32` lanes.
    fn into_floats(self) -> Self;
    /// `self * factor + term` in `f32` lanes, rounded once or twice.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    /// One bit for each `f32` lane in which `self` is not less.
    fn at_least_bits(self, other: Self) -> u64;

    /// One bit for each lane that is not 0.
    #[inline(always)]
    fn nonzero_bits(self) -> u64 {
        self.or(Self::splat(0).sub(self)).less_bits(Self::splat(0))
    }

    /// The lesser in each `f32` lane. Neither may be NaN.
    #[inline(always)]
    fn min_floats(self, other: Self) -> Self {
        let [mut ours, mut theirs] = [[0_u32; 2 * MAX_LANES]; 2];
        self.write(&mut ours);
        other.write(&mut theirs);
        let lesser = |lane: usize| {
            if f32::from_bits(ours[lane]) < f32::from_bits(theirs[lane]) { ours[lane] } else { theirs[lane] }
        };
        Self::read(&std::array::from_fn::<_, { 2 * MAX_LANES }, _>(lesser))
    }

    /// As [`Self::add_byte_products`]. With short sums it is faster, and each half of a lane takes two products, wrapping around.
    #[inline(always)]
    fn add_short_products(self, unsigned: Self, signed: Self) -> Self {
        self.add_byte_products(unsigned, signed)
    }

    /// With short sums, adds the two signed halves of each 32-bit lane.
    #[inline(always)]
    fn widened(self) -> Self {
        self
    }

    #[inline(always)]
    fn splat_float(value: f32) -> Self {
        Self::splat32(value.to_bits())
    }

    /// The vector that `words` start with.
    #[inline(always)]
    fn read<W: Word>(words: &[W]) -> Self {
        assert!(size_of_val(words) >= size_of::<Self>());
        // SAFETY: the bytes are there, and any bits are a vector.
        unsafe { words.as_ptr().cast::<Self>().read_unaligned() }
    }

    /// Overwrites the first of `words`.
    #[inline(always)]
    fn write<W: Word>(self, words: &mut [W]) {
        assert!(size_of_val(words) >= size_of::<Self>());
        // SAFETY: the room is there, a vector has no padding, and any bits are a word.
        unsafe { words.as_mut_ptr().cast::<Self>().write_unaligned(self) }
    }

    #[inline(always)]
    fn not(self) -> Self {
        self.xor(Self::splat(u64::MAX))
    }

    /// `self` where `mask` is all ones, else `other`.
    #[inline(always)]
    fn or_else(self, mask: Self, other: Self) -> Self {
        other.xor(self.xor(other).and(mask))
    }
}

/// Plain Rust, which the compiler turns into the target's baseline vectors.
#[derive(Clone, Copy)]
struct Portable([u64; 4]);

impl Portable {
    #[inline(always)]
    fn halves(self) -> [u32; 8] {
        let mut halves = [0; 8];
        self.write(&mut halves);
        halves
    }

    /// Applies `operation` to the 32-bit lanes of some vectors.
    #[inline(always)]
    fn zip32<const N: usize>(vectors: [Self; N], operation: impl Fn([u32; N]) -> u32) -> Self {
        let halves = vectors.map(Self::halves);
        Self::read(&std::array::from_fn::<_, 8, _>(|lane| {
            operation(std::array::from_fn(|vector| halves[vector][lane]))
        }))
    }

    #[inline(always)]
    fn zip(self, other: Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|lane| operation(self.0[lane], other.0[lane])))
    }
}

macro_rules! lanewise {
    ($($name:ident: $operation:expr;)*) => {
        $(#[inline(always)]
        fn $name(self, other: Self) -> Self {
            self.zip(other, $operation)
        })*
    };
}

impl Lanes for Portable {
    const COUNT: usize = 4;
    type Table = [u8; 64];

    lanewise! {
        and: |a, b| a & b;
        or: |a, b| a | b;
        xor: |a, b| a ^ b;
        add: u64::wrapping_add;
        sub: u64::wrapping_sub;
        shift_left: |a, count| if count < 64 { a << count } else { 0 };
        shift_right: |a, count| a >> count;
        less: |a, b| if (a as i64) < b as i64 { u64::MAX } else { 0 };
    }

    #[inline(always)]
    fn splat(value: u64) -> Self {
        Self([value; 4])
    }

    #[inline(always)]
    fn load(values: &[u64; MAX_LANES]) -> Self {
        Self(std::array::from_fn(|lane| values[lane]))
    }

    #[inline(always)]
    fn count_ones(self) -> Self {
        self.zip(self, |word, _| word.count_ones().into())
    }

    #[inline(always)]
    fn less_bits(self, other: Self) -> u64 {
        (0..4).fold(0, |bits, lane| bits | (self.less(other).0[lane] & 1) << lane)
    }

    #[inline(always)]
    fn table(bytes: &[u8; 64]) -> Self::Table {
        *bytes
    }

    #[inline(always)]
    fn look_up(self, table: Self::Table) -> Self {
        self.zip(self, |word, _| table[word as usize % 64].into())
    }

    #[inline(always)]
    fn from_fn(lane: impl Fn(usize) -> u64) -> Self {
        Self([lane(0), lane(1), lane(2), lane(3)])
    }

    #[inline(always)]
    fn splat32(value: u32) -> Self {
        Self::read(&[value; 8])
    }

    #[inline(always)]
    fn add32(self, other: Self) -> Self {
        Self::zip32([self, other], |[a, b]| a.wrapping_add(b))
    }

    #[inline(always)]
    fn add_byte_products(self, unsigned: Self, signed: Self) -> Self {
        Self::zip32([self, unsigned, signed], |[sum, unsigned, signed]| {
            let product =
                |shift: u32| i32::from((unsigned >> shift) as u8) * i32::from((signed >> shift) as i8);
            sum.wrapping_add_signed(product(0) + product(8) + product(16) + product(24))
        })
    }

    #[inline(always)]
    fn into_floats(self) -> Self {
        Self::zip32([self], |[whole]| (whole as i32 as f32).to_bits())
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Self::zip32([self, factor, term], |[a, b, c]| {
            (f32::from_bits(a) * f32::from_bits(b) + f32::from_bits(c)).to_bits()
        })
    }

    #[inline(always)]
    fn at_least_bits(self, other: Self) -> u64 {
        let (ours, theirs) = (self.halves(), other.halves());
        (0..8).fold(0, |bits, lane| {
            bits | u64::from(f32::from_bits(ours[lane]) >= f32::from_bits(theirs[lane])) << lane
        })
    }
}
