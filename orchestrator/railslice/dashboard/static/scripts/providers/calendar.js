// What a provider holds and has booked over time, against its capacity.

import { get } from "../core/api.js";
import { axis, colour, draw, line, tooltip } from "../core/charts.js";
import { byId, h, render } from "../core/dom.js";
import { moment, number } from "../core/format.js";

const HOUR_MS = 3_600_000;
const siteChoice = byId("calendar-site");
const tick = new Intl.DateTimeFormat(undefined, {
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  hourCycle: "h23",
});

export const getCalendar = (id) => get(`providers/${id}/calendar`, { site: siteChoice.value });

export function offerSites({ sites }) {
  const option = (site) => h("option", { value: site, "data-key": site }, site || "All sites");
  render(siteChoice, ["", ...Object.keys(sites)].map(option));
  siteChoice.hidden = siteChoice.length < 2;
}

/** The measure that comes nearest to its capacity, or else throughput if any is named. */
function measureOf(calendar) {
  const peak = (name) =>
    Math.max(...calendar.steps.map((step) => step[`held_${name}`] + step[`booked_${name}`]));
  const fill = (name) => (peak(name) + 1e-9) / (calendar[`capacity_${name}`] ?? Infinity);
  const inSlices = fill("slices") > fill("mbps") || !(fill("mbps") || peak("mbps"));
  return inSlices ? ["slices", "slices", peak("slices")] : ["mbps", "Mbit/s", peak("mbps")];
}

export function drawCalendar(calendar) {
  const [name, unit, peak] = measureOf(calendar);
  const capacity = calendar[`capacity_${name}`];
  const times = calendar.steps.map((step) => Date.parse(step.start));
  const end = times.at(-1) + (0.1 * (times.at(-1) - times[0]) || HOUR_MS);
  const along = (amount) =>
    [...calendar.steps, calendar.steps.at(-1)].map((step, index) => ({
      x: times[index] ?? end,
      ...amount(step[`held_${name}`], step[`booked_${name}`]),
    }));
  const limit = capacity
    ? `${calendar.learnt ? "learnt" : "declared"} capacity, ${number(Math.round(capacity))} ${unit}`
    : "no capacity is known";
  render(
    byId("calendar-caption"),
    h("span", { class: "key block faint" }, "held"),
    h("span", { class: "key block accent" }, "booked"),
    h("span", { class: capacity ? "key line dashed warn" : "muted" }, limit),
    calendar.next_start && h("span", { class: "muted" }, `until ${moment(calendar.next_start)}`),
  );
  const area = (label, amount, variable, fill) =>
    line(label, along(amount), variable, {
      stepped: true,
      cubicInterpolationMode: "default",
      borderWidth: 0,
      backgroundColor: colour(variable, 0.7),
      fill,
    });
  const summary = `Held and booked load over time: at most ${number(peak)} ${unit}; ${limit}`;
  draw(byId("calendar-chart"), summary, () => ({
    datasets: [
      line("", capacity ? along(() => ({ y: capacity })) : [], "--warn", { borderDash: [5, 4] }),
      area("Held", (held) => ({ y: held, own: held }), "--faint", "origin"),
      area("Booked", (held, booked) => ({ y: held + booked, own: booked }), "--accent", "-1"),
    ],
    scales: {
      x: axis(
        { min: times[0], max: end },
        { count: 5, align: "inner", autoSkipPadding: 20, callback: (at) => tick.format(at) },
      ),
      y: axis(
        { min: 0, grace: "5%", grid: { color: colour("--line"), drawTicks: false } },
        { precision: 0, maxTicksLimit: 5, callback: number },
      ),
    },
    ...tooltip(
      "index",
      ({ x }) => `From ${moment(x)}`,
      ({ own }, { label }) => `${label}: ${number(own)} ${unit}`,
    ),
  }));
}
