// Acceptance against budget, with the chosen budget marked.

import { colour, delayAxis, draw, line, marker, shareAxis, tooltip } from "../core/charts.js";
import { byId } from "../core/dom.js";
import { ms, percent } from "../core/format.js";

/** `chosen` is the current plan's point, if there is one. */
export function drawBudgets(curve, rangeMs, chosen) {
  const points = curve.map((point) => ({ x: point.delay_ms, y: point.predicted_acceptance }));
  const here = chosen ? `: ${percent(chosen.y)} at ${ms(chosen.x)}` : "";
  draw(byId("budget-chart"), `Predicted acceptance against budget${here}`, () => ({
    datasets: [
      line("Predicted", chosen ? [chosen] : [], "--accent", {
        pointRadius: 6,
        pointHoverRadius: 6,
        pointBorderColor: colour("--surface"),
        pointBorderWidth: 2,
        clip: 8,
      }),
      line("Predicted", points, "--accent", { fill: "origin" }),
      marker(chosen?.x),
    ],
    scales: { x: delayAxis(rangeMs), y: shareAxis() },
    ...tooltip(
      "nearest",
      ({ x }) => ms(x),
      ({ y }) => `${percent(y)} predicted`,
    ),
  }));
}
