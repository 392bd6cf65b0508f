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

LIBRARIES = "pcdm-learn numpy scipy scikit-learn celer skglm adelie liblinear-multicore snapml glum"


def machine() -> dict[str, Any]:
    cpu, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        cpu = names[0].split(": ")[1] if names else cpu
    installed = {found.name.lower().replace("_", "-"): found.version for found in distributions()}
    versions = {name: installed.get(name) for name in LIBRARIES.split()}
    return {"cpu": cpu, "cores": joblib.cpu_count(), "versions": versions}


def verdict(entries: list[dict[str, Any]]) -> dict[str, Any]:
    """If no peer finished, their time and the ratio are `at_least` what they say."""
    timed = sorted((entry for entry in entries if entry["seconds"]), key=lambda e: e["seconds"])
    ours = next((e["seconds"] for e in timed if e["solver"] == OURS and not e["note"]), None)
    peers = [entry for entry in timed if entry["solver"] != OURS]
    peer = min(peers, key=lambda entry: bool(entry["note"]), default=None)
    if ours is None or peer is None:
        return {"seconds": ours, "ratio": None}
    found = {
        "peer": peer["solver"],
        "peer_seconds": peer["seconds"],
        "at_least": bool(peer["note"]),
    }
    return {"seconds": ours, "ratio": peer["seconds"] / ours, **found}


def ratio_text(case: dict[str, Any]) -> str:
    return f"{'> ' * case['at_least']}{case['ratio']:.{2 if case['ratio'] < 2 else 1}f}×"


def line(case: dict[str, Any]) -> str:
    if case["ratio"] is None:
        notes = "; ".join(f"{e['solver']}: {e['note']}" for e in case["entries"] if e["note"])
        return f"| {case['name']} | no result: {notes} |"
    return (
        f"| {case['name']} | {1000 * case['seconds']:.1f} ms | {case['peer']} "
        f"| {1000 * case['peer_seconds']:.1f} ms | {ratio_text(case)} |"
    )


def summary(cases: list[dict[str, Any]]) -> str:
    lines = ["", "| family | geometric mean | worst |"]
    for family, title in FAMILIES.items():
        raced = [case for case in cases if case["family"] == family and case["ratio"]]
        if raced:
            ratios = [case["ratio"] for case in raced]
            mark = "> " * any(case["at_least"] for case in raced)
            worst = ratio_text(min(raced, key=lambda case: case["ratio"]))
            lines.append(f"| {title} | {mark}{geometric_mean(ratios):.1f}× | {worst} |")
    return "\n".join(lines)


def plot(cases: list[dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    cases = [case for case in cases if case["ratio"]]
    figure = Figure(figsize=(8, 1.3 + 0.24 * len(cases)), layout="constrained")
    axes = figure.subplots()
    for row, case in enumerate(cases):
        ratio, colour = case["ratio"], f"C{list(FAMILIES).index(case['family'])}"
        label = f"{ratio_text(case)} {case['peer']}"
        axes.barh(row, ratio - 1, left=1, color=colour)
        axes.text(max(ratio, 1) * 1.04, row, label, va="center", size=8)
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


def thread_gain(cases: list[dict[str, Any]]) -> str:
    """Of our fits that take over 100 ms on one thread."""
    gains = {}
    for case in cases:
        own = {e["threads"]: e["seconds"] for e in case["entries"] if e["solver"] == OURS}
        if own.get(2) and (own.get(1) or 0) > 0.1:
            gains[case["name"]] = own[1] / own[2]
    if not gains:
        return "No fit took over 100 ms."
    mean, worst = geometric_mean(gains.values()), min(gains, key=gains.__getitem__)
    return (
        f"A second thread gains {mean:.2f}× on {len(gains)} fits of over 100 ms, "
        f"and least on {worst}: {gains[worst]:.2f}×."
    )
