"""The race's results as text and as a plot."""

from __future__ import annotations

import platform
from importlib.metadata import distributions
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import joblib

from .cases import FAMILIES
from .solvers import OURS

LIBRARIES = "pcdm-learn numpy scipy scikit-learn celer skglm adelie liblinear-multicore snapml"


def machine() -> dict[str, Any]:
    cpu, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        cpu = names[0].split(": ")[1] if names else cpu
    installed = {found.name.lower().replace("_", "-"): found.version for found in distributions()}
    versions = {name: installed.get(name) for name in LIBRARIES.split()}
    return {"cpu": cpu, "cores": joblib.cpu_count(), "versions": versions}


def verdict(entries: list[dict[str, Any]]) -> dict[str, Any]:
    times = sorted((entry["seconds"], entry["solver"]) for entry in entries if not entry["note"])
    ours = next((seconds for seconds, solver in times if solver == OURS), None)
    seconds, peer = next((pair for pair in times if pair[1] != OURS), (None, None))
    ratio = seconds / ours if ours and seconds else None
    return {"seconds": ours, "peer": peer, "peer_seconds": seconds, "ratio": ratio}


def line(case: dict[str, Any]) -> str:
    if case["ratio"] is None:
        notes = "; ".join(f"{e['solver']}: {e['note']}" for e in case["entries"] if e["note"])
        return f"| {case['name']} | no result: {notes} |"
    return (
        f"| {case['name']} | {1000 * case['seconds']:.1f} ms | {case['peer']} "
        f"| {1000 * case['peer_seconds']:.1f} ms | {case['ratio']:.1f}× |"
    )


def summary(cases: list[dict[str, Any]]) -> str:
    lines = ["", "| family | geometric mean | worst |"]
    for family, title in FAMILIES.items():
        ratios = [case["ratio"] for case in cases if case["family"] == family and case["ratio"]]
        if ratios:
            lines.append(f"| {title} | {geometric_mean(ratios):.1f}× | {min(ratios):.1f}× |")
    return "\n".join(lines)


def plot(cases: list[dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    cases = [case for case in cases if case["ratio"]]
    figure = Figure(figsize=(8, 1.3 + 0.24 * len(cases)), layout="constrained")
    axes = figure.subplots()
    for row, case in enumerate(cases):
        ratio, colour = case["ratio"], f"C{list(FAMILIES).index(case['family'])}"
        axes.barh(row, ratio - 1, left=1, color=colour)
        axes.text(max(ratio, 1) * 1.04, row, f"{ratio:.1f}× {case['peer']}", va="center", size=8)
    ratios = [1, *(case["ratio"] for case in cases)]
    axes.set_xscale("log")
    axes.set_xticks(ticks := [0.5, 1, 2, 5, 10, 20, 50, 100], [f"{tick}×" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlim=(0.9 * min(ratios), 3.2 * max(ratios)), ylim=(len(cases) - 0.3, -0.7))
    axes.set_yticks(range(len(cases)), [case["name"] for case in cases], size=8)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xlabel("the fastest peer's time ÷ ours, at equal accuracy")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
