//! The kinds of table that can be generated. They follow the paper's data sets in shape only.

use fastrand::Rng;

use super::words::{phrase, skewed, word};

/// A kind of table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Shape {
    /// Six short columns of names and addresses, like the paper's NCV.
    Voters,
    /// Titles and other free text, like its Songs and IMDB.
    Songs,
    /// Sixteen columns, many of few values, like its TFACC.
    Vehicles,
}

impl Shape {
    pub(super) fn headers(self) -> &'static [&'static str] {
        match self {
            Self::Voters => &["given", "surname", "street", "town", "postcode", "born"],
            Self::Songs => &["title", "artist", "album", "year", "seconds"],
            Self::Vehicles => &[
                "plate",
                "make",
                "model",
                "colour",
                "fuel",
                "engine",
                "first_used",
                "tested",
                "mileage",
                "result",
                "class",
                "station",
                "postcode",
                "town",
                "given",
                "surname",
            ],
        }
    }

    pub(super) fn entity(self, random: &mut Rng, rows: usize) -> Vec<String> {
        let named = |random: &mut Rng, vocabulary: u64, count: usize, power: u32| {
            word(vocabulary, 40 + skewed(random, count, power))
        };
        let day = |random: &mut Rng, years| {
            format!("{}{:02}{:02}", random.u32(years), random.u32(1..13), random.u32(1..29))
        };
        let district = skewed(random, (rows / 100).max(10), 1).min(skewed(random, (rows / 100).max(10), 1));
        let (postcode, town) = (format!("{district:06}"), word(1, 40 + district / 8));
        let (given, surname) = (named(random, 2, 4000, 3), named(random, 3, 200_000, 3));
        match self {
            Self::Voters => {
                let kind = ["road", "street", "lane", "avenue"][skewed(random, 4, 1)];
                let street = format!("{} {} {kind}", random.u32(1..400), named(random, 4, 10_000, 2));
                vec![given, surname, street, town, postcode, day(random, 1930..2005)]
            }
            Self::Songs => {
                let artist = skewed(random, (rows / 4).max(10), 2);
                let album = &mut Rng::with_seed(artist as u64 * 8 + random.u64(..8));
                let title = phrase(random, 5, 2, 7);
                let name = format!("{} {}", word(2, 40 + artist % 4000), word(3, 40 + artist));
                vec![
                    title,
                    name,
                    phrase(album, 5, 2, 4),
                    album.u32(1950..2025).to_string(),
                    random.u32(90..420).to_string(),
                ]
            }
            Self::Vehicles => {
                let letters = |random: &mut Rng, count| {
                    (0..count).map(|_| char::from(random.u8(b'a'..=b'z'))).collect::<String>()
                };
                let make = skewed(random, 80, 3);
                let mut cells =
                    vec![format!("{}{:02}{}", letters(random, 2), random.u32(..100), letters(random, 3))];
                cells.extend([
                    word(6, 40 + make),
                    word(7, 40 + 50 * make + skewed(random, 50, 2)),
                    word(8, skewed(random, 16, 2)),
                ]);
                cells.extend([
                    ["p", "d", "h", "e"][skewed(random, 4, 2)].to_owned(),
                    random.u32(900..3500).to_string(),
                ]);
                cells.extend([
                    day(random, 1990..2021),
                    day(random, 2021..2026),
                    random.u32(1000..200_000).to_string(),
                ]);
                cells.extend([
                    ["pass", "fail"][skewed(random, 2, 3)].to_owned(),
                    (4 - skewed(random, 4, 4)).to_string(),
                ]);
                cells.extend([random.u32(..20_000).to_string(), postcode, town, given, surname]);
                cells
            }
        }
    }
}
