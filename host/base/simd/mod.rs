//! Vectors of `u64` lanes: the few operations that the batch forms are written in,
//! and the choice of instruction set.

#[cfg(target_arch = "x86_64")]
mod x86;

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
}

impl Isa {
    /// Slowest first.
    pub fn available() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        let vector = {
            use std::arch::is_x86_feature_detected as has;
            let avx2 = has!("avx2") && has!("bmi1") && has!("bmi2") && has!("popcnt");
            let avx512 =
                has!("avx512bw") && has!("avx512dq") && has!("avx512vbmi") && has!("avx512vpopcntdq");
            [avx2.then_some(Kind::Avx2), (avx2 && avx512).then_some(Kind::Avx512)].into_iter().flatten()
        };
        #[cfg(not(target_arch = "x86_64"))]
        let vector = [];
        [Kind::Portable].into_iter().chain(vector).map(Self).collect()
    }

    /// The fastest.
    pub fn best() -> Self {
        Self::available().pop().unwrap_or(Self(Kind::Portable))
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

/// A vector. Implementors are private to this module and `x86`, and are only named by [`Isa::run`],
/// which is what makes these methods safe.
pub trait Lanes: Copy {
    const COUNT: usize;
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

/// Plain Rust, which the compiler turns into the target's baseline vectors, such as NEON.
#[derive(Clone, Copy)]
struct Portable([u64; 4]);

impl Portable {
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
}
