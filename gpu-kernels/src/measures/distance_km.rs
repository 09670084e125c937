//! The distance between two places, along a sphere.
//!
//! A place is a unit vector, so the poles and the date line are no special case. For the angle θ between two of them,
//! `sin²(θ/2) = |x - y|² / (|x - y|² + |x + y|²)`. Unlike the chord alone, that fraction is as precise between
//! antipodes as between neighbours: to about a centimetre.

use core::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use crate::measure::{Access, Input, Measure, Scale, Symbol, Value};
use crate::score::Score;
use crate::threshold::Threshold;

/// The sphere's radius, in kilometres.
pub const RADIUS: f64 = 6371.0;
/// The length of a place's vector.
pub const UNIT: f64 = (1 << 30) as f64;

/// `distance_km(point(…), point(…)) <= d`
pub struct DistanceKm;

impl Measure for DistanceKm {
    const NAME: &'static str = "distance_km";
    const INPUT: Input = Input::Point;
    const SCALE: Scale = Scale::Distance;
    const SYMMETRIC: bool = true;
    const ACCESS: &'static [Access] = &[Access::Grid];

    /// `sin²(θ/2)` for the angle that so many kilometres span.
    fn prepared(kilometres: Threshold) -> Threshold {
        const ONE: u64 = 1 << 63;
        let (half, [.., strict]) = (kilometres.approximate() / (2.0 * RADIUS), kilometres.words());
        let scaled = |ratio: f64| (ratio * ratio * ONE as f64) as u64;
        match half {
            ..FRAC_PI_4 => Threshold::new(scaled(libm::sin(half)).max(strict), ONE, strict != 0),
            FRAC_PI_4..FRAC_PI_2 => Threshold::new(ONE - scaled(libm::cos(half)), ONE, strict != 0),
            _ => Threshold::new(1, 1, false),
        }
    }

    #[inline(always)]
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, threshold: Threshold, _: &mut [u32]) -> bool {
        let (apart, together) = squares(x, y);
        threshold.covers(apart.into(), (apart + together).into())
    }

    fn score<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> f64 {
        let (apart, together) = squares(x, y);
        2.0 * RADIUS * libm::atan2(libm::sqrt(apart as f64), libm::sqrt(together as f64))
    }

    #[inline(always)]
    fn closeness<S: Symbol>(x: Value<S>, y: Value<S>, _: &mut [u32]) -> Score {
        let (apart, together) = squares(x, y);
        Score::new(apart.into(), (apart + together).into()).negated()
    }

    fn cost(_: u32, _: u32, _: Threshold) -> f64 {
        14.0
    }
}

/// The symbols of a place, given in degrees: its vector's coordinates, as the bits of `i32`s.
pub fn place(latitude: f64, longitude: f64) -> [u32; 3] {
    let ((north, ring), (east, front)) =
        (libm::sincos(latitude.to_radians()), libm::sincos(longitude.to_radians()));
    [ring * front, ring * east, north].map(|coordinate| libm::round(coordinate * UNIT) as i32 as u32)
}

/// `|x - y|²` and `|x + y|²`, whose sum is about 2⁶².
#[inline(always)]
fn squares<S: Symbol>(x: Value<S>, y: Value<S>) -> (u64, u64) {
    let (x, y) = (&x.symbols[..3], &y.symbols[..3]);
    (0..3).fold((0, 0), |(apart, together), axis| {
        let (a, b) = (i64::from(x[axis].into() as i32), i64::from(y[axis].into() as i32));
        (apart + ((a - b) * (a - b)) as u64, together + ((a + b) * (a + b)) as u64)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Along a meridian, the equator or a great circle over a pole, the distance is the angle itself.
    #[test]
    fn it_is_right_to_a_metre_at_any_distance() {
        let mut random = fastrand::Rng::with_seed(0);
        for round in 0..30_000 {
            let near = 10_f64.powf(-5.0 + 7.0 * random.f64());
            let (degrees, start) =
                (if random.bool() { near } else { 180.0 - near }, 360.0 * random.f64() - 180.0);
            let (x, y) = match round % 3 {
                0 => (place(0.0, start), place(0.0, (start + degrees + 180.0) % 360.0 - 180.0)),
                1 => (place(-90.0, 7.0), place(degrees - 90.0, start)),
                _ => (
                    place(90.0 - degrees / 2.0, start),
                    place(90.0 - degrees / 2.0, start - 180_f64.copysign(start)),
                ),
            };
            let (x, y, metres) = (Value::plain(&x), Value::plain(&y), 1000.0 * RADIUS * degrees.to_radians());
            assert!((1000.0 * DistanceKm::score(x, y, &mut []) - metres).abs() < 0.05, "{degrees}");
            let holds = |metres: f64| {
                DistanceKm::holds(
                    x,
                    y,
                    DistanceKm::prepared(Threshold::new((metres * 100.0) as u64, 100_000, false)),
                    &mut [],
                )
            };
            assert!(holds(metres + 0.1) && !holds(metres - 0.1), "{degrees}");
        }
    }
}
