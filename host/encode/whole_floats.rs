//! Whole numbers that a data frame has made floats, as pandas does to a column of integers with a gap in it.
//! Functions of text and measures read `5550101.0` in such a column as `5550101`.

use super::expression::Expression;
use crate::rules::ast::{Expr, ExprKind, Function, Predicate};
use crate::table::{Column, NULL, ScalarType};

/// The columns whose text a predicate takes apart or measures. A plain `=` has none, and nor has a predicate with a
/// constant such as `'2.0'`, which expects the point.
pub fn operands(predicate: &Predicate) -> Vec<&Expr> {
    fn add<'a>(expr: &'a Expr, found: &mut Vec<&'a Expr>) {
        match &expr.kind {
            ExprKind::Column { fields, .. } if fields.is_empty() => found.push(expr),
            ExprKind::Call(function, arguments) => {
                let takes_text =
                    function.maps_text() || matches!(function, Function::Concat | Function::Qgrams(_));
                let is_call = |argument: &&Expr| matches!(argument.kind, ExprKind::Call(..));
                arguments
                    .iter()
                    .filter(|argument| takes_text || is_call(argument))
                    .for_each(|argument| add(argument, found));
            }
            _ => {}
        }
    }
    let (operands, mut found) = ([&predicate.x, &predicate.y], Vec::new());
    if operands.iter().any(|operand| operand.constant().is_some_and(|text| text.contains('.'))) {
        return found;
    }
    let mut calls = operands.iter().flat_map(|operand| operand.calls());
    if predicate.test.measure().is_some()
        || calls.any(|(function, _)| function.maps_text() || function == Function::Concat)
    {
        operands.into_iter().for_each(|operand| add(operand, &mut found));
    }
    found
}

/// The digits after the point of a plain decimal numeral.
fn decimals(cell: &str) -> Option<&str> {
    let are_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let (whole, decimals) = cell.trim().trim_start_matches('-').split_once('.')?;
    (are_digits(whole) && are_digits(decimals)).then_some(decimals)
}

/// Whether the digits after the point pass, in any plain decimal numeral. Only chunks that hold `sought` are read.
fn any_decimals(column: &Column, sought: &[u8], passes: impl Fn(&str) -> bool) -> bool {
    let chunks = if column.is_nested() { Vec::new() } else { column.texts() };
    let suspects = chunks.iter().filter(|chunk| memchr::memmem::find(chunk.bytes(), sought).is_some());
    suspects.flat_map(|chunk| chunk.iter()).filter_map(decimals).any(passes)
}

/// Whether it has floats, or a numeral that ends in `.0`.
pub fn has_point_zero(column: &Column) -> bool {
    match column.scalars() {
        Some((kind, _)) => matches!(kind, ScalarType::Single | ScalarType::Double),
        None => any_decimals(column, b".0", |decimals| decimals == "0"),
    }
}

/// Whether it has a numeral with a point that does not end so.
pub fn has_other_decimals(column: &Column) -> bool {
    let Some((kind, chunks)) = column.scalars() else {
        return any_decimals(column, b".", |decimals| decimals != "0");
    };
    let mut cells = chunks.iter().flat_map(|chunk| chunk.iter()).filter(|&&bits| bits != NULL);
    match kind {
        ScalarType::Single => cells.any(|&bits| f32::from_bits(bits as u32).fract() != 0.0),
        ScalarType::Double => cells.any(|&bits| f64::from_bits(bits as u64).fract() != 0.0),
        _ => false,
    }
}

/// Whether it has numerals such as `2.1`. Beside those, a `2.0` is meant as it is written.
pub fn has_tenths(column: &Column) -> bool {
    any_decimals(column, b".", |decimals| decimals.len() == 1)
}

pub fn without_point(text: Expression) -> Expression {
    let [pattern, replacement] = [r"^(-?[0-9]+)\.0$", "$1"].map(|text| Expression::Constant(text.to_owned()));
    Expression::Call(Function::Replace, vec![text, pattern, replacement])
}
