//! The examples in the public documentation, which are also tests.

/// An example of these lines, which may use the `rules`, `people` and `blocker` of the crate's first example. Default
/// `options`, a `truth` in which `a` matches `b`, and a temporary `folder` are there too.
macro_rules! example {
    ($($line:literal),+ $(,)?) => {
        concat!(
            "\n```\n# use hyperblocker::*;\n",
            "# let rules = Rules::parse(\"typo: t.city = s.city and levenshtein(t.name, s.name) <= 1\")?;\n",
            "# let rows = [[\"a\", \"Smith\", \"Leeds\"], [\"b\", \"Smyth\", \"leeds\"], [\"c\", \"Smith\", \"York\"]];\n",
            "# let people = Table::from_rows(\"people\", [\"id\", \"name\", \"city\"], rows)?;\n",
            "# let options = Options::default();\n",
            "# let blocker = Blocker::new(&rules, people.clone(), None, &options)?;\n",
            "# let truth = Truth::from_table(Table::from_rows(\"matches\", [\"left\", \"right\"], [[\"a\", \"b\"]])?)?;\n",
            "# let folder = tempfile::tempdir()?;\n",
            $($line, "\n",)+
            "# Ok::<(), Box<dyn std::error::Error>>(())\n```",
        )
    };
}
