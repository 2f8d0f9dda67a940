// One provider's learnt curve, its band, and its recent accepts and refusals.

import { get } from "../core/api.js";
import { colour, delayAxis, draw, line, marker, shareAxis, tooltip } from "../core/charts.js";
import { ms, percent } from "../core/format.js";
import { domainColour } from "../core/parts.js";
import { plan } from "../core/state.js";

const POINTS = 120;
const CLIP = { top: 2, bottom: 2, left: 0, right: 0 };

/** The domain's allocation in the what-if plan, if it has one. */
export const plannedShare = (domain) =>
  plan.value?.allocations.find((share) => share.domain === domain);

/** Curves are fetched for the what-if plan's throughput, so that they explain that plan. */
export const getCurves = (ids) =>
  get("curves", { provider: ids, points: POINTS, throughput_mbps: plan.value?.throughput_mbps });

/** What this provider would make of its domain's share, if the curve reaches that far. */
export function chanceInWords(delays, { domain, acceptance }) {
  const shareMs = plannedShare(domain)?.delay_ms;
  const after = delays.findIndex((delayMs) => delayMs > shareMs);
  if (after < 1) return null;
  const part = (shareMs - delays[after - 1]) / (delays[after] - delays[after - 1]);
  const chance = (1 - part) * acceptance[after - 1] + part * acceptance[after];
  return `${Math.round(100 * chance)}% at ${ms(shareMs)}`;
}

export function recentInWords({ recent }) {
  const accepted = recent.filter((outcome) => outcome.accepted).length;
  return recent.length ? `${accepted} of ${recent.length} accepted` : "no recent outcomes";
}

/**
 * The whole range, or a half or a quarter of it if that holds every curve's rise and the plan's
 * share. The range now on show is judged more mildly, so that the cards do not flit between two.
 */
export function tellingRange({ delay_ms: delays, items }, currentMs) {
  const suffices = (part) => {
    const rangeMs = part * delays.at(-1);
    const level = rangeMs === currentMs ? 0.85 : 0.95;
    return items.every(
      ({ low, domain }) =>
        low[Math.floor(0.8 * part * delays.length)] >= level &&
        (plannedShare(domain)?.delay_ms ?? 0) < rangeMs,
    );
  };
  return delays.at(-1) * ([0.25, 0.5].find(suffices) ?? 1);
}

const detailedOptions = (rangeMs, explain) => ({
  scales: { x: delayAxis(rangeMs), y: shareAxis() },
  ...tooltip("nearest", ({ x }) => ms(x), explain),
});

function compactOptions(rangeMs) {
  const [x, y] = [delayAxis(rangeMs), shareAxis(0.5)];
  x.ticks.count = 3;
  y.ticks.display = false;
  return {
    scales: { x, y },
    layout: { autoPadding: false, padding: { top: 4, right: 3 } },
    events: [],
  };
}

/** A `detailed` chart has finer axes and a tooltip. */
export function drawCurve(canvas, delays, curve, { rangeMs = delays.at(-1), detailed = false }) {
  const tone = domainColour(curve.domain);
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
  const edge = { borderWidth: 0, pointHoverRadius: 0, clip: CLIP };
  const even = curve.acceptance.findIndex((acceptance) => acceptance >= 0.5);
  const turn =
    even < 0 ? `under 50% up to ${ms(delays.at(-1))}` : `50% from about ${ms(delays[even])}`;
  const explain = ({ y, index }) => {
    const [low, high] = [percent(curve.low[index]), percent(curve.high[index])];
    return low === high ? percent(y) : `${percent(y)} (80% band: ${low} to ${high})`;
  };
  draw(canvas, `Learnt acceptance of ${curve.provider}: ${turn}; ${recentInWords(curve)}`, () => {
    const shareMs = plannedShare(curve.domain)?.delay_ms;
    return {
      datasets: [
        line("Acceptance", along(curve.acceptance), tone, { clip: CLIP }),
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
      ...(detailed ? detailedOptions(rangeMs, explain) : compactOptions(rangeMs)),
    };
  });
}
