"""Learns rules for two tables of products with an embedding of their titles and without, and compares them.

Usage: embed_titles.py LEFT.csv RIGHT.csv MATCHES.csv LEFT_TITLE RIGHT_TITLE MAX_PAIRS

It needs `sentence-transformers`, which downloads the model from Hugging Face.
"""

import sys

import hyperblocker
import pandas as pd
from sentence_transformers import SentenceTransformer

MODEL = "sentence-transformers/all-MiniLM-L6-v2"


def main(left: str, right: str, matches: str, left_title: str, right_title: str, max_pairs: str) -> None:
    *plain, truth = (pd.read_csv(path, dtype=str) for path in (left, right, matches))
    shown = truth.sample(frac=0.5, random_state=0)
    model = SentenceTransformer(MODEL)
    embedded = [
        table.assign(embedding=list(model.encode(table[title].fillna("").tolist())))
        for table, title in zip(plain, (left_title, right_title), strict=True)
    ]
    choices = {
        "without the embedding": plain,
        "with it": embedded,
        "it alone": [t[["id", "embedding"]] for t in embedded],
    }
    for name, (ours, theirs) in choices.items():
        rules = hyperblocker.learn(ours, theirs, truth=shown, max_pairs=int(max_pairs))
        scores = hyperblocker.evaluate(ours, theirs, rules=rules, truth=truth.drop(shown.index))
        used = "used" if "embedding" in rules else "not used"
        print(f"{name}: {scores['recall']:.1%} recall in {scores['pairs']:,} pairs; embedding {used}")


if __name__ == "__main__":
    main(*sys.argv[1:])
