//! Seeded tables whose numbers, dates and phone numbers are written as people's files have them. Each column keeps to one
//! style, which few of its cells show, so the result depends on what is inferred.

use fastrand::Rng;

pub const HEADERS: [&str; 6] = ["price", "weight", "born", "died", "phone", "name"];

/// Each of these would be evidence of a style, if it were not missing.
pub const NULLS: [&str; 6] = ["-999.9", "0,5", "31/12/1899", "12/31/1899", "01011900", "n/a"];

/// None of them holds for a missing value, or counts rows.
pub const RULES: [&str; 14] = [
    "number(t.price) = number(s.price)",
    "number(t.weight) = number(s.weight)",
    "number(t.price) = number(s.weight)",
    "difference(number(t.price), number(s.price)) <= 1",
    "number(t.weight, ',') = number(s.weight, ',')",
    "date(t.born) = date(s.born)",
    "difference(date(t.died), date(s.died)) <= 1",
    "date(t.born) = date(s.died)",
    "date(t.died, 'mdy') = date(s.died, 'mdy')",
    "digits(t.phone) = digits(s.phone)",
    "levenshtein(t.phone, s.phone) <= 1",
    "t.phone = s.phone",
    "suffix(t.phone, 3) = suffix(s.price, 3)",
    "prefix(ascii(t.name), 3) = prefix(ascii(s.name), 3)",
];

pub fn rows(random: &mut Rng) -> Vec<Vec<String>> {
    let styles = [(); 4].map(|()| random.bool());
    let row = |random: &mut Rng| {
        let numbers = [number(random, styles[0]), number(random, styles[1])];
        let dates = [date(random, styles[2]), date(random, styles[3])];
        let cells = numbers.into_iter().chain(dates).chain([phone(random), name(random)]);
        cells.map(|cell| if random.usize(..10) == 0 { String::new() } else { cell }).collect()
    };
    (0..random.usize(4..14)).map(|_| row(random)).collect()
}

pub fn number(random: &mut Rng, has_decimal_comma: bool) -> String {
    let cells =
        ["1,200", "1200", "1.200", "1,200", "1200", "7,250", "7250", "1.2", "€1,200.00", "۱۲۰۰", "5.5e-17"];
    let swapped = |c| match c {
        ',' if has_decimal_comma => '.',
        '.' if has_decimal_comma => ',',
        _ => c,
    };
    cells[random.usize(..cells.len())].chars().map(swapped).collect()
}

pub fn date(random: &mut Rng, is_day_first: bool) -> String {
    let (day, month) = [(3, 10), (10, 3), (4, 10), (21, 3)][random.usize(..4)];
    let (first, second) = if is_day_first { (day, month) } else { (month, day) };
    match random.usize(..6) {
        0 => format!("1964-{month:02}-{day:02}"),
        1 => format!("1964{month:02}{day:02}"),
        _ => format!("{first:02}/{second:02}/1964"),
    }
}

fn phone(random: &mut Rng) -> String {
    let cells =
        ["5550101.0", "5550101.0", "555-0101", "5550101", "5551200.0", "۵۵۵۰۱۰۱", "=\"5550101\"", "555.25"];
    cells[random.usize(..cells.len())].to_owned()
}

/// Its pieces change under lower case, composition or transliteration, or have spaces at their ends.
pub fn name(random: &mut Rng) -> String {
    let pieces =
        ["Li", " ", " ", "a", "𝐉", "J\u{30c}", "İ", "ß", "Σ", "\u{301}", "中", "½", "\u{a0}", "-", "Ⅷ", "۲"];
    (0..random.usize(1..6)).map(|_| pieces[random.usize(..pieces.len())]).collect()
}
