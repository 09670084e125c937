"""Seeded random tables, and rules over the whole language."""

import random

import pyarrow as pa

SCHEMA = pa.schema(
    {
        "id": pa.int64(),
        "name": pa.string(),
        "note": pa.string(),
        "price": pa.string(),
        "code": pa.float64(),
        "day": pa.string(),
        "tags": pa.list_(pa.string()),
        "home": pa.struct({"city": pa.string(), "lat": pa.float64(), "lon": pa.float64()}),
        "embedding": pa.list_(pa.float32()),
    }
)
# `#` stands for the row, and `@` for a look-up table.
TEXTS = ["#.name", "#.note", "#.home.city", "concat(#.name, #.note)", "lookup(#.name, '@')", "digits(#.code)"]
TEXTS += ["sorted(without(#.name, 'bo'))", "metaphone(word(#.name, -1))", "alnum(replace(#.note, 'a+', 'b'))"]
TEXTS += ["soundex(ascii(#.name))", "prefix(exact(#.name), 3)", "suffix(extract(#.note, '[a-m]+'), 2)"]
SETS = [*TEXTS[:5], "qgrams(#.name, 2)", "qgrams(#.note, 3)", "items(#.tags)", "items(#.note, ' ')"]
NUMBERS = ["number(#.price)", "number(#.code)", "frequency(#.name)", "frequency(number(#.price))"]
# Each measure with its operands, and a comparison that some pairs pass.
MEASURES = [
    *((name, TEXTS, "<= 1") for name in ("levenshtein", "damerau_levenshtein")),
    *((name, TEXTS, ">= 0.8") for name in ("edit_similarity", "jaro_winkler")),
    *((name, SETS, ">= 0.7") for name in ("jaccard", "dice", "cosine", "containment", "tfidf")),
    ("overlap", SETS, ">= 3"),
    ("kl_divergence", SETS, "<= 0.02"),
    ("difference", [*NUMBERS, "date(#.day)", "timestamp(#.day)"], "<= 1"),
    ("relative_difference", NUMBERS, "<= 0.01"),
    ("distance_km", ["point(#.home.lat, #.home.lon)"], "<= 3"),
    ("cosine", ["vector(#.embedding)"], ">= 0.95"),
]


def table(draw, rows):
    """Only the last row shows the decimal mark of `price` and the order of `day`."""
    words = ["ann", "Anne", "bo", "bob", "zoë", "李", "eve", "max", "ida", "maxim"]

    def some(most):
        return draw.choices(words, k=draw.randrange(most + 1))

    def row(number):
        place = {"lat": 60 + draw.random() / 4, "lon": draw.choice([1, -1]) * (180 - draw.random() / 4)}
        cells = {
            "name": " ".join(some(3)),
            "note": " ".join(some(6)),
            "price": draw.choice([f"1,{draw.randrange(100, 140)}", str(draw.randrange(60)), "n/a"]),
            "code": float(draw.randrange(80)),
            "day": f"{draw.randrange(1, 13)}/{draw.randrange(1, 13)}/2024",
            "tags": some(3),
            "home": {"city": draw.choice(words), **place},
            "embedding": [draw.gauss(0, 1) for _ in range(4)],
        }
        return {"id": 7 * number % 1000} | {name: cell for name, cell in cells.items() if draw.randrange(12)}

    last = {"id": 1000, "price": "2,5", "day": "25/01/2024"}
    return pa.Table.from_pylist([*map(row, range(rows - 1)), last], SCHEMA)


def rules(draw, aliases):
    """Every kind of predicate comes up at least once. Each is the first of a rule."""

    def both(operands, sides):
        operand = draw.choice(operands)
        return [operand.replace("#", side).replace("@", str(aliases)) for side in sides]

    def call(name, operands):
        return f"{name}({', '.join(both(operands, draw.sample('ts', 2)))})"

    def compared(sign, operands):
        return f" {sign} ".join(both(operands, "ts"))

    def best(name, operands, _):
        return f"best({call(name, operands)}) <= {draw.randrange(1, 3)}"

    def rank(operands):
        return f"{call('rank', operands)} <= {draw.randrange(1, 4)}"

    def evidence():
        def term(operand):
            x, y = both([operand], "ts")
            near = f"levenshtein({x}, {y}) <= 1 -> 1.5"
            return f"levels(missing -> 0, {x} = {y} -> 0.5 + rarity({x}, {y}), {near}, else -> -1)"

        return " + ".join(map(term, draw.sample(TEXTS, 3)))

    def other():
        tests = [compared("=", TEXTS), compared("!=", TEXTS), compared("<", NUMBERS), "not missing(t.tags)"]
        return draw.choice([*tests, "missing(s.note)", "frequency(s.home.city) <= 7", "t.home.city = 'bo'"])

    firsts = [f"{call(name, operands)} {test}" for name, operands, test in MEASURES]
    firsts += [
        rank(SETS),
        rank(SETS),
        rank(["vector(#.embedding)"]),
        *(best(*each) for each in draw.sample(MEASURES, 3)),
    ]
    firsts += [f"{rank(SETS)} and {best(*draw.choice(MEASURES))}", compared("=", NUMBERS[:2])]
    firsts += [
        f"{evidence()} >= 5.5",
        f"best({evidence()}) <= 1 and {compared('=', TEXTS[:3])}",
        f"({compared('=', TEXTS)} or not {call('levenshtein', TEXTS[:2])} <= 12)"
        " and t.home.city = s.home.city",
        "levenshtein(any(t.tags), s.name) <= 1 and frequency(any(t.tags)) <= 11",
    ]
    draw.shuffle(firsts)
    return [" and ".join([first, *(other() for _ in range(draw.randrange(1, 3)))]) for first in firsts]


def job(seed, folder):
    """One table or two, and rules."""
    draw, aliases = random.Random(seed), folder / "aliases.csv"
    aliases.write_text("word,meaning\nanne,ann\nmaxim,max\n")
    return [table(draw, 70) for _ in range(1 + seed % 2)], rules(draw, aliases)
