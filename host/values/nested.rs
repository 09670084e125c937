//! Lists and structs. Every reader gives one as JSON, so that it has the same items, fields and text in every format.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::text::is_same_name;

/// The text of a JSON string; `None` if an escape is half a character.
pub fn string(json: &str) -> Option<Cow<'_, str>> {
    if json.contains('\\') { serde_json::from_str(json).ok() } else { Some(json[1..json.len() - 1].into()) }
}

/// An object's keys and values as written, with any repeats.
pub struct Members<'a>(pub Vec<(&'a RawValue, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// A nested value, one level deep. Its parts are JSON.
pub enum Nested<'a> {
    List(Vec<&'a str>),
    Struct(Vec<(String, &'a str)>),
}

impl<'a> Nested<'a> {
    /// `None` unless the text is a JSON array or object.
    pub fn parse(text: &'a str) -> Option<Self> {
        match text.trim_start().as_bytes().first()? {
            b'[' => serde_json::from_str::<Vec<&RawValue>>(text)
                .ok()
                .map(|items| Self::List(items.into_iter().map(RawValue::get).collect())),
            b'{' => {
                let Members(members) = serde_json::from_str(text).ok()?;
                let named = members
                    .into_iter()
                    .map(|(name, value)| Some((string(name.get())?.into_owned(), value.get())));
                named.collect::<Option<_>>().map(Self::Struct)
            }
            _ => None,
        }
    }
}

/// Deeper values keep their JSON, so that no file can exhaust the stack.
const DEEPEST: usize = 32;

/// Appends the text that a JSON value has as a cell: nothing for null, a string without its quotes, and the rest as it is.
pub fn cell(json: &str, out: &mut String) {
    match json.as_bytes() {
        b"null" => {}
        [b'"', ..] => out.push_str(string(json).as_deref().unwrap_or(json)),
        // Writers differ in how they spell an exponent.
        [b'-' | b'0'..=b'9', ..] if json.contains(['e', 'E']) => match json.parse::<f64>() {
            Ok(number) if number.is_finite() => out.push_str(ryu::Buffer::new().format(number)),
            _ => out.push_str(json),
        },
        _ => out.push_str(json),
    }
}

/// Appends a cell's text without field names: `[a, b]` for a list, and for a struct its values in the order of their
/// names, as in `{aton, elm}`. One that holds nothing has no text. Any other cell is its own text.
pub fn flatten(text: &str, out: &mut String) {
    if !flattened(text, 0, out) {
        out.push_str(text);
    }
}

/// Returns false, and appends nothing, if the text is not nested.
fn flattened(text: &str, depth: usize, out: &mut String) -> bool {
    let (brackets, parts) = match Nested::parse(text).filter(|_| depth < DEEPEST) {
        None => return false,
        Some(Nested::List(items)) => (['[', ']'], items),
        Some(Nested::Struct(mut fields)) => {
            fields.sort();
            (['{', '}'], fields.into_iter().map(|(_, value)| value).collect())
        }
    };
    let start = out.len();
    let mut holds_something = false;
    let mut separator = "";
    out.push(brackets[0]);
    for part in parts {
        let before = out.len();
        out.push_str(separator);
        if !flattened(part, depth + 1, out) {
            cell(part, out);
        }
        let is_blank = out[before + separator.len()..].trim().is_empty();
        // JSON may leave out a field that Parquet has as null. A list keeps its gaps, which a vector must not lose.
        if is_blank && brackets[0] == '{' {
            out.truncate(before)
        } else {
            separator = ", "
        }
        holds_something |= !is_blank;
    }
    if holds_something {
        out.push(brackets[1])
    } else {
        out.truncate(start)
    }
    true
}

/// Calls `each` with the text of every item of a cell. A list within a list gives its own items. Besides JSON, a list
/// may be written as Python, NumPy or DuckDB print one in a CSV file. Any other cell is one item.
pub fn items(text: &str, each: &mut dyn FnMut(&str)) {
    fn within(json: &str, depth: usize, each: &mut dyn FnMut(&str)) {
        match Nested::parse(json).filter(|_| depth < DEEPEST) {
            Some(Nested::List(items)) => items.into_iter().for_each(|item| within(item, depth + 1, each)),
            _ if json.starts_with('"') && !json.contains('\\') => each(&json[1..json.len() - 1]),
            nested => {
                let mut text = String::new();
                if nested.is_some() {
                    flatten(json, &mut text)
                } else {
                    cell(json, &mut text)
                }
                each(&text);
            }
        }
    }
    match (Nested::parse(text), text.trim().strip_prefix('[').and_then(|rest| rest.strip_suffix(']'))) {
        (Some(Nested::List(items)), _) => items.into_iter().for_each(|item| within(item, 1, each)),
        (Some(Nested::Struct(_)), _) => within(text.trim(), 0, each),
        (None, Some(inside)) => printed_items(inside, each),
        (None, None) => each(text),
    }
}

/// The items of `'a', "b's", None` or `'a' 'b'` or `a, b`.
fn printed_items(mut rest: &str, each: &mut dyn FnMut(&str)) {
    loop {
        rest = rest.trim_start_matches(|c: char| c == ',' || c.is_whitespace());
        let mut characters = rest.chars();
        let mut item = String::new();
        match characters.next() {
            None => return,
            Some(quote @ ('\'' | '"')) => {
                while let Some(c) = characters.next().filter(|&c| c != quote) {
                    item.extend(if c == '\\' {
                        characters.next().map(|c| if "ntr".contains(c) { ' ' } else { c })
                    } else {
                        Some(c)
                    });
                }
                each(&item);
                rest = characters.as_str();
            }
            Some(_) => {
                let bare;
                (bare, rest) = rest.split_once(',').unwrap_or((rest, ""));
                each(if matches!(bare.trim(), "None" | "NULL" | "nan") { "" } else { bare });
            }
        }
    }
}

/// The JSON of the field `name`. Letter case only counts if several fields differ by it alone. The field of a list is
/// the list of its items' fields. `seen` is called with the name of every field.
pub fn field(json: &str, name: &str, seen: &mut dyn FnMut(&str)) -> Option<String> {
    fn of(fields: Vec<(String, &str)>, name: &str, seen: &mut dyn FnMut(&str)) -> Option<String> {
        fields.iter().for_each(|(name, _)| seen(name));
        let exact = fields.iter().find(|(own, _)| own == name);
        exact
            .or_else(|| fields.iter().find(|(own, _)| is_same_name(own, name)))
            .map(|(_, value)| (*value).to_owned())
    }
    match Nested::parse(json)? {
        Nested::Struct(fields) => of(fields, name, seen),
        Nested::List(items) => {
            let values = items.into_iter().filter_map(|item| {
                if let Nested::Struct(fields) = Nested::parse(item)? { of(fields, name, seen) } else { None }
            });
            Some(Vec::from_iter(values))
                .filter(|values| !values.is_empty())
                .map(|values| format!("[{}]", values.join(",")))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nested_value_has_one_text_without_names() {
        for (json, text) in [
            (r#"{"street": "elm", "city":"a\u00e9", "zip": null}"#, "{aé, elm}"),
            (r#"[1.0, null,1e-07, [], {"a": [true]}]"#, "[1.0, , 1e-7, , {[true]}]"),
            (r#"{"a": null, "b": [], "c": {"d": " "}}"#, ""),
            ("[]", ""),
            ("[not json]", "[not json]"),
        ] {
            let mut out = String::new();
            flatten(json, &mut out);
            assert_eq!(out, text);
        }
    }

    #[test]
    fn a_list_has_the_same_items_however_it_was_printed() {
        for list in [
            r#"["a, b", ["it's", null]]"#,
            r#"['a, b', "it's", None]"#,
            r"['a, b' 'it\'s']",
            "['a, b', it's, NULL]",
        ] {
            let mut found = Vec::new();
            items(list, &mut |item| found.extend((!item.is_empty()).then(|| item.to_owned())));
            assert_eq!(found, ["a, b", "it's"], "{list}");
        }
    }
}
