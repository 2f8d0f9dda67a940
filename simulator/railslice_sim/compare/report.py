"""One HTML file that holds a whole comparison and loads nothing."""

import base64
import re
from html import escape
from pathlib import Path

from railslice_sim.compare.methods import DESCRIPTIONS
from railslice_sim.compare.plots import draw
from railslice_sim.compare.results import Comparison, WorldResult
from railslice_sim.compare.tables import (
    LEGEND,
    Rows,
    findings,
    overview_rows,
    summary_rows,
    trace_rows,
)

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Railslice comparison</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.5rem; border-bottom: 2px solid #0072b2 }
p { color: #4a5565; max-width: 50rem; overflow-wrap: anywhere }
.result { color: inherit; font-size: 1.15rem }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0 1rem }
dt { font-weight: 600 }
dd { margin: 0 }
summary { cursor: pointer; margin-top: 1rem }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .25rem 1.5rem .25rem 0; text-align: left; border-bottom: 1px solid #dde2e8 }
.plots { display: grid; gap: 1rem;
         grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)) }
img { width: 100% }
</style>
<h1>Railslice comparison</h1>"""


def _table(rows: Rows) -> str:
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    return f'<div class="table"><table>{"".join(lines)}</table></div>'


def _explanation(comparison: Comparison) -> str:
    seeds = comparison.seeds
    settings = {"seeds": f"{seeds[0]} to {seeds[-1]}, one run each", **comparison.settings}
    used = " · ".join(f"{name}: {value}" for name, value in settings.items() if value)
    methods = "".join(
        f"<dt>{name}</dt><dd>{escape(DESCRIPTIONS[name])}</dd>" for name in comparison.methods()
    )
    paragraphs = "".join(f"<p>{escape(text)}</p>" for text in (LEGEND, *comparison.notes))
    return f"<h2>How to read this</h2><dl>{methods}</dl>{paragraphs}<p>{escape(used)}</p>"


def _section(world: WorldResult, seed: int, plots: Path) -> str:
    images = []
    stem = re.sub(r"[^\w-]", "_", world.name)
    for name, (title, files) in draw(world, seed).items():
        for kind, content in files.items():
            (plots / f"{stem}-{name}.{kind}").write_bytes(content)
        source = f"data:image/png;base64,{base64.b64encode(files['png']).decode()}"
        images.append(f'<img alt="{escape(title)}" src="{source}">')
    summaries = world.summaries()
    domains = world.scenario.providers()
    budget = "drawn for each request" if world.scenario.rule else f"{world.scenario.budget_ms:g} ms"
    return f"""<h2>{escape(world.name)}</h2>
<p class="result">{escape(" ".join(findings(world)))}</p>
{_table(summary_rows(summaries))}
<p>Domains: {len(domains)}. Providers: {sum(map(len, domains.values()))}.
Budget: {budget}. Runs: {summaries[0].runs}, of {summaries[0].steps} steps each.</p>
<div class="plots">{"".join(images)}</div>
<details><summary>Trace of one run (seed {seed})</summary>
{_table(trace_rows(world, seed))}</details>"""


def write_report(comparison: Comparison, folder: Path) -> Path:
    """Write report.html, and its plots again as files under plots/. Return the report's path."""
    plots = folder / "plots"
    plots.mkdir(exist_ok=True)
    parts = [_HEAD]
    if len(comparison.worlds) > 1:
        parts += ["<h2>First-attempt acceptance</h2>", _table(overview_rows(comparison))]
    parts += [_section(world, comparison.seeds[0], plots) for world in comparison.worlds]
    path = folder / "report.html"
    path.write_text("\n".join([*parts, _explanation(comparison), "</html>\n"]), encoding="utf-8")
    return path
