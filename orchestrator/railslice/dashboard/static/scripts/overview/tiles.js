// The headline figures, each of which leads to its list.

import { link } from "../core/address.js";
import { count, number, percent } from "../core/format.js";
import { tile } from "../core/parts.js";
import { conditionOf, isInTrouble } from "../providers/health.js";
import { totals } from "./series.js";

const to = (parameters, section) => (text) => link(parameters, section, text);
const toSlices = (state) => to({ state }, "slices");

/** Such as "2 down, 1 draining", leaving out what there is none of. Null if that is all. */
function tally(amounts, wrapFor = () => String) {
  const some = Object.entries(amounts).filter(([, amount]) => amount);
  if (!some.length) return null;
  return some.map(([word, amount], index) => [
    index > 0 && ", ",
    wrapFor(word)(`${number(amount)}\u00a0${word}`),
  ]);
}

export function statsTiles(stats) {
  const { requests, admitted, admittedShare, observed, predicted } = totals(stats.intervals);
  const { active = 0, degraded, reserving, scheduled, releasing } = stats.slices;
  const { unserved } = stats;
  return [
    tile(
      "Slices at risk",
      number(stats.at_risk),
      tally({ degraded, unserved }, (word) => (word === "degraded" ? toSlices(word) : String)) ??
        (stats.at_risk ? "may miss their SLA" : "none degraded"),
      { tone: degraded || unserved ? "bad" : stats.at_risk && "warn", wrap: toSlices("at-risk") },
    ),
    tile(
      "Active slices",
      number(active),
      tally({ reserving, scheduled, releasing }, toSlices) ?? "none under way",
      { wrap: toSlices("active") },
    ),
    tile(
      "Admitted",
      requests ? percent(admittedShare) : "–",
      requests ? `${number(admitted)} of ${count(requests, "request")}` : "no recent requests",
      { wrap: admitted < requests ? toSlices("failed") : to({}, "slices") },
    ),
    observed === null
      ? tile("Accepted first time", "–", "no recent attempts")
      : tile("Accepted first time", percent(observed), `${percent(predicted)} predicted`),
    tile(
      "Outcomes learnt",
      number(stats.observations - stats.learning_lag),
      tally({ waiting: stats.learning_lag }) ?? "none waiting",
      { wrap: to({}, "providers") },
    ),
  ];
}

export function providersTile(providers) {
  if (!providers.length) return tile("Providers up", "–", "none registered");
  const groups = Object.groupBy(providers, (provider) => conditionOf(provider).word);
  const {
    down = 0,
    failing,
    overrunning,
    evacuating,
    draining,
    busy,
  } = Object.fromEntries(Object.entries(groups).map(([word, members]) => [word, members.length]));
  const domains = new Set(providers.map((provider) => provider.domain));
  const hasTrouble = providers.some(isInTrouble);
  return tile(
    "Providers up",
    `${number(providers.length - down)} of ${number(providers.length)}`,
    tally({ down, failing, overrunning, evacuating, draining, busy }) ??
      `in ${count(domains.size, "domain")}`,
    {
      tone: down ? "bad" : hasTrouble && "warn",
      wrap: to(hasTrouble ? { only: "trouble" } : {}, "providers"),
    },
  );
}
