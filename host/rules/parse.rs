//! Reads a rule file's statements: rules, and the names that `let` defines for them.

use std::collections::HashSet;

use super::ast::{Predicate, Rule, Span, Test, is_name_char};
use super::choices;
use super::cursor::Cursor;
use super::names::{Definition, Names, Phrase, RESERVED};
use super::source::Source;
use super::syntax::{self, Node};
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::message::{grouped, quoted};

/// An `or` with a sum in it is multiplied out, so that the sum can have indexes of its own, up to this many alternatives.
const ALTERNATIVES_FOR_SUMS: usize = 16;

#[derive(Default)]
struct Statements {
    definitions: Vec<Definition>,
    rules: Vec<WrittenRule>,
}

struct WrittenRule {
    name: String,
    span: Span,
    body: Node,
    /// The number of definitions above it.
    visible: usize,
}

pub fn parse(source: &Source) -> Result<Vec<Rule>> {
    let Statements { definitions, rules } = statements(source, &source.text)?;
    let names = Names::new(source, &definitions)?;
    if rules.is_empty() {
        let example = "same_name: t.name = s.name";
        return Err(Error::input(format!(
            "{}:1: there are no rules; write one such as `{example}`",
            source.name
        )));
    }
    rules.iter().map(|written| rule(&names, written)).collect()
}

/// Parses the measure or the sum that orders pairs. It may use the names in the text before it.
pub fn score(source: &Source, span: Span) -> Result<Predicate> {
    let definitions = statements(source, &source.text[..span.start])?.definitions;
    let names = Names::new(source, &definitions)?;
    let node = syntax::parse(&mut Cursor::new(source, span))?;
    names.check(&node, definitions.len(), &[])?;
    let score = names.score(&Phrase::root(&node, definitions.len()), "jaro_winkler(t.name, s.name)")?;
    Ok(choices::scored(Vec::new(), score))
}

/// Whether a statement starts with `let` and a name. A rule may itself be named `let`.
pub fn is_definition(statement: &str) -> bool {
    let mut words = statement.split_whitespace();
    words.next().is_some_and(|word| word.eq_ignore_ascii_case("let")) && !is_named(statement)
}

/// Whether a rule file defines any name.
pub fn has_definitions(text: &str) -> bool {
    statement_spans(text).into_iter().any(|span| is_definition(&text[span]))
}

/// Whether a rule's text starts with a name and a colon.
pub fn is_named(rule: &str) -> bool {
    rule.trim_start().trim_start_matches(is_rule_name_char).trim_start().starts_with(':')
}

fn is_rule_name_char(c: char) -> bool {
    is_name_char(c) || c == '-' || c == '.'
}

/// A line that is indented further than the first, or that starts with `)`, continues the statement before it.
fn statement_spans(text: &str) -> Vec<Span> {
    let mut spans = Vec::<Span>::new();
    let mut margin = None;
    let mut at = 0;
    for line in text.split_inclusive('\n') {
        let content = line.trim_start();
        let indent = line.len() - content.len();
        if !content.is_empty() && !content.starts_with('#') {
            let margin = *margin.get_or_insert(indent);
            match spans.last_mut() {
                Some(span) if indent > margin || content.starts_with(')') => span.end = at + line.len(),
                _ => spans.push(at + indent..at + line.len()),
            }
        }
        at += line.len();
    }
    spans
}

/// `text` is the start of the source's.
fn statements(source: &Source, text: &str) -> Result<Statements> {
    let mut all = Statements::default();
    let mut rule_names = HashSet::new();
    for span in statement_spans(text) {
        let cursor = &mut Cursor::new(source, span.clone());
        if is_definition(&text[span.clone()]) {
            all.definitions.push(definition(cursor)?);
            continue;
        }
        if all.rules.len() == limits::RULES {
            return Err(source
                .error(&span, format!("more than {} rules; split them over several runs", limits::RULES)));
        }
        let (name, span) = cursor.take(is_rule_name_char);
        if name.is_empty() || !cursor.eat(":") {
            let continues =
                ["and", "or", "-"].iter().any(|word| name.eq_ignore_ascii_case(word)) || cursor.eat("+");
            let message = match continues {
                true => "indent this line to continue the rule above",
                false => "a rule starts with a one-word name and a colon, as in `same_name: t.name = s.name`",
            };
            return Err(source.error(&span, message));
        }
        if !rule_names.insert(name) {
            return Err(
                source.error(&span, format!("there is already a rule named {}; rename one", quoted(name)))
            );
        }
        let visible = all.definitions.len();
        all.rules.push(WrittenRule { name: name.to_owned(), span, body: syntax::parse(cursor)?, visible });
    }
    Ok(all)
}

fn definition(cursor: &mut Cursor) -> Result<Definition> {
    cursor.eat_word("let");
    let (name, span) = new_name(cursor)?;
    let mut parameters = Vec::new();
    if cursor.eat("(") {
        while !cursor.rest().starts_with(')') && (parameters.is_empty() || cursor.eat(",")) {
            let (parameter, span) = new_name(cursor)?;
            if parameters.contains(&parameter.to_lowercase()) {
                return Err(cursor.source.error(&span, "two parameters have this name; rename one"));
            }
            if parameters.len() == limits::NESTING {
                return Err(cursor
                    .source
                    .error(&span, format!("more than {} parameters; use fewer", limits::NESTING)));
            }
            parameters.push(parameter.to_lowercase());
        }
        cursor.expect(")", "after the parameters")?;
    }
    cursor.expect("=", "and what the name stands for, as in `let clean(x) = alnum(x)`")?;
    Ok(Definition { name, span, parameters, body: syntax::parse(cursor)? })
}

fn new_name(cursor: &mut Cursor) -> Result<(String, Span)> {
    if cursor.peek_word().chars().next().is_none_or(|first| first.is_ascii_digit()) {
        return Err(
            cursor.expected("a name that starts with a letter, as in `let same_city = t.city = s.city`")
        );
    }
    let (name, span) = cursor.take(is_name_char);
    if RESERVED.iter().any(|word| name.eq_ignore_ascii_case(word)) {
        return Err(cursor
            .source
            .error(&span, format!("{} has a meaning of its own; choose another name", quoted(name))));
    }
    Ok((name.to_owned(), span))
}

fn rule<'a>(names: &Names<'a>, WrittenRule { name, span, body, visible }: &'a WrittenRule) -> Result<Rule> {
    let too_many = |most: usize, what: &str| {
        names.source.error(span, format!("more than {} {what}; shorten the rule", grouped(most as u64)))
    };
    names.check(body, *visible, &[])?;
    let condition = names.condition(&Phrase::root(body, *visible))?;
    if condition.leaves().len() > limits::NESTED_PREDICATES {
        return Err(too_many(limits::NESTED_PREDICATES, "predicates in all"));
    }
    let written =
        if matches!(condition.test, Test::Either) { condition.parts.to_vec() } else { vec![condition] };
    let mut alternatives = Vec::new();
    for condition in written {
        let is_best = |test: &Test| matches!(test, Test::Best { .. } | Test::BestOf { .. });
        let is_sum = |test: &Test| matches!(test, Test::Sum { .. });
        // A `best` is judged among all the pairs that an `or` beside it leaves, so that `or` stays whole.
        let all = (!condition.has(&is_best))
            .then(|| multiplied(&condition, &is_sum, ALTERNATIVES_FOR_SUMS))
            .flatten()
            .or_else(|| multiplied(&condition, &is_best, limits::ALTERNATIVES))
            .ok_or_else(|| too_many(limits::ALTERNATIVES, "alternatives with `best`"))?;
        names.spend((all.len() - 1) * condition.leaves().len(), span)?;
        if all.iter().any(|predicates| predicates.len() > limits::PREDICATES) {
            return Err(too_many(limits::PREDICATES, "predicates"));
        }
        alternatives.extend(all.into_iter().map(choices::scoped));
    }
    Ok(Rule { name: name.clone(), alternatives })
}

/// A condition as an `or` of conjunctions, where each `or` that has a `wanted` test in it is multiplied out. `None` if that
/// gives over `most`.
fn multiplied(
    condition: &Predicate,
    wanted: &impl Fn(&Test) -> bool,
    most: usize,
) -> Option<Vec<Vec<Predicate>>> {
    let mut all = Vec::new();
    match condition.test {
        Test::All if most > 0 => {
            all.push(Vec::new());
            for part in condition.parts.iter() {
                match &multiplied(part, wanted, most / all.len())?[..] {
                    [only] => all.iter_mut().for_each(|ours| ours.extend_from_slice(only)),
                    theirs => {
                        all = all
                            .iter()
                            .flat_map(|ours| theirs.iter().map(move |more| [&ours[..], more].concat()))
                            .collect()
                    }
                }
            }
        }
        Test::Either if condition.has(wanted) => {
            for part in condition.parts.iter() {
                all.extend(multiplied(part, wanted, most - all.len())?);
            }
        }
        _ => all.push(vec![condition.clone()]),
    }
    (all.len() <= most).then_some(all)
}
