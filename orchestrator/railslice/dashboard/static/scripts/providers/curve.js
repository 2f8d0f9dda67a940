// One provider's learnt curve, its band, and its recent accepts and refusals.

import { colour, delayAxis, draw, line, marker, shareAxis, tooltip } from "../core/charts.js";
import { ms, percent } from "../core/format.js";
import { domainColour } from "../core/parts.js";
import { plan } from "../core/state.js";

/** The domain's allocation in the what-if plan, if it has one. */
export const plannedShare = (domain) =>
  plan.value?.allocations.find((share) => share.domain === domain);

export function recentInWords({ recent }) {
  const accepted = recent.filter((outcome) => outcome.accepted).length;
  return recent.length ? `${accepted} of last ${recent.length} accepted` : "no feedback yet";
}

/** A `detailed` chart has finer axes and a tooltip. */
export function drawCurve(canvas, delays, curve, detailed = false) {
  const tone = domainColour(curve.domain);
  const rangeMs = delays.at(-1);
  const along = (values) => values.map((y, index) => ({ x: delays[index], y, index }));
  const outcomes = (accepted, variable, pointStyle) => {
    const chosen = curve.recent.filter(
      (each) => each.accepted === accepted && each.delay_ms <= rangeMs,
    );
    const pointRadius = (detailed ? 3.5 : 2) + (accepted ? 0 : 1);
    return line(
      "",
      chosen.map((each) => ({ x: each.delay_ms, y: Number(accepted) })),
      variable,
      {
        showLine: false,
        pointStyle,
        pointRadius,
        pointHoverRadius: pointRadius,
        pointBackgroundColor: colour(variable, 0.6),
        pointBorderWidth: accepted ? 0 : 1.2,
      },
    );
  };
  const edge = { borderWidth: 0, pointHoverRadius: 0 };
  const even = curve.acceptance.findIndex((acceptance) => acceptance >= 0.5);
  const turn = even < 0 ? `under 50% up to ${ms(rangeMs)}` : `50% from about ${ms(delays[even])}`;
  const explain = ({ y, index }) =>
    `${percent(y)} (80% band: ${percent(curve.low[index])} to ${percent(curve.high[index])})`;
  draw(canvas, `Learnt acceptance of ${curve.provider}: ${turn}; ${recentInWords(curve)}`, () => {
    const shareMs = plannedShare(curve.domain)?.delay_ms;
    return {
      // The tooltip takes its position from the first dataset that is near, so the curve leads.
      datasets: [
        line("Acceptance", along(curve.acceptance), tone),
        line("", along(curve.low), tone, edge),
        line("", along(curve.high), tone, {
          ...edge,
          fill: "-1",
          backgroundColor: colour(tone, 0.22),
        }),
        outcomes(true, "--good", "circle"),
        outcomes(false, "--bad", "crossRot"),
        marker(shareMs <= rangeMs ? shareMs : null),
      ],
      scales: {
        x: delayAxis(rangeMs, detailed ? 7 : 3),
        y: {
          ...shareAxis(detailed ? 0.25 : 0.5),
          ...(!detailed && { ticks: { display: false, stepSize: 0.5 } }),
        },
      },
      ...(detailed ? tooltip("nearest", ({ x }) => ms(x), explain) : { events: [] }),
    };
  });
}
