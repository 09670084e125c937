//! The page on which a person checks a finished answer, and corrects it.

mod cards;
mod cases;
mod charts;
mod evidence;

use cards::Cards;
use cases::Case;
use evidence::Evidence;

use super::Report;
use super::html::{self, as_data, element, escaped};
use crate::base::error::Result;
use crate::base::ids::{Pair, PredicateId, Side};
use crate::base::message::{counted, grouped};
use crate::base::option::LABELS;
use crate::resolve::{Clustering, Member, Supply, Verdicts};
use crate::rules::Rules;
use crate::table::{Ids, Table};

const SCRIPT: &str = include_str!("answers.js");
/// The browser runs only a script with this hash: `openssl dgst -sha256 -binary answers.js | base64`.
const POLICY: &str = "; script-src 'sha256-AnJiiZCWHpH4wMnWKRkSe6LWMTZjfAqfrBlybXvZxuU='";
/// The bytes that each list of clusters may take, and those that earlier labels may.
const SECTION_BYTES: usize = 450_000;
const LABEL_BYTES: usize = 250_000;
const RULE_CHARACTERS: usize = 30_000;
const CHARTED_TERMS: usize = 60;

/// What the page is made from. Rows are counted through both tables.
pub struct Review<'a> {
    pub summary: Vec<String>,
    pub notes: &'a [String],
    pub tables: &'a [Table],
    pub ids: &'a [Ids],
    pub rules: &'a Rules,
    pub supply: &'a Supply<'a>,
    /// The first sum of the rules.
    pub sum: Option<PredicateId>,
    /// The probabilities that it gives, each with a number of pairs.
    pub probabilities: &'a [(f64, u64)],
    /// With its joins. Between two tables, those are all the links.
    pub clustering: &'a Clustering,
    /// In the order of their labels, with the row that is kept first in each cluster.
    pub members: &'a [Member],
    /// Some rows whose best partners tied.
    pub tied: &'a [u32],
    pub verdicts: &'a Verdicts,
}

impl Review<'_> {
    pub fn page(&self) -> Result<Report> {
        let evidence = self.sum.and_then(|sum| Evidence::new(self.supply, sum));
        let names = Vec::from_iter(self.tables.iter().map(Table::name)).join(" and ");
        let title = if self.is_link() { "Review of the links" } else { "Review of the duplicates" };
        let mut page = html::head(title, POLICY, include_str!("style.css"));
        page += &element("p", &format!("HyperBlocker read {names}."));
        page.extend(self.summary.iter().map(|line| sentence(line)));
        page.extend(self.notes.iter().take(20).map(|note| sentence(&format!("Warning: {note}."))));
        page += &self.spreads(evidence.is_some());
        if let Some(evidence) = &evidence {
            page += &element("h2", "What each column weighs");
            page += &element(
                "p",
                "A pair gets the weight of the first level that it reaches in each column. Each point doubles the odds of a match, or halves them if it is negative. A pale bar shows how much more a rare value weighs.",
            );
            page += &charts::weights(&evidence.terms[..evidence.terms.len().min(CHARTED_TERMS)]);
        }
        page += &self.lists(&Cards::new(self, evidence.as_ref())?)?;
        page += &element("h2", "The rules");
        page += &element("pre", &shortened(&self.rules.to_string(), RULE_CHARACTERS));
        page += &self.answers();
        Ok(Report(format!("{page}<script>{SCRIPT}</script>")))
    }

    fn is_link(&self) -> bool {
        self.tables.len() == 2
    }

    /// The charts of probabilities and of sizes.
    fn spreads(&self, has_sum: bool) -> String {
        let mut charts = String::new();
        let mut add = |title: &str, counts: &[(String, u64)]| {
            charts += &format!("<div>{}{}</div>", element("h2", title), charts::histogram(title, counts));
        };
        if has_sum {
            let edges = [0, 50, 60, 70, 80, 90, 95, 99, 100];
            let mut counts =
                Vec::from_iter(edges.windows(2).map(|two| (format!("{}–{}%", two[0], two[1]), 0)));
            for (probability, pairs) in self.probabilities {
                counts[edges[1..edges.len() - 1]
                    .partition_point(|&edge| f64::from(edge) <= 100.0 * probability)]
                .1 += pairs;
            }
            add(
                if self.is_link() { "Links, by probability" } else { "Matching pairs, by probability" },
                &counts,
            );
        }
        let most = [1, 2, 3, 4, 9, 19, 99, u64::MAX];
        let names = ["1", "2", "3", "4", "5–9", "10–19", "20–99", "100+"];
        let mut counts = names.map(|name| (name.to_owned(), 0));
        self.clustering
            .cluster_sizes()
            .for_each(|size| counts[most.partition_point(|&most| most < size)].1 += 1);
        add(
            if self.is_link() {
                "Groups of linked rows, by size"
            } else {
                "Clusters, by their number of rows"
            },
            &counts,
        );
        format!("<div class=charts>{charts}</div>\n")
    }

    fn lists(&self, cards: &Cards) -> Result<String> {
        let [doubtful, largest] = match self.is_link() {
            true => ["The most doubtful links", "The largest groups of linked rows"],
            false => ["The most doubtful clusters", "The largest clusters"],
        };
        let mut how = "Words that differ are marked.".to_owned();
        if cards.left_out > 0 {
            how += &format!(" There was no room for {}.", counted(cards.left_out as u64, "column"));
        }
        how += match (self.sum, self.supply.score) {
            (Some(_), _) => " Click a pair to see its evidence.",
            (None, Some(_)) => "",
            (None, None) => " The rules give no score, so these are just the first.",
        };
        how += &format!(
            " Mark a pair the same or different, save your answers, and pass that file to {LABELS}: the next run obeys them."
        );
        let shown = |cases: &[Case]| {
            let mut room = SECTION_BYTES;
            let fits = |card: &String| room.checked_sub(card.len()).map(|left| room = left).is_some();
            String::from_iter(cases.iter().map(|case| cards.of(case)).filter(fits))
        };
        let cases = self.doubtful();
        let mut lists =
            element("h2", doubtful) + &element("p", if cases.is_empty() { "None." } else { &how });
        // The first waterfall is open, to show that there are some.
        lists += &shown(&cases).replacen("<details>", "<details open>", 1);
        for (title, cases) in [("Rows whose best partners tied", self.ties()?), (largest, self.largest())] {
            if !cases.is_empty() {
                lists += &(element("h2", title) + &shown(&cases));
            }
        }
        Ok(lists)
    }

    /// The bar with the button that saves the answers. The file starts with the labels that this run obeyed.
    fn answers(&self) -> String {
        let header = "left_id,right_id,label\n";
        let lines = self
            .verdicts
            .labelled
            .iter()
            .map(|&(pair, label)| format!("{},{}\n", self.line(pair), u8::from(label)));
        let mut earlier = as_data(&(header.to_owned() + &String::from_iter(lines)));
        let count = grouped(self.verdicts.labelled.len() as u64);
        let mut remark = format!("The file also has the earlier answers, of which there are {count}.");
        if self.verdicts.labelled.is_empty() {
            remark.clear();
        } else if earlier.len() > LABEL_BYTES {
            earlier = as_data(header);
            remark = format!(
                "The {count} earlier answers are too many to include, so add the saved lines to their file."
            );
        }
        format!(
            r#"<div id=answers data-earlier="{earlier}">Pairs that you have marked: <output>0</output> <button disabled>Save the answers</button> <span class=quiet>{remark}</span></div>"#
        )
    }

    /// A pair's two ids, as CSV.
    fn line(&self, pair: Pair) -> String {
        let cells = Side::BOTH.map(|side| {
            let id = side.of(self.ids).get(pair.row(side));
            let is_plain = id.chars().all(|c| c.is_alphanumeric() || "-_.:".contains(c));
            if is_plain { id.into_owned() } else { format!("\"{}\"", id.replace('"', "\"\"")) }
        });
        cells.join(",")
    }
}

/// A message as a paragraph, with what it has in backquotes set as code.
fn sentence(message: &str) -> String {
    let parts = message.split('`').zip([false, true].into_iter().cycle());
    let parts = parts.map(
        |(part, is_code)| if is_code { format!("<code>{}</code>", escaped(part)) } else { escaped(part) },
    );
    format!("<p>{}</p>\n", String::from_iter(parts))
}

fn shortened(text: &str, characters: usize) -> String {
    text.char_indices().nth(characters).map_or(text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}
