// Admitted share, and predicted against observed acceptance, over time.

import { axis, colour, draw, line, shareAxis, tooltip } from "../core/charts.js";
import { byId, render } from "../core/dom.js";
import { clock, number, percent } from "../core/format.js";

const TICK_STEPS_S = [15, 30, 60, 180, 300, 600, 900];
const MOST_TICKS = 6;

function timeAxis(points, stepMs) {
  const [min, max] = [points[0].time - stepMs / 2, points.at(-1).time + stepMs / 2];
  const tickMs = 1000 * TICK_STEPS_S.find((step) => (max - min) / 1000 <= MOST_TICKS * step);
  // Left to itself, Chart.js may count from the edge, and label odd seconds.
  const afterBuildTicks = (scale) => {
    scale.ticks = [];
    for (let value = Math.ceil(min / tickMs) * tickMs; value <= max; value += tickMs)
      scale.ticks.push({ value });
  };
  return axis(
    { min, max, offset: false, afterBuildTicks },
    { callback: clock, autoSkipPadding: 16 },
  );
}

function shareLine(label, points, name, variable, more) {
  const data = points.map((point) => ({ x: point.time, y: point[name] }));
  const isAlone = ({ dataIndex }) => [-1, 1].every((side) => data[dataIndex + side]?.y == null);
  return line(label, data, variable, { pointRadius: (at) => (isAlone(at) ? 3 : 0), ...more });
}

const explained = () =>
  tooltip(
    "index",
    ({ x }) => clock(x),
    ({ y }, { label, type }) => `${label}: ${type === "bar" ? number(y) : percent(y)}`,
  );

export function drawTrends({ points, stepMs }, overall) {
  const words = (share) => (share === null ? "unknown" : percent(share));
  const busiest = Math.max(...points.map((point) => point.ownRequests));
  render(byId("requests-key"), `requests, up to ${number(busiest)} in ${stepMs / 1000} s`);
  draw(
    byId("admitted-chart"),
    `Admitted share over time: ${words(overall.admittedShare)} in all`,
    () => ({
      datasets: [
        shareLine("Admitted", points, "admittedShare", "--good"),
        {
          type: "bar",
          label: "Requests",
          data: points.map((point) => ({ x: point.time, y: point.ownRequests })),
          backgroundColor: colour("--faint", 0.6),
          borderRadius: 2,
          yAxisID: "requests",
        },
      ],
      // The bars keep to the lower part, clear of the line.
      scales: {
        x: timeAxis(points, stepMs),
        y: shareAxis(),
        requests: { display: false, min: 0, max: 2.5 * busiest },
      },
      ...explained(),
    }),
  );
  const summary = `${words(overall.observed)} observed, ${words(overall.predicted)} predicted`;
  draw(byId("acceptance-chart"), `Acceptance of first attempts over time: ${summary}`, () => ({
    datasets: [
      shareLine("Observed", points, "observed", "--accent"),
      shareLine("Predicted", points, "predicted", "--warn", { borderDash: [5, 4] }),
    ],
    scales: { x: timeAxis(points, stepMs), y: shareAxis() },
    ...explained(),
  }));
}
