//! The table of the functions that rules can call. A new function of text is one more row; `docs/extending.md` shows how.

use super::function::OnExact::{Keeps, Normalises, Reads, ReadsCells};
use super::function::Parameter::{
    self, Choice, File, Length, Pattern, Place, Region, Replacement, Separator,
};
use super::function::TextBody::{Plain, Prepared};
use super::function::{Apply, Arguments, Body, Definition};
use super::phrases::Phrases;
use super::{date, fold, html, items, number, pattern, phone, text};

const fn row(example: &'static str, parameters: &'static [Parameter], body: Body) -> Definition {
    Definition { example, parameters, body, expects: None }
}

const DATE: &[Parameter] = &[Choice(&date::ORDER_NAMES), Choice(&[date::PAST]), Choice(&[date::EXCEL])];

pub static FUNCTIONS: &[Definition] = &[
    row("alnum(t.name)", &[], Body::Text(Reads, Plain(|text, out| out.extend(text::words(text))))),
    row("ascii(t.name, 'de')", &[Choice(&["de"])], Body::Text(Keeps, Prepared(ascii))),
    row("currency(t.price)", &[], Body::Text(Reads, Plain(currency))),
    row("digits(t.phone)", &[], Body::Text(Keeps, Plain(text::digits))),
    row("extract(t.address, '[0-9]+')", &[Pattern], Body::Text(Reads, Prepared(extract))),
    row("fold(t.name)", &[], Body::Text(Normalises, Plain(fold::fold))),
    row("lookup(t.name, 'aliases.csv')", &[File], Body::Text(Normalises, Prepared(lookup))),
    row("metaphone(t.name)", &[], Body::Text(Reads, Plain(text::metaphone))),
    Definition {
        expects: Some("a telephone number with a country code, or one of the rule's region"),
        ..row("phone(t.phone, 'GB')", &[Region], Body::Text(Reads, Prepared(phone)))
    },
    row("prefix(t.name, 3)", &[Length], Body::Text(Keeps, Prepared(prefix))),
    row("replace(t.name, ' & ', ' and ')", &[Pattern, Replacement], Body::Text(Reads, Prepared(replace))),
    row("sorted(t.name)", &[], Body::Text(Normalises, Plain(text::sorted))),
    row("soundex(t.name)", &[], Body::Text(Reads, Plain(text::soundex))),
    row("strip_html(t.title)", &[], Body::Text(ReadsCells, Plain(html::strip))),
    row("suffix(t.name, 3)", &[Length], Body::Text(Keeps, Prepared(suffix))),
    row("without(t.name, 'ltd', 'inc')", &[Parameter::Phrases], Body::Text(Normalises, Prepared(without))),
    row("word(t.name, 1)", &[Place], Body::Text(Reads, Prepared(word))),
    row("numbers(t.title)", &[], Body::Split(Plain(items::numerals))),
    row("shingles(t.abstract, 3)", &[Length], Body::Split(Prepared(shingles))),
    row("any(t.phones, ';')", &[Separator], Body::Any),
    row("concat(t.first, t.last)", &[], Body::Concat),
    row("date(t.born, 'dmy')", DATE, Body::Date),
    row("day(t.born)", DATE, Body::DatePart(date::Part::Day)),
    row("exact(t.name)", &[], Body::Exact),
    row("frequency(t.name)", &[], Body::Frequency),
    row("items(t.phones, ';')", &[Separator], Body::Items),
    row("month(t.born)", DATE, Body::DatePart(date::Part::Month)),
    row("number(t.price, ',')", &[Choice(&number::MARK_NAMES)], Body::Number),
    row("point(t.lat, t.lon)", &[], Body::Point),
    row("qgrams(t.name, 3)", &[Length], Body::Qgrams),
    row("timestamp(t.seen, 'dmy')", DATE, Body::Timestamp),
    row("vector(t.embedding)", &[], Body::Vector),
    row("year(t.born)", DATE, Body::DatePart(date::Part::Year)),
];

/// It is in no table, so no rule can name it.
pub static WORDS: Definition = row("words(t.name)", &[], Body::Words);

/// A call of each function of text, for the test that their results are in normal form.
pub fn text_functions() -> impl Iterator<Item = &'static str> {
    FUNCTIONS.iter().filter(|row| matches!(row.body, Body::Text(..))).map(|row| row.example)
}

type Preparation<'a> = Result<Apply<'a>, String>;

fn ascii(Arguments { settings, .. }: Arguments) -> Preparation {
    Ok(Box::new(if settings.is_empty() { text::ascii } else { text::ascii_with_digraphs }))
}

fn currency(text: &str, out: &mut String) {
    out.extend(number::currency(&text::with_ascii_digits(text)));
}

fn phone(Arguments { settings, .. }: Arguments) -> Preparation {
    let region = settings.first().map(|code| phone::region(code.text())).transpose()?;
    Ok(Box::new(move |text, out| out.extend(phone::e164(text, region))))
}

fn shingles(Arguments { settings, .. }: Arguments) -> Preparation {
    let size = settings[0].integer() as usize;
    Ok(Box::new(move |text, out| items::shingles(text, size, out)))
}

fn prefix(Arguments { settings, .. }: Arguments) -> Preparation {
    let length = settings[0].integer() as u32;
    Ok(Box::new(move |text, out| out.push_str(text::prefix(text, length))))
}

fn suffix(Arguments { settings, .. }: Arguments) -> Preparation {
    let length = settings[0].integer() as u32;
    Ok(Box::new(move |text, out| out.push_str(text::suffix(text, length))))
}

fn word(Arguments { settings, .. }: Arguments) -> Preparation {
    let place = settings[0].integer() as i32;
    Ok(Box::new(move |text, out| out.extend(text::word(text, place))))
}

fn replace(Arguments { settings, keeps_case, .. }: Arguments) -> Preparation {
    let pattern = pattern::compile(settings[0].text(), keeps_case)?;
    Ok(Box::new(move |text, out| out.push_str(&pattern.replace_all(text, settings[1].text()))))
}

fn extract(Arguments { settings, keeps_case, .. }: Arguments) -> Preparation {
    let pattern = pattern::compile(settings[0].text(), keeps_case)?;
    Ok(Box::new(move |text, out| {
        let has_groups = pattern.captures_len() > 1;
        let found = if has_groups {
            pattern.captures(text).and_then(|groups| groups.get(1))
        } else {
            pattern.find(text)
        };
        out.extend(found.map(|found| found.as_str()));
    }))
}

fn without(Arguments { settings, .. }: Arguments) -> Preparation {
    let phrases = Phrases::new(settings.iter().map(|phrase| (Phrases::key(phrase.text()), String::new())));
    Ok(Box::new(move |text, out| phrases.apply(text, out)))
}

fn lookup(Arguments { table, .. }: Arguments) -> Preparation {
    let phrases = table.ok_or("the look-up table was not read")?;
    Ok(Box::new(move |text, out| phrases.apply(text, out)))
}
