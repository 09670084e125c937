"""Exp-1, Exp-2 and the first part of Exp-3: recall, F1, time and memory."""

from .lab import Lab, variants
from .result import Panel, Result

# The paper's recall in per cent, CSSR per thousand, seconds and host MB: its own, and DeepBlocker's.
BENCHMARKS = {
    "fodors-zagats": [(100, 0.6, 0.05, 200), (100, 15.1, 6.1, 9900)],
    "dblp-acm": [(94, 0.4, 0.8, 300), (98, 2.2, 8.0, 10300)],
    "dblp-scholar": [(93, 1.2, 6.6, 600), (98, 2.3, 72.8, 14000)],
}
FIGURES = ["recall %", "CSSR ‰", "seconds", "MB"]


def benchmarks(lab: Lab) -> Result:
    rows = []
    for name, (paper, _) in BENCHMARKS.items():
        scores, run = lab.scores(lab.public(name)), lab.timed(lab.public(name))
        ours = [100 * scores["recall"], 1000 * scores["cssr"], run["wall"], run["peak_memory_bytes"] / 1e6]
        row = {"data": name, "pairs": scores["pairs"], "F1": scores["f1"]}
        for figure, value, theirs in zip(FIGURES, ours, paper, strict=True):
            row |= {figure: value, f"paper's {figure}": theirs}
        rows.append(row)
    deep = "; ".join(f"{r}% at {cssr}‰ in {time} s" for _, (r, cssr, time, _) in BENCHMARKS.values())
    panels = [Panel(figure, [figure, f"paper's {figure}"], log=figure == "seconds") for figure in FIGURES]
    source = f"{lab.machine}, with rules fitted on the same data"
    return Result(
        "exp1", "Exp-1: public benchmarks", source, f"on a V100, and DeepBlocker has {deep}", rows, panels
    )


def at_size(lab: Lab) -> Result:
    imdb = lab.with_rules(
        lab.generated("songs", 1_500_000),
        "typos: t.artist = s.artist and levenshtein(t.title, s.title) <= 3\n"
        "words: t.year = s.year and jaccard(t.title, s.title) >= 0.6\n"
        "  and levenshtein(t.artist, s.artist) <= 3",
    )
    # The paper's F1, seconds, and slowdowns without its plan and without its hardware optimisations.
    jobs = {
        "dblp-acm": (lab.public("dblp-acm"), 0.94, 0.8, 12.4, 11.9),
        "generated for IMDB": (imdb, 0.96, 35.7, None, 13.2),
        "generated for Songs": (lab.generated("songs", 500_000), 0.80, 13.4, 142, 3.4),
        "generated for NCV": (lab.generated("voters", 2_000_000), 0.92, 4.6, 523.6, 7.8),
    }
    rows = []
    for name, (job, f1, seconds, *slowdowns) in jobs.items():
        times = lab.seconds(job, variants("default", "noEPG", "noHO", "noIndex"))
        ours = times["default"]
        row = {"data": name, "F1": lab.scores(job)["f1"], "paper's F1": f1}
        row |= {"seconds": ours, "paper's seconds": seconds}
        for variant, theirs in zip(["noEPG", "noHO"], slowdowns, strict=True):
            row |= {variant: times[variant] / ours, f"paper's {variant}": theirs}
        rows.append(row | {"noIndex": times["noIndex"] / ours})
    panels = [
        Panel("F1", ["F1", "paper's F1"]),
        Panel("seconds", ["seconds", "paper's seconds"], log=True),
        Panel("slowdown", ["noEPG", "paper's noEPG", "noHO", "paper's noHO"], log=True),
    ]
    source = (
        f"{lab.machine}; the variants' columns are slowdowns; generated tables have the paper's row counts"
    )
    return Result(
        "exp2", "Exp-2: accuracy and time", source, "on a V100, with other tables and rules", rows, panels
    )


def partitions(lab: Lab) -> Result:
    job, rows = lab.generated("voters", 20_000, "voters-typos"), []
    for count in (2, 8, 32, 128, 512):
        row: dict[str, float] = {"partitions": count}
        for name, variant in [("exact", []), ("lossy", ["--variant", "lossyHash,noIndex"])]:
            flags = ["--partitions", count, *variant]
            row |= {f"{name} recall": lab.scores(job, *flags)["recall"]}
            row |= {f"{name} seconds": lab.seconds(job, {name: flags})[name]}
        rows.append(row)
    panels = [
        Panel("recall", ["exact recall", "lossy recall"]),
        Panel("seconds", ["exact seconds", "lossy seconds"], log=True),
    ]
    source = f"{lab.machine}: {job.name}, one rule with no equality; lossy is `lossyHash,noIndex`"
    return Result(
        "exp2-partitions", "Exp-2: partitions", source, "both fall as partitions grow", rows, panels
    )


def growth(lab: Lab) -> Result:
    rows = []
    for count in (250_000, 500_000, 1_000_000, 2_000_000):
        run = lab.timed(lab.generated("vehicles", count))
        figures = {"seconds": run["wall"], "MB": run["peak_memory_bytes"] / 1e6}
        rows.append({"rows": run["rows"][0], "pairs": run["pairs"], **figures})
    panels = [Panel(figure, [figure], log=True) for figure in ("seconds", "MB")]
    source = f"{lab.machine}: generated vehicles for TFACC, 50 rules"
    return Result(
        "exp3-rows", "Exp-3: table size", source, "36M rows in 1,604 s on eight V100s", rows, panels
    )
