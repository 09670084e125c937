//! Turns an embedding into whole numbers, so that every back end computes the same cosine. It is scaled by
//! a power of ten until its largest coordinate has [`DIGITS`] digits, and rounded.
//!
//! A coordinate's value is that of its text. For an `f32` that is its shortest decimal, so the same
//! embedding gives the same pairs from Parquet as from CSV.

use crate::base::bits::set_bits;

/// About the digits of an `f32`, and few enough for the dot product of the longest vectors to fit in an `i64`.
const DIGITS: i32 = 7;

const POWERS_OF_TEN: [f64; 23] = {
    let mut powers = [1.0; 23];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = 10.0 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};

/// The number of coordinates in a text's vector; 0 if it holds none.
pub fn dimensions_in(text: &str) -> usize {
    let mut coordinates = Vec::new();
    doubles(&parse(text).unwrap_or_default(), &mut coordinates);
    coordinates.len()
}

/// The numbers of a list in brackets, such as `[0.6, -0.8]`.
pub fn parse(text: &str) -> Option<Vec<f64>> {
    let inside = text.trim().strip_prefix(['[', '{', '('])?.strip_suffix([']', '}', ')'])?;
    let number = |text: &str| text.trim().parse::<f64>().ok();
    // NumPy prints an array without commas.
    match inside.contains(',') {
        true => inside.split(',').map(number).collect(),
        false => inside.split_whitespace().map(number).collect(),
    }
}

/// `None` for a vector of zeros, which has no direction, and for one with an infinity or a NaN.
fn scale(largest: f64) -> Option<f64> {
    (1e-290..f64::INFINITY)
        .contains(&largest)
        .then(|| libm::exp10(f64::from(DIGITS - 1) - libm::floor(libm::log10(largest))))
}

fn rounded(scaled: f64) -> u32 {
    libm::round(scaled) as i32 as u32
}

/// Appends the coordinates, as the bits of `i32`s; none if the vector is missing.
pub fn doubles(vector: &[f64], out: &mut Vec<u32>) {
    // The bits of magnitudes are in the order of their values, with NaN last.
    let largest = vector.iter().map(|x| x.abs().to_bits()).max().unwrap_or(0);
    if let Some(scale) = scale(f64::from_bits(largest)) {
        out.extend(vector.iter().map(|x| rounded(x * scale)));
    }
}

/// As [`doubles`] on the shortest decimal of each coordinate. That decimal lies within half a unit in the
/// last place of the float, so it is only worked out where this could change the rounding.
pub fn singles(vector: &[f32], out: &mut Vec<u32>) {
    /// Adding this to a smaller number rounds it, and leaves the integer in the low bits.
    const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;
    const HALF_ULP: f64 = 1.001 / (1 << f32::MANTISSA_DIGITS) as f64;

    let largest = f32::from_bits(vector.iter().map(|x| x.abs().to_bits()).max().unwrap_or(0));
    let Some(scale) = scale(shortest_decimal(largest)) else { return };
    // Subnormal floats are all as far apart as the smallest normal ones.
    let safe = 0.5 - scale * f64::from(f32::MIN_POSITIVE) * HALF_ULP;
    for block in vector.chunks(64) {
        let start = out.len();
        let mut in_doubt = [0_u8; 64];
        out.resize(start + block.len(), 0);
        for ((&x, coordinate), in_doubt) in block.iter().zip(&mut out[start..]).zip(&mut in_doubt) {
            let scaled = f64::from(x) * scale;
            *coordinate = (scaled + ROUNDER).to_bits() as u32;
            *in_doubt =
                u8::from((scaled - (scaled + ROUNDER - ROUNDER)).abs() + scaled.abs() * HALF_ULP >= safe);
        }
        // The product gathers the low bits of eight bytes into its top byte.
        let packed = |bytes: &[u8; 8]| u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        let mask = in_doubt.as_chunks().0.iter().rev().fold(0, |mask, bytes| mask << 8 | packed(bytes));
        for at in set_bits(mask).map(|at| at as usize) {
            out[start + at] = rounded(shortest_decimal(block[at]) * scale);
        }
    }
}

/// What printing `x` with the fewest digits that identify it, and parsing that as an `f64`, would give.
fn shortest_decimal(x: f32) -> f64 {
    let magnitude = f64::from(x.abs());
    // A power of two is not in the middle of the numbers that round to it, so its nearest decimal may fail.
    if (1e-12..1e5).contains(&magnitude) && x.to_bits() << 9 != 0 {
        // The places after the point that give five or six digits: log10(2) is about 1233 / 4096.
        let places = 4 - ((((x.abs().to_bits() >> 23) as i32 - 127) * 1233) >> 12);
        for &power in &POWERS_OF_TEN[places as usize..] {
            const ROUNDER: f64 = (1_u64 << 52) as f64;
            let decimal = (magnitude * power + ROUNDER - ROUNDER) / power;
            if decimal as f32 == x.abs() {
                return decimal.copysign(x.into());
            }
        }
    }
    ryu::Buffer::new().format(x).parse().unwrap_or(f64::NAN)
}

/// Appends the text of a quantized vector. Equal vectors have equal texts.
pub fn spell(coordinates: &[u32], out: &mut String) {
    for (at, &coordinate) in coordinates.iter().enumerate() {
        out.extend([if at == 0 { "" } else { "," }, itoa::Buffer::new().format(coordinate as i32)]);
    }
}

#[cfg(test)]
mod tests {
    use rayon::prelude::*;

    use super::*;

    fn printed(x: f32) -> f64 {
        ryu::Buffer::new().format(x).parse().unwrap()
    }

    fn check_decimals(step: usize) {
        (0..f32::INFINITY.to_bits()).into_par_iter().step_by(step).map(f32::from_bits).for_each(|x| {
            assert_eq!(shortest_decimal(-x), printed(-x));
        });
    }

    #[test]
    fn a_float_is_worth_its_printed_digits() {
        check_decimals(4099);
        check_decimals(1 << 16);
    }

    #[test]
    #[ignore = "takes minutes"]
    fn every_float_is_worth_its_printed_digits() {
        check_decimals(1);
    }

    #[test]
    fn floats_give_the_coordinates_of_their_text() {
        let mut random = fastrand::Rng::with_seed(0);
        for round in 0..3000 {
            let size = 10_f32.powi(random.i32(-44..38));
            let mut vector: Vec<f32> =
                (0..random.usize(..200)).map(|_| (random.f32() - 0.5) * size).collect();
            vector.extend([0.0, size, 0.001, f32::NAN, f32::INFINITY].get(round % 12));
            let (mut typed, mut from_text) = (Vec::new(), Vec::new());
            singles(&vector, &mut typed);
            doubles(&vector.iter().map(|&x| printed(x)).collect::<Vec<_>>(), &mut from_text);
            assert_eq!(typed, from_text, "{vector:?}");
        }
    }

    #[test]
    fn the_largest_coordinate_keeps_seven_digits() {
        let mut coordinates = Vec::new();
        doubles(&parse("[0.06, -0.0812345678, 5e-9]").unwrap(), &mut coordinates);
        assert_eq!(coordinates, [6_000_000, -8_123_457_i32 as u32, 1]);
    }
}
