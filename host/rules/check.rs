//! The checks that go beyond the grammar: operands must have the right type, and thresholds must be in range.

use hyperblocker_kernels::measure::{Description, Input, Scale};
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::threshold::Threshold;

use super::ast::{Expr, ExprKind, Predicate, RANK, Test, Type};
use super::source::Source;
use crate::base::error::Result;
use crate::base::limits::THRESHOLD_DIGITS;
use crate::values::function::{Body, Call, Parameter, Setting};
use crate::values::text::ITEMS;
use crate::values::{pattern, phone};

pub fn call(source: &Source, call: &Call, operands: &[Expr]) -> Result<()> {
    let name = call.function.name();
    let is_frequency = matches!(call.body(), Body::Frequency);
    let is_any = matches!(call.body(), Body::Any);
    for operand in operands {
        let complaint = match operand.type_of() {
            _ if (is_any || matches!(call.body(), Body::Vector)) && !operand.choices().is_empty() => {
                format!("`{name}` takes no `any`; give it the cell itself")
            }
            _ if is_any && operand.side().is_none() => {
                "`any` takes a column; to allow several constants, join comparisons with `or`".to_owned()
            }
            Type::Items if is_any && call.settings.is_empty() => continue,
            _ if operand.gram().is_some() => {
                format!("`{name}` takes text, not grams; write `qgrams({name}(…), n)`")
            }
            Type::Vector => format!("`{name}` takes text; compare vectors with `cosine`"),
            Type::Items if !call.maps_text() && !is_frequency => {
                format!("`{name}` takes one text, and not items; write `any` in place of `items`")
            }
            Type::Point if !is_frequency => format!("`{name}` takes text; compare places with `distance_km`"),
            _ => continue,
        };
        return Err(source.error(&operand.span, complaint));
    }
    let mut sides = operands.iter().filter_map(|operand| Some((operand.side()?, operand)));
    let first = sides.next().map(|(side, _)| side);
    match sides.find(|&(side, _)| Some(side) != first) {
        Some((_, other)) => {
            Err(source.error(&other.span, "an operand reads one row; use only `t` or only `s` in it"))
        }
        None => Ok(()),
    }
}

/// Checks a setting that is given as text. `earlier` are the call's settings before it.
pub fn setting(parameter: Parameter, text: &str, earlier: &[Setting]) -> Result<(), String> {
    match (parameter, earlier.last()) {
        (Parameter::Region, _) => phone::region(text).map(drop),
        (Parameter::Pattern, _) => pattern::compile(text, false).map(drop),
        (Parameter::Replacement, Some(pattern)) => {
            pattern::check_groups(&pattern::compile(pattern.text(), false)?, text)
        }
        (Parameter::Separator | Parameter::File, _) if text.is_empty() => {
            Err("this is empty; fill it in".to_owned())
        }
        (Parameter::Phrases, _) if !text.contains(char::is_alphanumeric) => {
            Err("this text has no letters or digits; leave it out, since punctuation is dropped in any case"
                .to_owned())
        }
        _ => Ok(()),
    }
}

fn has_order(expr: &Expr) -> bool {
    matches!(expr.type_of(), Type::Number | Type::Date | Type::Timestamp) || expr.constant().is_some()
}

fn shingle_size(expr: &Expr) -> Option<i64> {
    let ExprKind::Call(call, _) = &expr.kind else { return None };
    (call.function.name() == "shingles").then(|| call.settings[0].integer())
}

pub fn predicate(source: &Source, predicate: &Predicate) -> Result<()> {
    let (x, y) = (&predicate.x, &predicate.y);
    if x.side().is_none() && y.side().is_none() {
        return Err(source.error(&predicate.span, "this predicate reads no column; name one, as in `t.name`"));
    }
    let is_constant = |expr: &Expr| matches!(expr.kind, ExprKind::Constant(_));
    if let (Test::Rarity, Some(constant)) =
        (&predicate.test, [x, y].into_iter().find(|expr| expr.side().is_none()))
    {
        return Err(
            source.error(&constant.span, "`rarity` counts the values of two columns; give it no constant")
        );
    }
    if let Some((measure, name)) = predicate.test.measure().zip(predicate.test.name())
        && let Some(choice) = [x, y].into_iter().flat_map(Expr::choices).next()
        && measure.input == Input::Weighted
    {
        let message = format!(
            "`{name}` weighs the tokens of whole cells, and takes no `any`; use `items`, or a measure such as `cosine`"
        );
        return Err(source.error(&choice.span, message));
    }
    if let [Some(ours), Some(theirs)] = [x, y].map(shingle_size)
        && ours != theirs
    {
        return Err(source.error(
            &y.span,
            format!("runs of {ours} and of {theirs} words cannot be compared; use one size"),
        ));
    }
    let compares_values = matches!(predicate.test, Test::Equal | Test::NotEqual | Test::Rarity);
    if compares_values && [x, y].iter().any(|expr| expr.type_of() == Type::Grams) {
        return Err(
            source.error(&predicate.span, "compare sets with a set measure, such as `jaccard(x, y) >= 1`")
        );
    }
    if compares_values && [x, y].iter().any(|expr| expr.type_of() == Type::Vector) {
        return Err(source.error(&predicate.span, "compare vectors with `cosine(x, y) >= 1`"));
    }
    if let Some((measure, name)) = predicate.test.measure().zip(predicate.test.name())
        && measure.input == Input::Weighted
        && x.side().zip(y.side()).is_none_or(|(x, y)| x == y)
    {
        let message =
            format!("`{name}` takes its weights from two columns; give it one of `t` and one of `s`");
        return Err(source.error(&predicate.span, message));
    }
    if matches!(predicate.test, Test::Nearest { .. } | Test::Best { .. })
        && x.side().zip(y.side()).is_none_or(|(x, y)| x == y)
    {
        return Err(source.error(
            &predicate.span,
            "this ranks the rows of one side for each row of the other; give it one operand of `t` and one of `s`",
        ));
    }
    if let (Test::Order { .. }, Some(misfit)) =
        (&predicate.test, [x, y].into_iter().find(|expr| !has_order(expr)))
    {
        return Err(source.error(&misfit.span, "only numbers, dates and timestamps have an order; wrap this in `number()`, `date()` or `timestamp()`"));
    }
    if let Some(constant) = [(x, y), (y, x)]
        .into_iter()
        .find_map(|(a, b)| Some(a).filter(|_| is_constant(a) && b.type_of() == Type::Point))
    {
        return Err(source.error(&constant.span, "write a place as `point(51.5, -0.12)`"));
    }
    let is_text_measure = predicate.test.measure().is_some_and(|measure| measure.input != Input::Scalar);
    let comparable = x.type_of() == y.type_of()
        || is_constant(x)
        || is_constant(y)
        || (is_text_measure && x.type_of() != Type::Grams && y.type_of() != Type::Grams);
    if !comparable {
        let typed = if x.type_of() == Type::Text { y } else { x };
        let ExprKind::Call(call, _) = &typed.kind else { return Ok(()) };
        let function = if typed.type_of() == Type::Items && !matches!(call.body(), Body::Split(_)) {
            "items"
        } else {
            call.function.name()
        };
        let or_any = if typed.type_of() == Type::Items {
            ", or write `any` in place of `items` for one item"
        } else {
            ""
        };
        let message = format!("these operands are of different kinds; apply `{function}` to both{or_any}");
        return Err(source.error(&predicate.span, message));
    }
    match (x.gram(), y.gram()) {
        (Some(p), Some(q)) if p != q => Err(source
            .error(&y.span, format!("grams of {p} and of {q} characters cannot be compared; use one size"))),
        (Some(_), None) | (None, Some(_)) if predicate.gram() == ITEMS => {
            Err(source
                .error(&predicate.span, "these operands are of different kinds; apply `qgrams` to both"))
        }
        _ => Ok(()),
    }
}

/// The measure that `name` stands for with these operands. `rank` stands for any that has a search.
pub fn measure(source: &Source, name: &str, x: &Expr, y: &Expr) -> Result<usize> {
    let mut complaint = None;
    let is_meant =
        |measure: &Description| measure.name == name || (name == RANK && !measure.search.is_empty());
    for (index, measure) in MEASURES.iter().enumerate().filter(|(_, measure)| is_meant(measure)) {
        let Some(misfit) = [x, y].into_iter().find(|expr| !takes(measure, expr)) else {
            return Ok(index);
        };
        let wanted = match measure.input {
            _ if name == RANK && [x, y].iter().any(|expr| expr.type_of() == Type::Vector) => {
                "compares two texts or two vectors; wrap both operands in `vector()`, or neither"
            }
            _ if [x, y].iter().any(|expr| expr.type_of() == Type::Vector) => {
                "cannot compare these; vectors go in `cosine(vector(x), vector(y))`"
            }
            _ if measure.input != Input::Point && misfit.type_of() == Type::Point => {
                "cannot compare places; they go in `distance_km`"
            }
            Input::Point => "compares places, as in `distance_km(point(t.lat, t.lon), point(s.lat, s.lon))`",
            Input::Scalar if !measure.takes_times => "compares numbers; wrap this in `number()`",
            Input::Text if misfit.type_of() == Type::Items => {
                "compares one text with one, not items; to compare each item, write `any` in place of `items`"
            }
            Input::Text => {
                "compares text, not sets; use a set measure such as `jaccard`, or leave out `qgrams`"
            }
            Input::Set | Input::Bag | Input::Weighted => "compares words or q-grams",
            Input::Vector => "compares vectors; wrap this in `vector()`",
            Input::Scalar => {
                "compares numbers, dates or timestamps; wrap this in `number()`, `date()` or `timestamp()`"
            }
        };
        complaint.get_or_insert(source.error(&misfit.span, format!("`{name}` {wanted}")));
    }
    Err(complaint.unwrap_or_else(|| source.error(&x.span, "unknown measure")))
}

fn takes(measure: &Description, expr: &Expr) -> bool {
    match (measure.input, expr.type_of()) {
        (Input::Point, kind) => kind == Type::Point,
        (Input::Scalar, Type::Date | Type::Timestamp) => measure.takes_times,
        (Input::Vector, kind) => kind == Type::Vector,
        (_, Type::Vector | Type::Point) => false,
        (Input::Scalar, Type::Text) => matches!(expr.kind, ExprKind::Constant(_)),
        (Input::Scalar | Input::Text, kind) => !matches!(kind, Type::Grams | Type::Items),
        (Input::Set | Input::Bag | Input::Weighted, _) => true,
    }
}

/// Reads a threshold, or says what is wrong with it. A strict bound on a count becomes the
/// inclusive one that means the same.
pub fn threshold(name: &str, scale: Scale, numeral: &str, strict: bool) -> Result<Threshold, String> {
    let range = match scale {
        Scale::Similarity => "a decimal from 0 to 1, such as 0.8",
        Scale::Shared | Scale::Steps => "a whole number from 0, such as 2",
        Scale::Distance => "a decimal from 0, such as 1.5",
    };
    let wrong = || format!("the threshold of `{name}` is {range}");
    if numeral.ends_with('%') && matches!(name, "difference" | "relative_difference") {
        return Err(
            "a threshold has no `%`; for amounts within 5%, write `relative_difference(x, y) <= 0.05`"
                .to_owned(),
        );
    }
    let (whole, fraction) = numeral.split_once('.').unwrap_or((numeral, ""));
    if numeral == "." || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
        return Err(wrong());
    }
    let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
    if whole.len() + fraction.len() > THRESHOLD_DIGITS {
        return Err(format!("a threshold has at most {THRESHOLD_DIGITS} digits; round it"));
    }
    let numerator =
        whole.bytes().chain(fraction.bytes()).fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0'));
    let denominator = 10_u64.pow(fraction.len() as u32);
    match scale {
        Scale::Similarity if numerator > denominator => Err(wrong()),
        Scale::Shared | Scale::Steps if denominator > 1 => Err(wrong()),
        Scale::Similarity if strict && numerator == denominator => {
            Err(format!("`{name}` never exceeds 1; write `>= 1`"))
        }
        Scale::Steps | Scale::Distance if strict && numerator == 0 => {
            Err(format!("`{name}` is never below 0; write `<= 0`"))
        }
        Scale::Shared => Ok(Threshold::new(numerator + u64::from(strict), 1, false)),
        Scale::Steps => Ok(Threshold::new(numerator - u64::from(strict), 1, false)),
        Scale::Similarity | Scale::Distance => Ok(Threshold::new(numerator, denominator, strict)),
    }
}
