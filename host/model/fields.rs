//! Decides what to compare. A field is one column of each table, or several that are joined because values move between them.

use foldhash::HashSet;

use super::columns::{self, ColumnProfile, Content, TITLE_LENGTH, has_word};
use crate::base::ids::Side;
use crate::values::{fold, html, text};

/// Two columns are paired if their affinity is over this. Having one name gives [`NAMESAKES`].
const LEAST_AFFINITY: f64 = 0.12;
const NAMESAKES: f64 = 0.3;
/// Two fields are joined if this share of the words of one is found in the other, in the row that matches.
const MOVED: f64 = 0.2;
/// A column is a part of another if it is within it in this share of the rows. Parts stand in for a whole if they have
/// [`COVERED`] of its words.
const WITHIN: f64 = 0.85;
const COVERED: f64 = 0.65;

const NAMES: [&str; 8] = ["name", "title", "fullname", "nom", "nombre", "titel", "titre", "titulo"];
const FIRST_NAMES: [&str; 9] =
    ["first", "firstname", "given", "givenname", "forename", "forenames", "fname", "vorname", "prenom"];
const SURNAMES: [&str; 8] =
    ["last", "lastname", "surname", "family", "familyname", "lname", "nachname", "apellido"];
const BIRTHS: [&str; 9] = [
    "born",
    "birth",
    "dob",
    "birthdate",
    "birthday",
    "dateofbirth",
    "geburtsdatum",
    "naissance",
    "nacimiento",
];

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Kind {
    /// One word, or a few letters.
    Word,
    /// A few words, such as a name or a title.
    Text,
    Description,
    /// Digits, such as a telephone number, a year or a date in one format.
    Code,
    /// A price or another quantity.
    Amount,
    /// A date in several formats.
    Date,
    Instant,
    List,
    Vector,
    /// A latitude and a longitude.
    Place,
}

/// What a field's header says about it.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Role {
    Name,
    FirstName,
    Surname,
    Birth,
    Other,
}

#[derive(Clone)]
pub struct Field<'a> {
    /// For each side.
    pub columns: [Vec<&'a ColumnProfile>; 2],
    pub kind: Kind,
}

/// The profiles of each side's columns: by a sample of all rows, and by the rows of pairs that probably match, in step.
pub struct Profiles {
    pub of_rows: [Vec<ColumnProfile>; 2],
    pub of_matches: [Vec<ColumnProfile>; 2],
}

/// The indexes of each side's columns.
type Group = [Vec<usize>; 2];

impl Role {
    pub fn is_name(self) -> bool {
        matches!(self, Self::Name | Self::FirstName | Self::Surname)
    }
}

impl<'a> Field<'a> {
    fn new(columns: [Vec<&'a ColumnProfile>; 2]) -> Self {
        let field = Self { columns, kind: Kind::Text };
        Self { kind: field.kind(), ..field }
    }

    /// The sampled values of all its columns.
    pub fn cells(&self) -> impl Iterator<Item = &'a str> + Clone {
        self.columns.iter().flatten().flat_map(|&column| column.filled())
    }

    /// The share of those that pass a test.
    pub fn share(&self, test: impl Fn(&str) -> bool) -> f64 {
        self.cells().filter(|cell| test(cell)).count() as f64 / self.cells().count().max(1) as f64
    }

    /// The mean characters of a value.
    pub fn length(&self) -> f64 {
        self.columns.iter().flatten().map(|column| column.length).sum::<f64>() / 2.0
    }

    pub fn words(&self) -> f64 {
        self.columns.iter().flatten().map(|column| column.words).sum::<f64>() / 2.0
    }

    pub fn has_markup(&self) -> bool {
        self.cells().any(html::has_markup)
    }

    pub fn role(&self) -> Role {
        let has = |words: &[&str]| self.columns.iter().flatten().any(|column| has_word(&column.name, words));
        match self.kind {
            Kind::Code | Kind::Date if has(&BIRTHS) => Role::Birth,
            Kind::Word | Kind::Text if has(&FIRST_NAMES) && !has(&SURNAMES) => Role::FirstName,
            Kind::Word | Kind::Text if has(&SURNAMES) && !has(&FIRST_NAMES) => Role::Surname,
            Kind::Word | Kind::Text if has(&NAMES) || has(&SURNAMES) => Role::Name,
            _ => Role::Other,
        }
    }

    /// Its columns, as a summary names them.
    pub fn shown(&self) -> String {
        let [left, right] = self
            .columns
            .each_ref()
            .map(|columns| Vec::from_iter(columns.iter().map(|column| &*column.name)).join(" + "));
        if left.to_lowercase() == right.to_lowercase() { left } else { format!("{left} with {right}") }
    }

    fn kind(&self) -> Kind {
        let all = |contents: &[Content]| {
            self.columns.iter().all(|side| matches!(side[..], [only] if contents.contains(&only.content)))
        };
        match () {
            () if all(&[Content::Vector]) => Kind::Vector,
            () if all(&[Content::List]) => Kind::List,
            () if all(&[Content::Instant]) => Kind::Instant,
            () if all(&[Content::Date, Content::Instant]) && !self.has_one_shape() => Kind::Date,
            () if all(&[Content::Number]) && self.are_amounts() => Kind::Amount,
            () if all(&[Content::Number, Content::Code, Content::Date]) => Kind::Code,
            () if self.length() >= TITLE_LENGTH.end && self.role() == Role::Other => Kind::Description,
            () if self.words() < 1.6 || self.length() < 9.0 => Kind::Word,
            () => Kind::Text,
        }
    }

    /// Whether nearly all the cells have their signs and letters where the commonest has them.
    fn has_one_shape(&self) -> bool {
        let shape = |cell: &str| {
            String::from_iter(
                cell.chars()
                    .enumerate()
                    .filter(|(_, c)| !c.is_ascii_digit())
                    .flat_map(|(at, c)| [char::from(at as u8), c]),
            )
        };
        let mut shapes = Vec::from_iter(self.cells().map(shape));
        shapes.sort_unstable();
        10 * shapes.chunk_by(|a, b| a == b).map(<[_]>::len).max().unwrap_or(0) >= 9 * shapes.len()
    }

    /// Amounts have fractions, or very different sizes. Codes have about one length.
    fn are_amounts(&self) -> bool {
        let whole = |cell: &str| cell.strip_suffix(".0").unwrap_or(cell).len() as f64;
        let count = self.cells().count().max(1) as f64;
        let mean = self.cells().map(whole).sum::<f64>() / count;
        let variance = self.cells().map(|cell| (whole(cell) - mean).powi(2)).sum::<f64>() / count;
        self.share(|cell| cell.contains(['.', ',']) && !cell.ends_with(".0")) > 0.2
            || (variance > 0.8 && mean < 7.0)
    }
}

impl Profiles {
    /// `stated` are the pairs of columns that the user has named. With none, columns are paired by their names and values.
    pub fn fields(&self, one_table: bool, stated: &[[usize; 2]]) -> Vec<Field<'_>> {
        let mut groups = match stated {
            [] if one_table => Vec::from_iter((0..self.of_rows[0].len()).map(|at| [vec![at], vec![at]])),
            [] => self.paired(),
            _ => Vec::from_iter(stated.iter().map(|both| both.map(|at| vec![at]))),
        };
        let mut fields = Vec::new();
        if let [Some(left), Some(right)] = self.of_rows.each_ref().map(|side| columns::place(side)) {
            groups.retain(|group| !left.contains(&group[0][0]) && !right.contains(&group[1][0]));
            fields.push(Field { kind: Kind::Place, ..self.field(&[left.into(), right.into()]) });
        }
        if stated.is_empty() {
            self.drop_wholes(&mut groups);
            while self.join_moved(&mut groups, one_table) {}
        }
        fields.splice(0..0, groups.iter().map(|group| self.field(group)));
        fields.retain(|field| {
            field.columns.iter().all(|side| side.iter().any(|column| column.filled().next().is_some()))
        });
        fields
    }

    fn field(&self, group: &Group) -> Field<'_> {
        Field::new(Side::BOTH.map(|side| group[side].iter().map(|&at| &self.of_rows[side][at]).collect()))
    }

    /// Each column is in one pair at most, and the pairs with most affinity are taken first.
    fn paired(&self) -> Vec<Group> {
        let [left, right] = &self.of_rows;
        let affinity = |l: usize, r: usize| {
            let is_vector = [&left[l], &right[r]].map(|column| column.content == Content::Vector);
            let are_namesakes = text::is_same_name(&left[l].name, &right[r].name) || is_vector == [true; 2];
            let by_values = columns::agreement(&self.of_matches[0][l], &self.of_matches[1][r])
                .max(0.3 * columns::likeness(&left[l], &right[r]));
            if is_vector[0] == is_vector[1] {
                by_values + if are_namesakes { NAMESAKES } else { 0.0 }
            } else {
                0.0
            }
        };
        let all = (0..left.len()).flat_map(|l| (0..right.len()).map(move |r| (l, r)));
        let mut ranked = crate::base::parallel::map(Vec::from_iter(all), |(l, r)| (affinity(l, r), l, r));
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut groups = Vec::<Group>::new();
        for (_, l, r) in ranked.into_iter().take_while(|pair| pair.0 > LEAST_AFFINITY) {
            if groups.iter().all(|group| group[0] != [l] && group[1] != [r]) {
                groups.push([vec![l], vec![r]]);
            }
        }
        groups.sort();
        groups
    }

    /// Leaves out a column that only repeats others, as a full name does a first name and a surname.
    fn drop_wholes(&self, groups: &mut Vec<Group>) {
        let is_whole = |side: Side, whole: usize| {
            let of = |at: usize| words_of(&self.of_rows[side][at]);
            let ours = of(whole);
            let is_part = |theirs: &Vec<HashSet<String>>| {
                let both = Vec::from_iter(
                    theirs.iter().zip(&ours).filter(|(part, whole)| !part.is_empty() && !whole.is_empty()),
                );
                let within = both.iter().filter(|(part, whole)| part.is_subset(whole)).count();
                let smaller = both.iter().filter(|(part, whole)| part.len() < whole.len()).count();
                within as f64 > WITHIN * both.len() as f64 && 2 * smaller > both.len()
            };
            let parts = Vec::from_iter(
                groups.iter().map(|group| group[side][0]).filter(|&at| at != whole).map(of).filter(is_part),
            );
            let covered = |(row, words): (usize, &HashSet<String>)| {
                words.iter().filter(|&word| parts.iter().any(|part| part[row].contains(word))).count()
            };
            parts.len() > 1
                && ours.iter().enumerate().map(covered).sum::<usize>() as f64 > COVERED * total(&ours)
        };
        let kept =
            groups.iter().filter(|group| !Side::BOTH.into_iter().all(|side| is_whole(side, group[side][0])));
        *groups = kept.cloned().collect();
    }

    /// Joins a column to a field if the rows that match often have its words there, as when one source puts the artist in the
    /// title. Says whether it has joined any.
    fn join_moved(&self, groups: &mut Vec<Group>, one_table: bool) -> bool {
        let is_short_text = |side: Side, at: usize| {
            let column = &self.of_rows[side][at];
            column.content == Content::Text && column.length < TITLE_LENGTH.end
        };
        let words = self.of_matches.each_ref().map(|side| Vec::from_iter(side.iter().map(words_of)));
        let has = |side: Side, group: Option<&Group>, row: usize, word: &String| {
            group.is_some_and(|group| group[side].iter().any(|&at| words[side][at][row].contains(word)))
        };
        for (side, column) in
            Side::BOTH.into_iter().flat_map(|side| (0..words[side].len()).map(move |at| (side, at)))
        {
            let own = groups.iter().position(|group| group[side].contains(&column));
            let has_moved = |to: &Group| {
                let moved = |(row, ours): (usize, &HashSet<String>)| {
                    let is_moved = |word: &&String| {
                        has(!side, Some(to), row, word)
                            && !has(side, Some(to), row, word)
                            && !has(!side, own.map(|own| &groups[own]), row, word)
                    };
                    ours.iter().filter(is_moved).count()
                };
                let ours = &words[side][column];
                to[!side].iter().all(|&at| is_short_text(!side, at))
                    && ours.iter().enumerate().map(moved).sum::<usize>() as f64 > MOVED * total(ours) + 5.0
            };
            let may_move = is_short_text(side, column) && (own.is_some() || !one_table);
            let Some(to) =
                (0..groups.len()).find(|&to| may_move && Some(to) != own && has_moved(&groups[to]))
            else {
                continue;
            };
            let added = own
                .map_or(side.pick([vec![column], vec![]], [vec![], vec![column]]), |own| groups[own].clone());
            for (columns, added) in groups[to].iter_mut().zip(added) {
                columns.extend(added);
                columns.sort_unstable();
            }
            own.map(|own| groups.remove(own));
            return true;
        }
        false
    }
}

/// The words of each sampled cell.
fn words_of(column: &ColumnProfile) -> Vec<HashSet<String>> {
    let words = |cell: &String| {
        let mut folded = String::new();
        fold::fold(cell, &mut folded);
        text::words(&folded).map(str::to_owned).collect()
    };
    column.cells.iter().map(words).collect()
}

fn total(words: &[HashSet<String>]) -> f64 {
    words.iter().map(HashSet::len).sum::<usize>() as f64
}
