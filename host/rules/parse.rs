//! The grammar of a rule file.

use std::collections::HashSet;

use hyperblocker_kernels::measure::Scale;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::threshold::Threshold;

use super::ast::{
    BEST, DateOrder, DecimalMark, Expr, ExprKind, Function, Predicate, RANK, Rule, Span, Test, is_name_char,
};
use super::check;
use super::cursor::Cursor;
use super::source::Source;
use crate::base::error::{Error, Result};
use crate::base::ids::Side;
use crate::base::limits;
use crate::base::message::{closest, quoted};

const ONLY_NOT: &str = "`not` only goes before `missing(x)`; `x != y` holds for values that differ";

pub fn parse(source: &Source) -> Result<Vec<Rule>> {
    let spans = rule_spans(&source.text);
    if spans.is_empty() {
        let example = "same_name: t.name = s.name";
        return Err(Error::input(format!(
            "{}:1: there are no rules; write one such as `{example}`",
            source.name
        )));
    }
    if let Some(span) = spans.get(limits::RULES) {
        return Err(
            source.error(span, format!("more than {} rules; split them over several runs", limits::RULES))
        );
    }
    let mut names = HashSet::new();
    spans.into_iter().map(|span| rule(&mut Cursor::new(source, span), &mut names)).collect()
}

/// A measure with no threshold, which it is given only to be a predicate.
pub fn score(source: &Source, span: Span) -> Result<Predicate> {
    let cursor = &mut Cursor::new(source, span);
    let (start, name) = (cursor.next(), cursor.peek_word().to_lowercase());
    if MEASURES.iter().all(|measure| measure.name != name) {
        return Err(cursor.expected("a measure, as in `jaro_winkler(t.name, s.name)`"));
    }
    let (index, x, y) = measure(cursor, &name)?;
    if !cursor.rest().is_empty() {
        return Err(cursor.expected("nothing more, as a score has no threshold"));
    }
    let comparison = if MEASURES[index].scale.rises() { ">= 1" } else { "<= 1" }.to_owned();
    let test = Test::Measure { index, threshold: Threshold::new(1, 1, false), comparison };
    let predicate = Predicate { test, x, y, span: start..cursor.at };
    check::predicate(source, &predicate).map(|()| predicate)
}

/// Whether a rule's text starts with a name and a colon.
pub fn is_named(rule: &str) -> bool {
    rule.trim_start().trim_start_matches(is_rule_name_char).trim_start().starts_with(':')
}

fn is_rule_name_char(c: char) -> bool {
    is_name_char(c) || c == '-' || c == '.'
}

/// A line indented further than the first rule continues the rule before it.
fn rule_spans(text: &str) -> Vec<Span> {
    let (mut spans, mut margin, mut at) = (Vec::<Span>::new(), None, 0);
    for line in text.split_inclusive('\n') {
        let content = line.trim_start();
        let indent = line.len() - content.len();
        if !content.is_empty() && !content.starts_with('#') {
            let margin = *margin.get_or_insert(indent);
            match spans.last_mut() {
                Some(span) if indent > margin => span.end = at + line.len(),
                _ => spans.push(at + indent..at + line.len()),
            }
        }
        at += line.len();
    }
    spans
}

fn rule<'a>(cursor: &mut Cursor<'a>, names: &mut HashSet<&'a str>) -> Result<Rule> {
    let source = cursor.source;
    let (name, span) = cursor.take(is_rule_name_char);
    if name.is_empty() || !cursor.eat(":") {
        let message = if name.eq_ignore_ascii_case("and") {
            "indent this line to continue the rule above"
        } else {
            "a rule starts with a one-word name and a colon, as in `same_name: t.name = s.name`"
        };
        return Err(source.error(&span, message));
    }
    if !names.insert(name) {
        return Err(
            source.error(&span, format!("there is already a rule named {}; rename one", quoted(name)))
        );
    }
    let mut predicates = vec![predicate(cursor)?];
    while !cursor.rest().is_empty() {
        let word = cursor.peek_word();
        if word.eq_ignore_ascii_case("or") {
            let message = "there is no `or`; write each alternative as a rule of its own";
            return Err(source.error(&cursor.take(is_name_char).1, message));
        }
        if !word.eq_ignore_ascii_case("and") {
            return Err(cursor.expected("`and`, or a new rule on a line that is not indented"));
        }
        cursor.take(is_name_char);
        if predicates.len() == limits::PREDICATES {
            return Err(
                source.error(&span, format!("more than {} predicates; shorten the rule", limits::PREDICATES))
            );
        }
        predicates.push(predicate(cursor)?);
    }
    Ok(Rule { name: name.to_owned(), predicates })
}

fn predicate(cursor: &mut Cursor) -> Result<Predicate> {
    let (start, word) = (cursor.next(), cursor.peek_word().to_lowercase());
    let (test, x, y) = if word == "missing" || word == "not" {
        let span = cursor.take(is_name_char).1;
        if word == "not" && !cursor.take(is_name_char).0.eq_ignore_ascii_case("missing") {
            return Err(cursor.source.error(&span, ONLY_NOT));
        }
        cursor.expect("(", "after `missing`")?;
        let x = operand(cursor, 0)?;
        cursor.expect(")", "after the operand")?;
        (if word == "not" { Test::Present } else { Test::Missing }, x.clone(), x)
    } else if word == BEST {
        best(cursor)?
    } else if word == RANK || MEASURES.iter().any(|measure| measure.name == word) {
        similarity(cursor, &word)?
    } else {
        let x = operand(cursor, 0)?;
        let test = match cursor.take(is_comparison_char) {
            ("=", _) => Test::Equal,
            ("!=", _) => Test::NotEqual,
            (operator @ ("<" | "<=" | ">" | ">="), _) => {
                Test::Order { is_reversed: operator.starts_with('>'), is_strict: operator.len() == 1 }
            }
            ("", _) => {
                let hint = "`=`, `!=`, `<`, `<=`, `>` or `>=` (a column name with spaces or signs goes in double quotes)";
                return Err(cursor.expected(hint));
            }
            (_, span) => {
                let message = "compare values with `=`, `!=`, `<`, `<=`, `>` or `>=`";
                return Err(cursor.source.error(&span, message));
            }
        };
        (test, x, operand(cursor, 0)?)
    };
    let predicate = Predicate { test, x, y, span: start..cursor.at };
    check::predicate(cursor.source, &predicate)?;
    Ok(predicate)
}

fn is_comparison_char(c: char) -> bool {
    matches!(c, '<' | '>' | '=' | '!' | '≤' | '≥' | '≠')
}

fn is_numeral_char(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '.' | '-' | '+' | '%')
}

fn similarity(cursor: &mut Cursor, name: &str) -> Result<(Test, Expr, Expr)> {
    let (index, x, y) = measure(cursor, name)?;
    let (threshold, comparison) =
        bound(cursor, name, if name == RANK { Scale::Steps } else { MEASURES[index].scale })?;
    let test = match name {
        RANK => Test::Nearest { index, threshold, comparison },
        _ => Test::Measure { index, threshold, comparison },
    };
    Ok((test, x, y))
}

fn best(cursor: &mut Cursor) -> Result<(Test, Expr, Expr)> {
    cursor.take(is_name_char);
    cursor.expect("(", &format!("after `{BEST}`"))?;
    cursor.next();
    let name = cursor.rest().split(|c| !is_name_char(c)).next().unwrap_or_default().to_lowercase();
    if MEASURES.iter().all(|measure| measure.name != name) {
        return Err(cursor.expected("a measure, as in `best(levenshtein(t.name, s.name)) <= 1`"));
    }
    let (index, x, y) = measure(cursor, &name)?;
    cursor.expect(")", "after the measure, which takes no threshold here")?;
    let (threshold, comparison) = bound(cursor, BEST, Scale::Steps)?;
    Ok((Test::Best { index, threshold, comparison }, x, y))
}

/// A measure's index and its operands.
fn measure(cursor: &mut Cursor, name: &str) -> Result<(usize, Expr, Expr)> {
    cursor.take(is_name_char);
    cursor.expect("(", &format!("after `{name}`"))?;
    let x = operand(cursor, 0)?;
    cursor.expect(",", &format!("and a second operand of `{name}`"))?;
    let y = operand(cursor, 0)?;
    cursor.expect(")", "after the second operand")?;
    Ok((check::measure(cursor.source, name, &x, &y)?, x, y))
}

/// A threshold, and the comparison as it was written.
fn bound(cursor: &mut Cursor, name: &str, scale: Scale) -> Result<(Threshold, String)> {
    let (operator, operator_span) = cursor.take(is_comparison_char);
    let wanted = if scale.rises() { ">" } else { "<" };
    if operator.is_empty() {
        return Err(cursor.expected(&format!("`{wanted}=` and a threshold")));
    }
    if operator.strip_suffix('=').unwrap_or(operator) != wanted {
        return Err(cursor
            .source
            .error(&operator_span, format!("compare `{name}` with `{wanted}=` or `{wanted}`")));
    }
    let (numeral, span) = cursor.take(|c| is_numeral_char(c) || c == ',');
    if numeral.is_empty() {
        return Err(cursor.expected("a threshold"));
    }
    let threshold = check::threshold(name, scale, numeral, operator == wanted)
        .map_err(|message| cursor.source.error(&span, message))?;
    Ok((threshold, format!("{operator} {numeral}")))
}

fn operand(cursor: &mut Cursor, depth: usize) -> Result<Expr> {
    let (source, start) = (cursor.source, cursor.next());
    let kind = if let Some(text) = cursor.quoted_text('\'')? {
        ExprKind::Constant(text)
    } else if cursor.rest().starts_with(|c: char| c.is_ascii_digit() || c == '-') {
        let (numeral, span) = cursor.take(is_numeral_char);
        if numeral.parse::<f64>().is_err() {
            return Err(source.error(&span, "a constant goes in single quotes"));
        }
        ExprKind::Constant(numeral.to_owned())
    } else {
        let (word, span) = cursor.take(is_name_char);
        if word.is_empty() {
            return Err(
                cursor.expected("a column such as `t.name`, a function, or a constant in single quotes")
            );
        }
        if cursor.eat("(") {
            call(cursor, word, &span, depth)?
        } else if matches!(word, "t" | "T" | "s" | "S") && cursor.eat(".") {
            let (name, mut fields) = (name(cursor, "a column name")?, Vec::new());
            while cursor.eat(".") {
                fields.push(self::name(cursor, "the name of a field")?);
                if fields.len() > limits::NESTING {
                    return Err(source.error(
                        &span,
                        format!("more than {} fields inside one another; use fewer", limits::NESTING),
                    ));
                }
            }
            ExprKind::Column {
                side: if word.eq_ignore_ascii_case("s") { Side::Right } else { Side::Left },
                name,
                fields,
            }
        } else if cursor.eat(".") {
            return Err(source.error(&span, "the rows are `t` (left table) and `s` (right table)"));
        } else if word.eq_ignore_ascii_case("not") {
            return Err(source.error(&span, ONLY_NOT));
        } else {
            let message =
                format!("write `t.{word}` or `s.{word}` for a column, or `'{word}'` for a constant");
            return Err(source.error(&span, message));
        }
    };
    Ok(Expr { kind, span: start..cursor.at })
}

fn name(cursor: &mut Cursor, what: &str) -> Result<String> {
    match cursor.quoted_text('"')? {
        Some(name) => Ok(name),
        None if cursor.peek_word().is_empty() => Err(cursor.expected(what)),
        None => Ok(cursor.take(is_name_char).0.to_owned()),
    }
}

/// A setting in single quotes, after its comma. `example` shows the whole call.
fn quoted_setting(cursor: &mut Cursor, example: &str) -> Result<Expr> {
    let wanted = format!("a text in single quotes, as in `{example}`");
    cursor.expect(",", &format!("and {wanted}"))?;
    let start = cursor.next();
    let text = cursor.quoted_text('\'')?.ok_or_else(|| cursor.expected(&wanted))?;
    Ok(Expr { kind: ExprKind::Constant(text), span: start..cursor.at })
}

fn call(cursor: &mut Cursor, name: &str, span: &Span, depth: usize) -> Result<ExprKind> {
    let source = cursor.source;
    let Some(mut function) = Function::ALL.into_iter().find(|f| f.name().eq_ignore_ascii_case(name)) else {
        return Err(source.error(span, unknown_function(name)));
    };
    if depth == limits::NESTING {
        return Err(source
            .error(span, format!("more than {} functions inside one another; use fewer", limits::NESTING)));
    }
    let mut arguments = vec![operand(cursor, depth + 1)?];
    match &mut function {
        Function::Concat => {
            while cursor.eat(",") {
                arguments.push(operand(cursor, depth + 1)?);
            }
        }
        Function::Prefix(n) | Function::Suffix(n) | Function::Qgrams(n) => {
            cursor.expect(",", &format!("and a number of characters, as in `{name}(t.name, 3)`"))?;
            let (numeral, span) = cursor.take(is_numeral_char);
            let count = numeral.parse().ok().filter(|&count| count > 0);
            *n = count
                .ok_or_else(|| source.error(&span, "the number of characters is a whole number from 1"))?;
        }
        Function::Number(mark) => {
            *mark = setting(cursor, &[(".", DecimalMark::Point), (",", DecimalMark::Comma)])?
        }
        Function::Point => {
            cursor.expect(",", "and a longitude, as in `point(t.lat, t.lon)`")?;
            arguments.push(operand(cursor, depth + 1)?);
        }
        Function::Word(n) => {
            cursor.expect(",", "and a word's place, as in `word(t.name, 1)`")?;
            let (numeral, span) = cursor.take(is_numeral_char);
            let place = numeral.parse().ok().filter(|&place| place != 0);
            *n = place.ok_or_else(|| {
                source.error(&span, "a word's place is a whole number from 1, or from -1 for the last")
            })?;
        }
        Function::Items if cursor.rest().starts_with(',') => {
            arguments.push(quoted_setting(cursor, "items(t.phones, ';')")?)
        }
        Function::Extract => arguments.push(quoted_setting(cursor, "extract(t.address, '[0-9]+')")?),
        Function::Lookup => arguments.push(quoted_setting(cursor, "lookup(t.name, 'aliases.csv')")?),
        Function::Replace => {
            for _ in 0..2 {
                arguments.push(quoted_setting(cursor, "replace(t.name, ' & ', ' and ')")?);
            }
        }
        Function::Without => {
            while arguments.len() == 1 || cursor.rest().starts_with(',') {
                arguments.push(quoted_setting(cursor, "without(t.name, 'ltd', 'inc')")?);
            }
        }
        Function::Date(order) | Function::Timestamp(order) => {
            *order = setting(
                cursor,
                &[("dmy", DateOrder::Dmy), ("mdy", DateOrder::Mdy), ("ymd", DateOrder::Ymd)],
            )?;
        }
        _ => {}
    }
    cursor.expect(")", &format!("to close `{name}(`"))?;
    check::call(source, function, &arguments)?;
    Ok(ExprKind::Call(function, arguments))
}

/// An optional last argument that is one of `choices`, in single quotes.
fn setting<T: Copy>(cursor: &mut Cursor, choices: &[(&str, T)]) -> Result<Option<T>> {
    if !cursor.eat(",") {
        return Ok(None);
    }
    let start = cursor.next();
    let text = cursor.quoted_text('\'')?.unwrap_or_default();
    match choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&text)) {
        Some(&(_, choice)) => Ok(Some(choice)),
        None => {
            let names: Vec<_> = choices.iter().map(|(name, _)| format!("'{name}'")).collect();
            Err(cursor.source.error(&(start..cursor.at), format!("expected {}", names.join(" or "))))
        }
    }
}

fn unknown_function(name: &str) -> String {
    let predicates = || MEASURES.iter().map(|measure| measure.name).chain(["missing", RANK, BEST]);
    let all =
        || predicates().chain(Function::ALL.map(Function::name)).collect::<std::collections::BTreeSet<_>>();
    if predicates().any(|known| known.eq_ignore_ascii_case(name)) {
        format!("{} is a predicate, not a value; join predicates with `and`", quoted(name))
    } else if let Some(meant) = closest(name, all()) {
        format!("unknown function {}; did you mean `{meant}`?", quoted(name))
    } else {
        format!("unknown function {}; there are {}", quoted(name), Vec::from_iter(all()).join(", "))
    }
}
