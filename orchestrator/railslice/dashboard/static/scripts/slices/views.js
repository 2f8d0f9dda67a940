// A slice as a row of the list, and in full.

import { link, providerLink } from "../core/address.js";
import { h } from "../core/dom.js";
import { ago, clock, moment, ms, number, percent, sentence } from "../core/format.js";
import {
  badge,
  budgetBar,
  code,
  facts,
  notice,
  since,
  sparedRemarks,
  wasTurnedDown,
} from "../core/parts.js";

const TONES = {
  active: "good",
  degraded: "bad",
  failed: "bad",
  released: "muted",
  releasing: "muted",
};

export const nameOf = (slice) => slice.name?.trim() || slice.id;
export const isUnderWay = (slice) => slice.state === "reserving" || slice.changing;

// The start of an id is its time of creation, which neighbours share.
const labelOf = (slice) => h("bdi", {}, slice.name?.trim() || `…${slice.id.slice(-12)}`);
export const sliceLink = (slice) => link({ slice: slice.id }, null, labelOf(slice));

export function stateBadge({ state, changing, at_risk: atRisk }) {
  if (atRisk && state !== "degraded") return badge("at risk", "warn");
  if (changing && state === "active") return badge("changing", "accent");
  return badge(state, TONES[state] ?? "accent");
}

export function waitInBrief(slice) {
  if (!slice.pending.length) return h("bdi", {}, sentence(slice.reason));
  const wait = ({ provider, reason }) => [`${provider} (`, h("bdi", {}, reason), ")"];
  return ["Waiting for ", slice.pending.map((each, index) => [index > 0 && ", ", wait(each)])];
}

// There is no prediction until the first negotiation has ended.
const predicted = (slice) =>
  slice.predicted_acceptance || slice.attempts || slice.state === "scheduled" ? percent(slice.predicted_acceptance) : "–";

const attemptsOf = (slice) => slice.history.flatMap((event) => event.attempt ?? []);

/** What it holds; failing that, what is being reserved, was last held, or was last asked for. */
function split(slice) {
  if (slice.allocations.length) {
    const doubted = new Set(slice.at_risk?.causes.map((cause) => cause.provider));
    const marked = (share) =>
      doubted.has(share.provider) ? { ...share, outcome: "at risk" } : share;
    return budgetBar(slice.allocations.map(marked), slice.delay_ms);
  }
  if (slice.pending.length) {
    const shares = slice.pending.map((share) => ({ ...share, outcome: "pending" }));
    return budgetBar(shares, slice.delay_ms);
  }
  const attempts = attemptsOf(slice);
  const telling =
    attempts.findLast(({ answers }) => !answers.some(wasTurnedDown)) ?? attempts.at(-1);
  return budgetBar(telling?.answers ?? [], slice.delay_ms, true);
}

function objection({ provider, outcome, delay_ms: delayMs, reason, reached }) {
  const failed = reached ? "could not reserve it" : "was unreachable";
  const what = outcome === "refused" ? `refused ${ms(delayMs)}` : failed;
  return [`${provider} ${what}`, reason && [": ", h("bdi", {}, reason)]];
}

function remark(slice) {
  if (slice.state === "scheduled") {
    const doubt = slice.at_risk && [": ", h("bdi", {}, slice.at_risk.reason)];
    return [`Starts ${moment(slice.start_time)}`, doubt];
  }
  if (isUnderWay(slice) || slice.pending.length) return waitInBrief(slice);
  if (slice.at_risk && slice.state === "active") return h("bdi", {}, slice.at_risk.reason);
  const objections = attemptsOf(slice).at(-1)?.answers.filter(wasTurnedDown) ?? [];
  if (slice.state === "failed" && objections.length) {
    return objections.map((answer, index) => [index > 0 && "; ", objection(answer)]);
  }
  if (["failed", "degraded"].includes(slice.state)) return h("bdi", {}, sentence(slice.reason));
  const drivers = slice.allocations.map((share) => share.driver);
  return drivers.some((driver) => driver !== "native") && `Through ${drivers.join(", ")}`;
}

export function sliceRow(slice) {
  const cell = (name, ...content) => h("td", { class: name }, content);
  const note = remark(slice);
  return h(
    "tr",
    { "data-key": slice.id, "data-slice": slice.id },
    cell(
      "name",
      h("button", { class: "link", title: nameOf(slice) }, labelOf(slice)),
      slice.site && h("p", { class: "remark" }, `at ${slice.site}`),
    ),
    cell("state", stateBadge(slice)),
    cell("budget number", ms(slice.delay_ms)),
    cell("split", split(slice), note && h("p", { class: "remark" }, note)),
    cell("attempts number", `${slice.attempts} of ${slice.max_attempts}`),
    cell("predicted number", predicted(slice)),
    cell(
      "created number muted",
      h("time", { title: moment(slice.created_at) }, ago(slice.created_at)),
    ),
  );
}

function historyEntry({ at, reason, attempt }) {
  const time = h("time", { class: "muted", title: moment(at) }, clock(at));
  if (!attempt) return h("li", {}, time, h("div", {}, h("bdi", {}, sentence(reason))));
  const objections = attempt.answers.filter(wasTurnedDown);
  // An attempt's reason starts "attempt 2: ", and goes on to what is listed below the bar.
  const title = sentence(
    objections.length ? `${reason.split(":")[0]}: not every domain accepted` : reason,
  );
  return h(
    "li",
    {},
    time,
    h(
      "div",
      {},
      h(
        "p",
        {},
        `${title} `,
        h("span", { class: "muted" }, `${percent(attempt.predicted_acceptance)} predicted`),
      ),
      budgetBar(attempt.answers, 0),
      objections.map((answer) => h("p", { class: "remark" }, objection(answer))),
    ),
  );
}

function progress(slice) {
  const summary = {
    reserving: "It is being reserved. You can close this, or delete the slice to cancel it.",
    releasing: "It is being released. The service goes on until every provider has let go.",
  }[slice.state];
  const change = slice.changing && "A change is under way. The terms below hold until it succeeds.";
  const wait = ({ provider, delay_ms: delayMs, reason, since, deadline }) =>
    h(
      "p",
      {},
      `Waiting for ${provider} to reserve ${ms(delayMs)}: `,
      h("bdi", {}, reason),
      h(
        "span",
        { class: "muted" },
        since && ` · since ${clock(since)}`,
        deadline && ` · deadline ${moment(deadline)}`,
      ),
    );
  if (!(summary || change || slice.pending.length)) return null;
  return h(
    "div",
    { class: "notice accent", "data-key": "progress" },
    h(
      "div",
      {},
      h("strong", {}, summary || change || "A lost reservation is being replaced."),
      slice.pending.length ? slice.pending.map(wait) : h("p", {}, waitInBrief(slice)),
    ),
  );
}

function risk({ at_risk: atRisk }) {
  if (!atRisk) return null;
  const reasons = new Set((atRisk.causes.length ? atRisk.causes : [atRisk]).map((each) => each.reason));
  return notice(
    "warn",
    h("strong", {}, "At risk ", since(atRisk.since)),
    [...reasons].map((reason) => h("p", {}, h("bdi", {}, reason))),
  );
}

/** Reservations keep their throughput when the slice's is lowered. */
function surplus({ allocations, throughput_mbps: needed }) {
  return allocations
    .filter((share) => share.throughput_mbps > (needed ?? 0))
    .map((share) => `${share.provider}: ${number(share.throughput_mbps)} Mbit/s`)
    .join(", ");
}

export function sliceDetails(slice) {
  const ifSet = (value, write) => value != null && write(value);
  const held = slice.allocations.map(({ provider, driver }, index) => [
    index > 0 && ", ",
    providerLink(provider),
    driver && ` (${driver})`,
  ]);
  const pencilled = Object.values(slice.pencilled).map((id, index) => [
    index > 0 && ", ",
    providerLink(id),
  ]);
  return [
    risk(slice),
    progress(slice),
    split(slice),
    sparedRemarks(slice),
    facts([
      ["Budget", `${number(slice.delay_ms)} ms`],
      [slice.state === "scheduled" ? "Chance to start" : "Predicted acceptance", predicted(slice)],
      ["Attempts", `${slice.attempts} of ${slice.max_attempts}`],
      ["Domains", slice.domains.join(", ")],
      ["Providers", held.length > 0 && held],
      ["Pencilled in at", pencilled.length > 0 && pencilled],
      ["Site", slice.site],
      ["Throughput", ifSet(slice.throughput_mbps, (value) => `${number(value)} Mbit/s`)],
      ["Still held", surplus(slice)],
      ["Availability", ifSet(slice.availability, (value) => `${number(value)}%`)],
      ["Highest cost", ifSet(slice.max_cost, number)],
      ["Least acceptance", ifSet(slice.min_acceptance, percent)],
      ["Objective", slice.objective === "cheapest" && slice.objective],
      ["Pinned", slice.pin?.join(", ")],
      ["Excluded", slice.exclude?.join(", ")],
      ["Not enforced", Object.keys(slice.not_enforced).join(", ")],
      ["Client", slice.client],
      ["Created", moment(slice.created_at)],
      ["Start", ifSet(slice.start_time, moment)],
      ["End", ifSet(slice.end_time, moment)],
    ]),
    h("p", { class: "muted" }, "Id ", code(slice.id)),
    h("h3", {}, "History"),
    h("ol", { class: "history" }, slice.history.map(historyEntry)),
  ];
}
