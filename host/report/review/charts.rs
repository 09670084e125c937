//! The charts of the page, as inline SVG. Writing to a `String` cannot fail, so those results are dropped.

use std::fmt::Write;

use super::evidence::{Level, Term, percent};
use crate::base::message::grouped;
use crate::report::html::escaped;

/// The characters that fit below a bar of a waterfall.
const LINE: usize = 12;

fn framed(label: &str, [width, height]: [f64; 2], body: &str) -> String {
    format!(
        r#"<div><svg width="{width:.0}" viewBox="0 0 {width:.0} {height:.0}" role="img" aria-label="{label}">{body}</svg></div>"#
    )
}

fn text(svg: &mut String, class: &str, [x, y]: [f64; 2], text: &str) {
    let _ = write!(svg, r#"<text class="{class}" x="{x:.0}" y="{y:.0}">{}</text>"#, escaped(text));
}

/// A bar between two corners, which is never too thin to see.
fn bar(svg: &mut String, class: &str, [x, y]: [[f64; 2]; 2], title: &str) {
    let [(x, width), (y, height)] = [x, y].map(|[a, b]| (a.min(b), (a - b).abs().max(1.0)));
    let title = escaped(title);
    let _ = write!(
        svg,
        r#"<rect class="{class}" x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}"><title>{title}</title></rect>"#
    );
}

fn line(svg: &mut String, class: &str, [[x1, x2], [y1, y2]]: [[f64; 2]; 2]) {
    let _ = write!(svg, r#"<line class="{class}" x1="{x1:.1}" x2="{x2:.1}" y1="{y1:.1}" y2="{y2:.1}"/>"#);
}

fn leaning(weight: f64) -> &'static str {
    if weight < 0.0 { "against" } else { "for" }
}

/// A text that would nearly fill a line is cut before the first of some characters.
fn two_lines<'a>(text: &'a str, before: &[char]) -> impl Iterator<Item = &'a str> + use<'a> {
    let (first, second) =
        text.split_at(text.find(before).filter(|_| text.chars().count() > LINE - 2).unwrap_or(text.len()));
    [first.trim(), second.trim()].into_iter().filter(|line| !line.is_empty())
}

/// A bar for each count, over its label.
pub fn histogram(label: &str, counts: &[(String, u64)]) -> String {
    let most = counts.iter().map(|count| count.1).max().unwrap_or(0).max(1) as f64;
    let mut svg = String::new();
    for (at, (name, count)) in counts.iter().enumerate() {
        let x = 58.0 * at as f64 + 29.0;
        let top = 130.0 - 112.0 * *count as f64 / most;
        if *count > 0 {
            bar(&mut svg, "", [[x - 24.0, x + 24.0], [top, 130.0]], name);
        }
        text(&mut svg, "", [x, top - 4.0], &grouped(*count));
        text(&mut svg, "", [x, 146.0], name);
    }
    let width = 58.0 * counts.len() as f64;
    line(&mut svg, "zero", [[0.0, width], [131.0; 2]]);
    framed(label, [width, 152.0], &svg)
}

/// A bar for each level of each term. A paler one shows how much more a rare value may weigh.
pub fn weights(terms: &[Term]) -> String {
    let all = terms.iter().flat_map(|term| &term.levels).flat_map(|level| level.range);
    let [least, most] =
        all.fold([-1.0_f64, 1.0_f64], |[least, most], weight| [least.min(weight), most.max(weight)]);
    let x = |weight: f64| 490.0 + 400.0 * (weight - least) / (most - least);
    let mut svg = String::new();
    let mut y = 0.0;
    for term in terms {
        line(&mut svg, "", [[0.0, 980.0], [y + 1.0; 2]]);
        text(&mut svg, "start term", [0.0, y + 17.0], &super::shortened(&term.name, 24));
        for Level { label, condition, range: [common, rare] } in &term.levels {
            y += 17.0;
            text(&mut svg, "start", [170.0, y], &super::shortened(label, 44));
            let mut size = format!("{common:+.1}");
            if rare - common >= 0.05 {
                bar(
                    &mut svg,
                    "rare",
                    [[x(*common), x(*rare)], [y - 11.0, y + 2.0]],
                    "a rarer value weighs more",
                );
                let _ = write!(size, " to {rare:+.1}");
            }
            bar(&mut svg, leaning(*common), [[x(0.0), x(*common)], [y - 11.0, y + 2.0]], condition);
            match *rare < 0.0 {
                true => text(&mut svg, "end", [x(*common) - 5.0, y], &size),
                false => text(&mut svg, "start", [x(*rare) + 5.0, y], &size),
            }
        }
        y += 8.0;
    }
    line(&mut svg, "zero", [[x(0.0); 2], [0.0, y]]);
    framed("The weight of each level", [980.0, y], &svg)
}

/// The evidence for a pair. It starts from the `constant`, each term's bar starts where the last one ended, and the final bar is the
/// whole sum. Each of `steps` has a term, the pair's level there, and its weight.
pub fn waterfall(constant: f64, steps: &[(&Term, &Level, f64)]) -> String {
    const WIDTH: f64 = 84.0;
    let mut bars = vec![("start", "", "the weight before any evidence", [0.0, constant])];
    let mut sum = constant;
    for &(term, level, weight) in steps {
        bars.push((&term.name, &level.label, &level.condition, [sum, sum + weight]));
        sum += weight;
    }
    let probability = percent(sum);
    bars.push(("in all", &probability, "the whole sum, and its probability", [0.0, sum]));
    let [least, most] =
        bars.iter().fold([0.0_f64, 1.0_f64], |[least, most], bar| [least.min(bar.3[1]), most.max(bar.3[1])]);
    let y = |sum: f64| 18.0 + 110.0 * (most - sum) / (most - least);
    let width = WIDTH * bars.len() as f64;
    let mut svg = String::new();
    line(&mut svg, "zero", [[0.0, width], [y(0.0); 2]]);
    text(&mut svg, "start", [width + 4.0, y(0.0) + 4.0], "even odds");
    for (at, &(name, level, title, [from, to])) in bars.iter().enumerate() {
        let x = WIDTH * (at as f64 + 0.5);
        let class = if at + 1 == bars.len() { "" } else { leaning(to - from) };
        bar(&mut svg, class, [[x - 34.0, x + 34.0], [y(from), y(to)]], title);
        text(&mut svg, "", [x, y(from.max(to)) - 4.0], &format!("{:+.1}", to - from));
        let lines = two_lines(name, &[' ']).map(|line| ("term", line));
        let lines = lines.chain(two_lines(level, &['≤', '≥', '<', '>']).map(|line| ("", line)));
        for (at, (class, line)) in lines.enumerate() {
            text(&mut svg, class, [x, 146.0 + 13.0 * at as f64], &super::shortened(line, LINE));
        }
    }
    framed("The evidence for this pair", [width + 64.0, 190.0], &svg)
}
