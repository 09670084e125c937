//! Reads a phrase as an operand.

use super::ast::{Expr, ExprKind, Type};
use super::check;
use super::names::{Names, Phrase};
use super::syntax::Kind;
use crate::base::error::Result;
use crate::base::limits;
use crate::base::message::quoted;
use crate::values::function::{Body, Call, Function, OnExact, Parameter, Setting};

impl<'a> Names<'a> {
    pub fn operand(&self, phrase: &Phrase<'a>) -> Result<Expr> {
        self.nested_operand(phrase, 0)
    }

    /// `depth` counts the functions around it.
    fn nested_operand(&self, phrase: &Phrase<'a>, depth: usize) -> Result<Expr> {
        let phrase = &self.resolve(phrase)?;
        let span = phrase.node.span.clone();
        let is_date = |terms: &[(bool, super::syntax::Node)]| {
            terms.iter().all(|(_, term)| matches!(term.kind, Kind::Numeral(_)))
        };
        let kind = match &phrase.node.kind {
            Kind::Text(text) => Ok(ExprKind::Constant(text.clone())),
            Kind::Numeral(numeral) if numeral.parse::<f64>().is_ok() => {
                Ok(ExprKind::Constant(numeral.clone()))
            }
            Kind::Column { side, name, fields } => {
                Ok(ExprKind::Column { side: *side, name: name.clone(), fields: fields.clone() })
            }
            Kind::Call(name, _) => match Function::named(name) {
                Some(function) => return self.call(phrase, function, depth),
                None => {
                    Err(format!("{} gives no value that a function or a comparison can take", quoted(name)))
                }
            },
            Kind::Numeral(_) => Err("a constant goes in single quotes".to_owned()),
            Kind::Sum(terms) if is_date(terms) => Err("a constant goes in single quotes".to_owned()),
            Kind::Sum(_) | Kind::Product(_) => {
                Err("only `levels` and decimals can be added; a column name with signs goes in double quotes"
                    .to_owned())
            }
            _ => {
                Err("expected a column such as `t.name`, a function, or a constant in single quotes"
                    .to_owned())
            }
        };
        Ok(Expr { kind: kind.map_err(|message| self.source.error(&span, message))?, span })
    }

    fn call(&self, phrase: &Phrase<'a>, function: Function, depth: usize) -> Result<Expr> {
        let source = self.source;
        if depth == limits::NESTING {
            let message = format!("more than {} functions inside one another; use fewer", limits::NESTING);
            return Err(source.error(&phrase.node.name_span(), message));
        }
        let arguments = Vec::from_iter(phrase.node.children().into_iter().map(|node| phrase.inner(node)));
        let count = match function.0.body {
            Body::Point => 2,
            Body::Concat => arguments.len().max(1),
            _ => 1,
        };
        let parameters = function.0.parameters;
        let required = parameters.iter().filter(|parameter| !parameter.is_optional()).count();
        let is_open = matches!(parameters, [.., Parameter::Phrases]);
        if arguments.len() < count + required || (arguments.len() > count + parameters.len() && !is_open) {
            let amount = if arguments.len() < count + required { "few" } else { "many" };
            let message = format!(
                "`{}` is given too {amount} arguments; write it as in `{}`",
                function.name(),
                function.0.example
            );
            return Err(source.error(&phrase.node.span, message));
        }
        let (operands, settings) = arguments.split_at(count);
        let mut operands: Vec<Expr> =
            operands.iter().map(|operand| self.nested_operand(operand, depth + 1)).collect::<Result<_>>()?;
        let mut call = Call::new(function, Vec::new());
        for (at, setting) in settings.iter().enumerate() {
            call.settings.push(self.setting(setting, parameters[at.min(parameters.len() - 1)], &call)?);
        }
        let span = phrase.node.span.clone();
        if let (Body::Exact, ExprKind::Call(..)) = (call.body(), &operands[0].kind) {
            return Ok(Expr { span, ..self.made_exact(operands.remove(0))? });
        }
        check::call(source, &call, &operands)?;
        let is_exact = |operand: &Expr| matches!(&operand.kind, ExprKind::Call(call, _) if matches!(call.body(), Body::Exact));
        call.is_exact = matches!(call.body(), Body::Any) && is_exact(&operands[0]);
        Ok(Expr { kind: ExprKind::Call(call, operands), span })
    }

    /// The operand with nothing in it normalised.
    fn made_exact(&self, expr: Expr) -> Result<Expr> {
        let span = expr.span.clone();
        let ExprKind::Call(mut call, operands) = expr.kind else {
            let exact =
                Call::new(Function::named("exact").expect("the table of functions has it"), Vec::new());
            return Ok(Expr { kind: ExprKind::Call(exact, vec![expr]), span });
        };
        let operands = match call.body() {
            Body::Exact => operands,
            // Items that have been made already stay as they are.
            Body::Any if operands[0].type_of() == Type::Items => vec![self.made_exact(operands[0].clone())?],
            Body::Text(OnExact::Keeps | OnExact::Reads | OnExact::ReadsCells, _)
            | Body::Concat
            | Body::Items
            | Body::Any => {
                call.is_exact = true;
                operands.into_iter().map(|operand| self.made_exact(operand)).collect::<Result<_>>()?
            }
            _ => {
                let message =
                    format!("the result of `{}` has no exact form; leave out `exact`", call.function.name());
                return Err(self.source.error(&span, message));
            }
        };
        Ok(Expr { kind: ExprKind::Call(call, operands), span })
    }

    /// The next setting of `call`.
    fn setting(&self, phrase: &Phrase<'a>, parameter: Parameter, call: &Call) -> Result<Setting> {
        let node = self.resolve(phrase)?.node;
        let numeral = if let Kind::Numeral(numeral) = &node.kind { numeral } else { "" };
        let setting = match (parameter, &node.kind) {
            (Parameter::Length, _) => match numeral.parse::<u32>() {
                Ok(length @ 1..) => Ok(Setting::Integer(length.into())),
                _ => Err(format!("this is a whole number from 1, as in `{}`", call.function.0.example)),
            },
            (Parameter::Place, _) => match numeral.parse::<i32>() {
                Ok(place) if place != 0 => Ok(Setting::Integer(place.into())),
                _ => Err("a word's place is a whole number from 1, or from -1 for the last".to_owned()),
            },
            (Parameter::Choice(_), kind) => choice(if let Kind::Text(text) = kind { text } else { "" }, call),
            (Parameter::Pattern | Parameter::Replacement, Kind::Text(text)) => {
                let setting = Setting::Text(text.clone());
                let is_new = self
                    .checked
                    .borrow_mut()
                    .insert([&call.settings[..], std::slice::from_ref(&setting)].concat());
                if is_new { check::setting(parameter, text, &call.settings) } else { Ok(()) }
                    .map(|()| setting)
            }
            (_, Kind::Text(text)) => {
                check::setting(parameter, text, &call.settings).map(|()| Setting::Text(text.clone()))
            }
            _ => Err(format!("expected a text in single quotes, as in `{}`", call.function.0.example)),
        };
        setting.map_err(|message| self.source.error(&node.span, message))
    }
}

/// One of the choices that `call` has yet to make.
fn choice(text: &str, call: &Call) -> Result<Setting, String> {
    let open = call.function.0.parameters.iter().filter_map(|parameter| match parameter {
        Parameter::Choice(names) if !names.iter().any(|name| call.has(name)) => Some(names.iter()),
        _ => None,
    });
    let open = Vec::from_iter(open.flatten());
    match open.iter().find(|name| name.eq_ignore_ascii_case(text)) {
        Some(name) => Ok(Setting::Text(name.to_string())),
        None => Err(format!(
            "expected {}",
            Vec::from_iter(open.iter().map(|name| format!("'{name}'"))).join(" or ")
        )),
    }
}
