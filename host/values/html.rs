//! The text of a cell that holds HTML.

use std::sync::LazyLock;

use regex::{Captures, Regex};

/// A comment, a script or a style with its content, or one tag. As in HTML, `<` only opens a tag before a letter.
static MARKUP: LazyLock<Regex> = LazyLock::new(|| {
    let tag = r#"</?([a-z][a-z0-9:-]*)(?:[\s/](?:[^<>"']|"[^"<]*"|'[^'<]*')*)?>"#;
    let pattern =
        [r"(?is)<!--.*?-->|<script\b.*?</script>|<style\b.*?</style>|<[!?][a-z][^<>]*>|", tag].concat();
    Regex::new(&pattern).expect("the pattern is valid")
});

/// The tags that part words. Any other, such as `<sub>`, may stand inside a word.
const BREAKS: &str =
    "br hr p div li ul ol dl dt dd table tr td th h1 h2 h3 h4 h5 h6 blockquote pre section article title";

/// Drops the tags, and decodes the entities.
pub fn strip(text: &str, out: &mut String) {
    let gap = |found: &Captures| {
        let is_break =
            |name: regex::Match| BREAKS.split(' ').any(|known| known.eq_ignore_ascii_case(name.as_str()));
        if found.get(1).is_some_and(is_break) { " " } else { "" }
    };
    let plain = if text.contains('<') { MARKUP.replace_all(text, gap) } else { text.into() };
    out.push_str(&html_escape::decode_html_entities(&plain));
}

/// Whether a text has a closing tag, a line break or an entity. An address such as `<ann@example.com>` is not markup.
pub fn has_markup(text: &str) -> bool {
    let is_tag =
        |found: regex::Match| found.as_str().contains('/') || found.as_str().eq_ignore_ascii_case("<br>");
    (text.contains('<') && MARKUP.find_iter(text).any(is_tag))
        || (text.contains('&') && html_escape::decode_html_entities(text) != text)
}
