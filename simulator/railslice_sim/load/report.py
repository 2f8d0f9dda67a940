"""A load run as figures, as JSON and as a plot."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from railslice_sim.load.driver import Measurements

_PERCENTILES = (50, 95, 99)
_PLOT_POINTS = 60


def summarise(measurements: Measurements) -> dict[str, Any]:
    requests = measurements.statuses.total()
    return {
        "requests": requests,
        "seconds": measurements.seconds,
        "slices_per_s": measurements.slices_per_s(),
        **{f"p{p}_ms": measurements.latency_ms(p) for p in _PERCENTILES},
        "admitted_share": measurements.statuses["201"] / max(1, requests),
        "errors": measurements.errors(),
        "undeleted": measurements.undeleted,
        "peak_memory_mb": max((mb for _, mb in measurements.memory_mb), default=None),
    }


def write_files(summary: dict[str, Any], measurements: Measurements, folder: Path) -> None:
    document = {**summary, "memory_mb_by_second": measurements.memory_mb}
    (folder / "load.json").write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
    figure = _plot(measurements)
    for name in "load.png", "load.svg":
        figure.savefig(folder / name, dpi=110)


def _plot(measurements: Measurements) -> Figure:
    figure = Figure(figsize=(8, 7), layout="constrained")
    rate, latency, memory = figure.subplots(3, sharex=True)
    ended, took_ms = np.array(measurements.ended_at_s), np.array(measurements.latencies_s) * 1000
    points = int(np.clip(measurements.seconds, 4, _PLOT_POINTS))
    counts, edges = np.histogram(ended, points, (0, max(measurements.seconds, 1e-3)))
    middles = (edges[:-1] + edges[1:]) / 2
    rate.plot(middles, counts / np.diff(edges))
    groups = np.split(took_ms, np.cumsum(counts)[:-1])
    for p in _PERCENTILES:
        line = [np.percentile(group, p) if group.size else np.nan for group in groups]
        latency.plot(middles, line, label=f"p{p}")
    latency.legend(ncols=3, frameon=False)
    if measurements.memory_mb:
        memory.plot(*zip(*measurements.memory_mb, strict=True))
    labels = ("answers a second", "latency, ms", "orchestrator memory, MB")
    for axes, label in zip((rate, latency, memory), labels, strict=True):
        axes.set(ylabel=label, ylim=(0, 1.15 * axes.get_ylim()[1]))
        axes.grid(alpha=0.3)
    memory.set_xlabel("seconds")
    return figure
