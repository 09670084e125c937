"""Exp-3 and Exp-5: schedulers and kernels, timed on GPUs or else counted on the simulator."""

import json
from statistics import mean

from .lab import Job, Lab, variants
from .result import Panel, Result

# What stands for time on the simulator. A device's streams overlap their launches, so between devices it is
# the work that counts; within a launch, idle processors count too.
COSTS = {
    "instructions": "the instructions of the busiest device",
    "steps": "steps, in each of which a device's 8 processors run one instruction",
}
SKEWED = (
    "r: t.town = s.town and levenshtein(t.street, s.street) <= 3\nq: t.given = s.given and t.born = s.born"
)


def _run(lab: Lab, job: Job, cost: str, devices: int, *flags: object) -> dict[str, float]:
    """On real devices the cost is in seconds."""
    flags = ("--backend", "cuda", "--gpus", devices, "--variant", "noCheck", *flags)
    if lab.gpus >= devices:
        run = min((lab.block(job, *flags) for _ in range(3)), key=lambda run: run["seconds"]["run"])
        loads = [device["comparisons"] for device in run["devices"]]
        return {"cost": run["seconds"]["run"], "balance": mean(loads) / max(loads)}
    report = lab.scratch / "simulator.json"
    # Twice the processors, as 1,024 blocks are several times a real device's.
    lab.block(
        job,
        *flags,
        "--window",
        16,
        on_device=True,
        SIMULATED_GPUS=str(devices),
        SIMULATED_GPU_REPORT=str(report),
    )
    counts = json.loads(report.read_text())["devices"]
    total = {name: sum(device[name] for device in counts) for name in counts[0] if name != "kernels"}
    busiest = max(device[cost] for device in counts)
    return {
        "cost": busiest,
        "balance": total[cost] / devices / busiest,
        "active threads": total["active_threads"] / total["instructions"],
        "branch efficiency %": 100 - 100 * total["divergent_branches"] / total["branches"],
    }


def _source(lab: Lab, cost: str, rest: str) -> str:
    how = "Timed on GPUs" if lab.gpus else f"Counted on the simulator, not timed, in {COSTS[cost]}"
    return f"{how}; {rest}"


def _skewed(lab: Lab, rows: int) -> Job:
    return lab.with_rules(lab.generated("voters", rows * (100 if lab.gpus else 1)), SKEWED)


def counts(lab: Lab) -> Result:
    job = _skewed(lab, 40_000)
    runs = {
        count: _run(lab, job, "instructions", count)
        for count in (1, 2, 4, 8)
        if not lab.gpus or count <= lab.gpus
    }
    rows = [
        {"devices": count, "speed-up": runs[1]["cost"] / run["cost"], "balance": run["balance"]}
        | {"paper's speed-up": {1: 1.0, 8: 2.6}.get(count)}
        for count, run in runs.items()
    ]
    panels = [Panel("speed-up", ["speed-up", "paper's speed-up"]), Panel("mean load over most", ["balance"])]
    paper = "eight V100s are 2.6 times as fast as one, host work included"
    return Result(
        "exp3-devices", "Exp-3: devices", _source(lab, "instructions", job.name), paper, rows, panels
    )


def schedulers(lab: Lab) -> Result:
    devices, names, rows = min(lab.gpus or 4, 4), ["CHBL", "RoundRobin", "EvenSplit"], []
    for percent in (100,) if lab.quick else (25, 50, 100):
        runs = {
            name: _run(lab, _skewed(lab, 400 * percent), "instructions", devices, "--variant", name)
            for name in names
        }
        row = {"table %": percent} | {name: runs[name]["cost"] / runs["CHBL"]["cost"] for name in names[1:]}
        rows.append(row | {f"{name} balance": run["balance"] for name, run in runs.items()})
    panels = [
        Panel("slowdown against CHBL", names[1:]),
        Panel("mean load over most", [f"{name} balance" for name in names]),
    ]
    source = _source(lab, "instructions", f"{_skewed(lab, 40_000).name}, on {devices} devices")
    paper = "RoundRobin takes 1.3 times as long as CHBL, and EvenSplit 2.2"
    return Result("exp3-schedulers", "Exp-3: schedulers", source, paper, rows, panels)


def ablations(lab: Lab) -> Result:
    scale = 100 if lab.gpus else 1
    jobs = [
        _skewed(lab, 40_000),
        lab.generated("vehicles", 20_000 * scale),
        lab.generated("songs", 10_000 * scale),
    ]
    jobs = jobs[: 1 if lab.quick else None]
    # The paper's slowdown, branch efficiency and active threads.
    paper = {
        "default": (1.0, 96.4, 28.21),
        "noSeq": (None, 89.9, 14.45),
        "noPSW": (1.288, 96.3, 25.59),
        "noStealing": (1.431, 96.2, 27.62),
        "noHO": (None, None, None),
    }
    flags = variants(*paper)
    runs = {
        name: [_run(lab, job, "steps", 1, "--partitions", 1, *flags[name]) for job in jobs] for name in paper
    }
    figures, rows = ["slowdown", "branch efficiency %", "active threads"][: 1 if lab.gpus else None], []
    for name, theirs in paper.items():
        ours = [
            {"slowdown": run["cost"] / base["cost"], **run}
            for run, base in zip(runs[name], runs["default"], strict=True)
        ]
        row: dict[str, object] = {"variant": name}
        for figure, value in zip(figures, theirs, strict=False):
            row |= {figure: mean(run[figure] for run in ours), f"paper's {figure}": value}
        rows.append(row)
    source = _source(lab, "steps", "the mean of " + ", ".join(job.name for job in jobs))
    panels = [Panel(figure, [figure, f"paper's {figure}"]) for figure in figures]
    return Result("exp5", "Exp-5: kernel ablations", source, "timed and profiled on a V100", rows, panels)
