//! The grammar of a rule file.

use std::collections::HashSet;

use hyperblocker_kernels::measure::Scale;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::threshold::Threshold;

use super::ast::{BEST, Expr, ExprKind, Predicate, RANK, Rule, Span, Test, is_name_char};
use super::check;
use super::cursor::Cursor;
use super::source::Source;
use crate::base::error::{Error, Result};
use crate::base::ids::Side;
use crate::base::limits;
use crate::base::message::{closest, quoted};
use crate::values::function::{Body, Call, Function, Parameter, Setting};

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

/// Parses the measure that orders pairs. It has no threshold, and is given a dummy one so that it can be a predicate.
pub fn score(source: &Source, span: Span) -> Result<Predicate> {
    let cursor = &mut Cursor::new(source, span);
    let start = cursor.next();
    let name = cursor.peek_word().to_lowercase();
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
    let mut spans = Vec::<Span>::new();
    let mut margin = None;
    let mut at = 0;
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
    let start = cursor.next();
    let word = cursor.peek_word().to_lowercase();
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
    let source = cursor.source;
    let start = cursor.next();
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
            let name = name(cursor, "a column name")?;
            let mut fields = Vec::new();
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

fn call(cursor: &mut Cursor, name: &str, span: &Span, depth: usize) -> Result<ExprKind> {
    let source = cursor.source;
    let function = Function::named(name).ok_or_else(|| source.error(span, unknown_function(name)))?;
    if depth == limits::NESTING {
        return Err(source
            .error(span, format!("more than {} functions inside one another; use fewer", limits::NESTING)));
    }
    let example = function.0.example;
    let mut call = Call { function, settings: Vec::new() };
    let mut operands = vec![operand(cursor, depth + 1)?];
    if let Body::Point = call.body() {
        cursor.expect(",", &format!("and a longitude, as in `{example}`"))?;
        operands.push(operand(cursor, depth + 1)?);
    }
    while matches!(call.body(), Body::Concat) && cursor.eat(",") {
        operands.push(operand(cursor, depth + 1)?);
    }
    for &parameter in function.0.parameters {
        let has_more = |cursor: &Cursor| cursor.rest().starts_with(',');
        if has_more(cursor) || !matches!(parameter, Parameter::Choice(_) | Parameter::Separator) {
            call.settings.push(setting(cursor, parameter, &call)?);
        }
        while has_more(cursor) && matches!(parameter, Parameter::Phrases) {
            call.settings.push(setting(cursor, parameter, &call)?);
        }
    }
    cursor.expect(")", &format!("to close `{name}(`"))?;
    check::call(source, &call, &operands)?;
    Ok(ExprKind::Call(call, operands))
}

/// A comma, and the next setting of `call`.
fn setting(cursor: &mut Cursor, parameter: Parameter, call: &Call) -> Result<Setting> {
    let wanted = match parameter {
        Parameter::Length => "a number of characters",
        Parameter::Place => "a word's place",
        _ => "a text in single quotes",
    };
    let wanted = format!("{wanted}, as in `{}`", call.function.0.example);
    cursor.expect(",", &format!("and {wanted}"))?;
    let start = cursor.next();
    let setting = match parameter {
        Parameter::Length => match cursor.take(is_numeral_char).0.parse::<u32>() {
            Ok(length @ 1..) => Ok(Setting::Integer(length.into())),
            _ => Err("the number of characters is a whole number from 1".to_owned()),
        },
        Parameter::Place => match cursor.take(is_numeral_char).0.parse::<i32>() {
            Ok(place) if place != 0 => Ok(Setting::Integer(place.into())),
            _ => Err("a word's place is a whole number from 1, or from -1 for the last".to_owned()),
        },
        Parameter::Choice(names) => {
            let text = cursor.quoted_text('\'')?.unwrap_or_default().to_ascii_lowercase();
            let all = || Vec::from_iter(names.iter().map(|name| format!("'{name}'"))).join(" or ");
            if names.contains(&&*text) { Ok(Setting::Text(text)) } else { Err(format!("expected {}", all())) }
        }
        _ => {
            let text = cursor.quoted_text('\'')?.ok_or_else(|| cursor.expected(&wanted))?;
            check::setting(parameter, &text, &call.settings).map(|()| Setting::Text(text))
        }
    };
    setting.map_err(|message| cursor.source.error(&(start..cursor.at), message))
}

fn unknown_function(name: &str) -> String {
    let predicates = || MEASURES.iter().map(|measure| measure.name).chain(["missing", RANK, BEST]);
    let all =
        || predicates().chain(Function::all().map(Function::name)).collect::<std::collections::BTreeSet<_>>();
    if predicates().any(|known| known.eq_ignore_ascii_case(name)) {
        format!("{} is a predicate, not a value; join predicates with `and`", quoted(name))
    } else if let Some(meant) = closest(name, all()) {
        format!("unknown function {}; did you mean `{meant}`?", quoted(name))
    } else {
        format!("unknown function {}; there are {}", quoted(name), Vec::from_iter(all()).join(", "))
    }
}
