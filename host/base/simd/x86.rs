//! [`Lanes`] for AVX2 and AVX-512. Each method is one or a few intrinsics, and is safe for one
//! reason: these types are private, and only the two entry points here name them.

use std::arch::x86_64::*;

use super::{Kernel, Lanes, MAX_LANES};

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,fma")]
pub fn run_avx2<K: Kernel>(kernel: K) -> K::Output {
    kernel.run::<Avx2>()
}

#[target_feature(
    enable = "avx2,bmi1,bmi2,popcnt,fma,avx512bw,avx512dq,avx512vbmi,avx512vpopcntdq,avx512vnni"
)]
pub fn run_avx512<K: Kernel>(kernel: K) -> K::Output {
    kernel.run::<Avx512>()
}

/// Hides how a sum was made. The compiler would otherwise reorder a series of additions, and run out of registers.
#[inline]
#[target_feature(enable = "avx2")]
fn pinned(mut sum: __m256i) -> __m256i {
    // SAFETY: it has no instruction.
    unsafe {
        std::arch::asm!("/* {0} */", inout(ymm_reg) sum, options(pure, nomem, nostack, preserves_flags))
    };
    sum
}

macro_rules! intrinsics {
    ($(fn $name:ident($($parameter:tt)*) -> $output:ty $body:block)*) => {
        $(#[inline(always)]
        fn $name($($parameter)*) -> $output {
            // SAFETY: see the module's doc. Loads stay within the arrays that they are given.
            unsafe { $body }
        })*
    };
}

#[derive(Clone, Copy)]
struct Avx2(__m256i);

impl Lanes for Avx2 {
    const COUNT: usize = 4;
    const BYTE_LEVELS: u8 = 90;
    const HAS_SHORT_SUMS: bool = true;
    type Table = [__m256i; 4];

    intrinsics! {
        fn splat32(value: u32) -> Self { Self(_mm256_set1_epi32(value as i32)) }
        fn add32(self, other: Self) -> Self { Self(_mm256_add_epi32(self.0, other.0)) }
        fn add_byte_products(self, unsigned: Self, signed: Self) -> Self {
            // Two products of at most 181 by 90 cannot saturate their 16-bit sum.
            self.add32(Self(_mm256_maddubs_epi16(unsigned.0, signed.0)).widened())
        }
        fn add_short_products(self, unsigned: Self, signed: Self) -> Self {
            Self(pinned(_mm256_add_epi16(self.0, _mm256_maddubs_epi16(unsigned.0, signed.0))))
        }
        fn widened(self) -> Self { Self(_mm256_madd_epi16(self.0, _mm256_set1_epi16(1))) }
        fn into_floats(self) -> Self { Self(_mm256_castps_si256(_mm256_cvtepi32_ps(self.0))) }
        fn mul_add(self, factor: Self, term: Self) -> Self {
            let (a, b, c) = (_mm256_castsi256_ps(self.0), _mm256_castsi256_ps(factor.0), _mm256_castsi256_ps(term.0));
            Self(_mm256_castps_si256(_mm256_fmadd_ps(a, b, c)))
        }
        fn min_floats(self, other: Self) -> Self {
            Self(_mm256_castps_si256(_mm256_min_ps(_mm256_castsi256_ps(self.0), _mm256_castsi256_ps(other.0))))
        }
        fn at_least_bits(self, other: Self) -> u64 {
            _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_GE_OQ>(_mm256_castsi256_ps(self.0), _mm256_castsi256_ps(other.0))) as u64
        }
        fn splat(value: u64) -> Self { Self(_mm256_set1_epi64x(value as i64)) }
        fn load(values: &[u64; MAX_LANES]) -> Self { Self(_mm256_loadu_si256(values.as_ptr().cast())) }
        fn from_fn(lane: impl Fn(usize) -> u64) -> Self {
            Self(_mm256_setr_epi64x(lane(0) as i64, lane(1) as i64, lane(2) as i64, lane(3) as i64))
        }
        fn and(self, other: Self) -> Self { Self(_mm256_and_si256(self.0, other.0)) }
        fn or(self, other: Self) -> Self { Self(_mm256_or_si256(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(_mm256_xor_si256(self.0, other.0)) }
        fn add(self, other: Self) -> Self { Self(_mm256_add_epi64(self.0, other.0)) }
        fn sub(self, other: Self) -> Self { Self(_mm256_sub_epi64(self.0, other.0)) }
        fn shift_left(self, counts: Self) -> Self { Self(_mm256_sllv_epi64(self.0, counts.0)) }
        fn shift_right(self, counts: Self) -> Self { Self(_mm256_srlv_epi64(self.0, counts.0)) }
        fn less(self, other: Self) -> Self { Self(_mm256_cmpgt_epi64(other.0, self.0)) }
        fn less_bits(self, other: Self) -> u64 { _mm256_movemask_pd(_mm256_castsi256_pd(self.less(other).0)) as u64 }
        fn count_ones(self) -> Self {
            // The count of each half byte, from a table. The high half's is negated, so one instruction adds up both.
            let counts = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
            let nibble = _mm256_set1_epi8(0x0f);
            let four = _mm256_set1_epi8(4);
            let low = _mm256_shuffle_epi8(_mm256_add_epi8(four, counts), _mm256_and_si256(self.0, nibble));
            let high = _mm256_shuffle_epi8(_mm256_sub_epi8(four, counts), _mm256_and_si256(_mm256_srli_epi16::<4>(self.0), nibble));
            Self(_mm256_sad_epu8(low, high))
        }
        fn table(bytes: &[u8; 64]) -> Self::Table {
            let quarters = bytes.as_ptr().cast::<__m128i>();
            [
                _mm256_broadcastsi128_si256(_mm_loadu_si128(quarters)),
                _mm256_broadcastsi128_si256(_mm_loadu_si128(quarters.add(1))),
                _mm256_broadcastsi128_si256(_mm_loadu_si128(quarters.add(2))),
                _mm256_broadcastsi128_si256(_mm_loadu_si128(quarters.add(3))),
            ]
        }
        fn look_up(self, table: Self::Table) -> Self {
            // A shuffle reads the low four bits, and the next two choose among its results.
            let index = _mm256_and_si256(self.0, _mm256_set1_epi64x(15));
            let (fifth, sixth) = (_mm256_slli_epi64::<3>(self.0), _mm256_slli_epi64::<2>(self.0));
            let low = _mm256_blendv_epi8(_mm256_shuffle_epi8(table[0], index), _mm256_shuffle_epi8(table[1], index), fifth);
            let high = _mm256_blendv_epi8(_mm256_shuffle_epi8(table[2], index), _mm256_shuffle_epi8(table[3], index), fifth);
            Self(_mm256_and_si256(_mm256_blendv_epi8(low, high, sixth), _mm256_set1_epi64x(0xff)))
        }
    }
}

#[derive(Clone, Copy)]
struct Avx512(__m512i);

impl Lanes for Avx512 {
    const COUNT: usize = 8;
    const BYTE_LEVELS: u8 = 127;
    const TILE_VECTORS: usize = 4;
    type Table = __m512i;

    intrinsics! {
        fn splat32(value: u32) -> Self { Self(_mm512_set1_epi32(value as i32)) }
        fn add32(self, other: Self) -> Self { Self(_mm512_add_epi32(self.0, other.0)) }
        fn add_byte_products(self, unsigned: Self, signed: Self) -> Self { Self(_mm512_dpbusd_epi32(self.0, unsigned.0, signed.0)) }
        fn into_floats(self) -> Self { Self(_mm512_castps_si512(_mm512_cvtepi32_ps(self.0))) }
        fn mul_add(self, factor: Self, term: Self) -> Self {
            let (a, b, c) = (_mm512_castsi512_ps(self.0), _mm512_castsi512_ps(factor.0), _mm512_castsi512_ps(term.0));
            Self(_mm512_castps_si512(_mm512_fmadd_ps(a, b, c)))
        }
        fn min_floats(self, other: Self) -> Self {
            Self(_mm512_castps_si512(_mm512_min_ps(_mm512_castsi512_ps(self.0), _mm512_castsi512_ps(other.0))))
        }
        fn at_least_bits(self, other: Self) -> u64 {
            _mm512_cmp_ps_mask::<_CMP_GE_OQ>(_mm512_castsi512_ps(self.0), _mm512_castsi512_ps(other.0)).into()
        }
        fn splat(value: u64) -> Self { Self(_mm512_set1_epi64(value as i64)) }
        fn load(values: &[u64; MAX_LANES]) -> Self { Self(_mm512_loadu_si512(values.as_ptr().cast())) }
        fn from_fn(lane: impl Fn(usize) -> u64) -> Self {
            let low = Avx2::from_fn(&lane);
            let high = Avx2::from_fn(|index| lane(index + 4));
            Self(_mm512_inserti64x4::<1>(_mm512_castsi256_si512(low.0), high.0))
        }
        fn and(self, other: Self) -> Self { Self(_mm512_and_si512(self.0, other.0)) }
        fn or(self, other: Self) -> Self { Self(_mm512_or_si512(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(_mm512_xor_si512(self.0, other.0)) }
        fn add(self, other: Self) -> Self { Self(_mm512_add_epi64(self.0, other.0)) }
        fn sub(self, other: Self) -> Self { Self(_mm512_sub_epi64(self.0, other.0)) }
        fn shift_left(self, counts: Self) -> Self { Self(_mm512_sllv_epi64(self.0, counts.0)) }
        fn shift_right(self, counts: Self) -> Self { Self(_mm512_srlv_epi64(self.0, counts.0)) }
        fn less(self, other: Self) -> Self { Self(_mm512_movm_epi64(_mm512_cmplt_epi64_mask(self.0, other.0))) }
        fn less_bits(self, other: Self) -> u64 { _mm512_cmplt_epi64_mask(self.0, other.0).into() }
        fn nonzero_bits(self) -> u64 { _mm512_test_epi64_mask(self.0, self.0).into() }
        fn count_ones(self) -> Self { Self(_mm512_popcnt_epi64(self.0)) }
        fn table(bytes: &[u8; 64]) -> Self::Table { _mm512_loadu_si512(bytes.as_ptr().cast()) }
        fn look_up(self, table: Self::Table) -> Self {
            Self(_mm512_maskz_permutexvar_epi8(0x0101_0101_0101_0101, self.0, table))
        }
    }
}
