"""The paper's plots, and a calibration plot, for one world."""

import io
import math
from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from railslice_controller.world import World
from railslice_sim.compare.results import WorldResult

_Points = NDArray[np.float64]

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = {
    "nra": "#999999",
    "random-retry": "#999999",
    "rade": "#e69f00",
    "rails": "#009e73",
    "raes": "#56b4e9",
    "delay-only": "#cc79a7",
    "load-blind": "#e69f00",
    "site-blind": "#cc79a7",
    "unmeasured": "#cc79a7",
    "myopic": "#56b4e9",
    "railslice": "#0072b2",
    "custom": "#d55e00",
    "policy": "#d55e00",
    "opt": "#555555",
    "fastest-first": "#009e73",
    "slowest-fit": "#555555",
}
_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "figure.labelsize": 9,
    "font.size": 9,
    "legend.frameon": False,
    "svg.hashsalt": "railslice",
    "text.parse_math": False,
}
_CALIBRATION_BINS = 10
_PERIODS = 20


def _bars(figure: Figure, world: WorldResult, heights: ArrayLike, fmt: str, **options: Any) -> Axes:
    axes, colours = figure.subplots(), [_COLOURS[method] for method in world.methods]
    bars = axes.bar(list(world.methods), heights, color=colours, **options)
    axes.bar_label(bars, fmt=fmt, padding=2)
    axes.tick_params("x", labelsize=7.5, rotation=30 if len(colours) > 6 else 0)
    return axes


def _panels(figure: Figure, lines: Mapping[str, _Points], **style: Any) -> list[Axes]:
    """Give each method a panel, on shared scales. In one panel, RAES would hide RAILS."""
    columns = math.ceil(math.sqrt(len(lines)))
    panels: list[Axes] = []
    for number, (method, points) in enumerate(lines.items(), 1):
        first = panels[0] if panels else None
        rows = math.ceil(len(lines) / columns)
        axes = figure.add_subplot(rows, columns, number, sharex=first, sharey=first, title=method)
        axes.plot(*points.T, color=_COLOURS[method], linewidth=1, **style)
        axes.tick_params(labelsize=7.5, labelleft=(number - 1) % columns == 0)
        axes.grid(axis="y", alpha=0.3)
        panels.append(axes)
    return panels


def _means(points: Iterable[tuple[float, float]], parts: int) -> _Points:
    ordered = np.array(sorted(points))
    return np.array([x.mean(axis=0) for x in np.array_split(ordered, min(parts, len(ordered)))])


def _legend(axes: Axes, **options: Any) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), **options)


def _shares(figure: Figure, world: WorldResult, intervals: list[tuple[float, float]]) -> Axes:
    means, errors = np.array(intervals).T
    yerr = np.minimum(errors, [means, 1 - means])
    axes = _bars(figure, world, means, "%.3f", yerr=yerr, capsize=3)
    axes.set(ylim=(0, 1.1))
    return axes


def _acceptance(figure: Figure, world: WorldResult, seed: int) -> str:
    summaries = world.summaries()
    axes = _shares(figure, world, [(x.acceptance, x.acceptance_ci or 0) for x in summaries])
    if cited := [(n + 0.4, x.published) for n, x in enumerate(summaries) if x.published]:
        axes.plot(*np.transpose(cited), "D", color="#d55e00", mfc="white", label="published")
        _legend(axes)
    return "First-attempt acceptance, with 95 % intervals"


def _admitted(figure: Figure, world: WorldResult, seed: int) -> str:
    _shares(figure, world, [(each.admitted, each.admitted_ci or 0) for each in world.summaries()])
    return "Admitted, with 95 % intervals"


def _learning(figure: Figure, world: WorldResult, seed: int) -> str:
    lines = {
        method: _means(((x.step, x.true_acceptance) for x in chain(*runs.values())), _PERIODS)
        for method, runs in world.methods.items()
    }
    _panels(figure, lines)
    figure.supxlabel("Step")
    return "First-attempt acceptance over all runs"


def _run_time(figure: Figure, world: WorldResult, seed: int) -> str:
    axes = _bars(figure, world, [each.plan_ms for each in world.summaries()], "%.2f")
    axes.set(ylabel="ms")
    axes.margins(y=0.1)
    return "Median CPU time of a plan"


def _steps(figure: Figure, world: WorldResult, seed: int) -> str:
    lines = {
        method: np.array([(step.step, step.true_acceptance) for step in runs[seed]])
        for method, runs in world.methods.items()
    }
    _panels(figure, lines)[0].locator_params("x", integer=True)
    figure.supxlabel("Step")
    return f"True acceptance in one run (seed {seed})"


def _calibration(figure: Figure, world: WorldResult, seed: int) -> str:
    lines = {}
    for method, runs in world.methods.items():
        forecasts = ((x.predicted_acceptance, x.true_acceptance) for x in chain(*runs.values()))
        if pairs := [(predicted, true) for predicted, true in forecasts if predicted is not None]:
            lines[method] = _means(pairs, _CALIBRATION_BINS)
    for axes in _panels(figure, lines, marker="o", markersize=3):
        span = min(map(np.min, lines.values())), max(map(np.max, lines.values()))
        axes.plot(span, span, color="#bbbbbb", linestyle="--", zorder=0)
    figure.supxlabel("Predicted" if lines else "None of these methods makes forecasts")
    figure.supylabel("True")
    return "Calibration, by tenths of the plans; the dashed line is perfect"


def _min_delay(figure: Figure, world: WorldResult, seed: int) -> str:
    axes, truths = figure.subplots(), World(world.scenario, seed).curves
    steps = range(min(world.scenario.steps, 200))
    for index, (domain, ids) in enumerate(world.scenario.providers().items()):
        points = [(truths[id].load(t), truths[id].min_delay(t)) for id in ids[:10] for t in steps]
        colour = colormaps["tab10"](index % 10)
        axes.plot(*np.array(points).T, ".", label=domain, color=colour, markersize=2)
    axes.set(xlabel="Load", ylabel="ms")
    _legend(axes, markerscale=4)
    return "Least delay against load"


def _curves(figure: Figure, world: WorldResult, seed: int) -> str:
    axes, truths = figure.subplots(), World(world.scenario, seed).providers
    # Among many domains, none gets more than a few even shares of the budget.
    longest = world.scenario.budget_ms * min(3 / len(world.scenario.domains), 1)
    delays = np.linspace(0, longest, 400)
    for index, (domain, ids) in enumerate(world.scenario.providers().items()):
        curves = np.array([truths[id].acceptance(delays, 0) for id in ids[:10]])
        lines = axes.plot(delays, curves.T, color=colormaps["tab10"](index % 10), linewidth=0.7)
        lines[0].set_label(domain)
    axes.set(xlabel="Delay (ms)")
    _legend(axes)
    return "True acceptance against delay, at step 0"


_PLOTS: dict[str, Callable[[Figure, WorldResult, int], str]] = {
    "acceptance": _acceptance,
    "run-time": _run_time,
    "steps": _steps,
    "calibration": _calibration,
    "min-delay": _min_delay,
    "curves": _curves,
}
_PLOTS_FOR_RULES: dict[str, Callable[[Figure, WorldResult, int], str]] = {
    "acceptance": _acceptance,
    "admitted": _admitted,
    "steps": _learning,
    "calibration": _calibration,
}


def draw(world: WorldResult, seed: int) -> dict[str, tuple[str, dict[str, bytes]]]:
    """Return each plot's title, PNG and SVG by name. A single run is the one with `seed`."""
    images = {}
    with rc_context(_STYLE):
        for name, plot in (_PLOTS_FOR_RULES if world.scenario.rule else _PLOTS).items():
            figure = Figure(figsize=(5.4, 3.6), dpi=150, layout="constrained")
            figure.suptitle(title := plot(figure, world, seed), x=0.02, ha="left")
            files = {"png": io.BytesIO(), "svg": io.BytesIO()}
            for kind, file in files.items():
                figure.savefig(file, format=kind, metadata={"Date": None})
            images[name] = title, {kind: file.getvalue() for kind, file in files.items()}
    return images
