"""Exp-4: the execution plan and its estimators."""

import csv
import json
import random
import re

from .lab import Job, Lab, variants
from .result import Panel, Result

# Added one at a time to a key. Some are cheap and reject little; some are selective and costly.
PREDICATES = [
    "levenshtein(t.plate, s.plate) <= 2",
    "jaro_winkler(concat(t.make, t.model, t.town), concat(s.make, s.model, s.town)) >= 0.6",
    "difference(number(t.engine), number(s.engine)) <= 1500",
    "jaccard(qgrams(concat(t.given, t.surname), 2), qgrams(concat(s.given, s.surname), 2)) >= 0.5",
    "levenshtein(t.tested, s.tested) <= 5",
    "jaro_winkler(concat(t.given, t.surname, t.plate), concat(s.given, s.surname, s.plate)) >= 0.85",
    "difference(number(t.mileage), number(s.mileage)) <= 5000",
    "edit_similarity(t.town, s.town) >= 0.3",
    "jaro_winkler(t.colour, s.colour) >= 0.4",
]
PAPERS_PARTITIONS = "noIndex, so that each key's pairs all walk the path, as in the paper"


def _one_rule(lab: Lab, predicates: int) -> Job:
    rule = " and ".join(["r: t.engine = s.engine", *PREDICATES[: predicates - 1]])
    return lab.with_rules(lab.generated("vehicles", 250_000), rule)


def predicates(lab: Lab) -> Result:
    settings = variants("default", "noIndex", "noIndex,noPO")
    rows = [
        {"predicates": count, **lab.seconds(_one_rule(lab, count), settings)} for count in (2, 4, 6, 8, 10)
    ]
    source = f"{lab.machine}, in seconds: {_one_rule(lab, 2).name}, one rule"
    paper = "time grows with predicates, and noPO is 32.5 times slower"
    return Result(
        "exp4-predicates",
        "Exp-4: predicates in a rule",
        source,
        paper,
        rows,
        [Panel("seconds", [*settings])],
    )


def rules(lab: Lab) -> Result:
    whole, rows = lab.generated("vehicles", 500_000), []
    each = re.findall(r"^\w+:.*\n(?: .*\n)*", whole.rules.read_text(encoding="utf-8"), re.MULTILINE)
    for count in (10, 20, 30, 40, 50):
        job = lab.with_rules(whole, "".join(each[:count]))
        rows.append({"rules": count, **lab.seconds(job, variants("default", "noRO"))})
    source, paper = (
        f"{lab.machine}, in seconds: {whole.name}",
        "time grows with rules, and noRO is always slower",
    )
    return Result(
        "exp4-rules", "Exp-4: number of rules", source, paper, rows, [Panel("seconds", ["default", "noRO"])]
    )


def noise(lab: Lab) -> Result:
    """A noisy timing is replaced by another one from the log."""
    measured = [
        f"{measure}(t.{column}, s.{column}) {bound}"
        for column in ("title", "authors", "venue")
        for measure, bound in [
            ("levenshtein", "<= 3"),
            ("edit_similarity", ">= 0.7"),
            ("jaro_winkler", ">= 0.9"),
            ("jaccard", ">= 0.5"),
        ]
    ][:: 5 if lab.quick else 1]
    text = "".join(f"r{at}: {predicate}\n" for at, predicate in enumerate(["t.year = s.year", *measured]))
    log, train, test, model = (
        lab.scratch / name for name in ("log.csv", "train.csv", "test.csv", "noisy.json")
    )
    lab.run("calibrate", *lab.with_rules(lab.public("dblp-acm"), text).arguments(), "--log", log, "-o", model)
    with log.open(newline="", encoding="utf-8") as file:
        header, *timings = csv.reader(file)
    rows, draw = [], random.Random(0)
    for percent in (0, 40) if lab.quick else (0, 10, 20, 30, 40):
        noisy = [
            [*row[:-1], draw.choice(timings)[-1]] if draw.random() < percent / 100 else row
            for row in timings[::2]
        ]
        for path, part in [(train, noisy), (test, timings[1::2])]:
            with path.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows([header, *part])
        scores = json.loads(lab.run("calibrate", "--from", train, "--test", test, "-o", model))
        rows.append({"noise %": percent, "RMSE ns": scores["rmse_nanoseconds"], "NDCG": scores["ndcg"]})
    source = (
        "Timed on one CPU core: predicates on dblp-acm, trained on half the timings and scored on the rest"
    )
    paper = "RMSE holds up to 20% of noise, and NDCG is still high at 40%"
    panels = [Panel(figure, [figure]) for figure in ("RMSE ns", "NDCG")]
    return Result("exp4-noise", "Exp-4: the cost network under noise", source, paper, rows, panels)


def orders(lab: Lab) -> Result:
    jobs = {
        "dblp-acm": lab.with_rules(
            lab.public("dblp-acm"),
            "r: jaro_winkler(t.title, s.title) >= 0.9 and jaccard(t.authors, s.authors) >= 0.3\n"
            "  and difference(number(t.year), number(s.year)) <= 5\n"
            "  and edit_similarity(t.title, s.title) >= 0.8",
        ),
        "generated vehicles": _one_rule(lab, 10),
        "generated voters": lab.generated("voters", 400_000),
    }
    if lab.quick:
        del jobs["dblp-acm"]
    model = lab.scratch / "model.json"
    lab.run("calibrate", "-o", model, *(["--from", lab.scratch / "test.csv"] if lab.quick else []))
    settings = variants("COrder", "SOrder", "noPO")
    settings |= {"network": ["--cost-model", model], "LSH": ["--selectivity", "lsh"]}
    unindexed = {
        name: ["--variant", "noIndex", *flags] for name, flags in (variants("default") | settings).items()
    }
    rows = []
    for name, job in jobs.items():
        times = lab.seconds(job, unindexed)
        slowdowns = {setting: times[setting] / times["default"] for setting in settings}
        rows.append({"data": name, "seconds": times["default"], **slowdowns})
    source = f"{lab.machine}, as slowdowns, under {PAPERS_PARTITIONS}"
    paper = "COrder takes 1.38 times as long, and SOrder 8.34"
    return Result(
        "exp4-orders",
        "Exp-4: orders and estimators",
        source,
        paper,
        rows,
        [Panel("slowdown", [*settings])],
    )
