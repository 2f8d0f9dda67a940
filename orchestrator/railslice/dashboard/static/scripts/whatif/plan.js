// A plan, and why it won.

import { h } from "../core/dom.js";
import { ms, number, percent } from "../core/format.js";
import { budgetBar, domainKey, notice, sparedRemarks, table } from "../core/parts.js";
import { stats } from "../core/state.js";

const NOTABLE_GAP = 0.02;

/** The providers that `rival` has in place of the plan's, in words. */
function swaps(plan, rival) {
  const chosen = new Map(plan.allocations.map((share) => [share.domain, share.provider]));
  return rival.allocations
    .filter((share) => share.provider !== chosen.get(share.domain))
    .map((share) => `${share.provider} instead of ${chosen.get(share.domain)}`)
    .join(", ");
}

function why(plan, request) {
  if (plan.down.length) return null;
  const { min_acceptance: least } = request;
  const found = plan.optimal ? "" : " found";
  const where = request.site ? ` at ${request.site}` : "";
  const isCheapest = (request.objective ?? stats.value?.objective) === "cheapest";
  const best = isCheapest ? "cheapest" : plan.spared?.length ? "best" : "likeliest";
  const goal = least
    ? `The cheapest plan${found}${where} that reaches ${percent(least)}.`
    : `The ${best} plan${found}${where} within ${ms(request.delay_ms)}.`;
  if (plan.allocations.length < 2) return goal;
  const [weakest, next] = plan.allocations.toSorted(
    (a, b) => a.predicted_acceptance - b.predicted_acceptance,
  );
  const standsOut = next.predicted_acceptance - weakest.predicted_acceptance >= NOTABLE_GAP;
  const weakness = standsOut
    ? `; the weakest link is ${weakest.domain}`
    : ", so their chances multiply";
  return `${goal} All domains must accept their shares${weakness}.`;
}

function warning({ suggested_delay_ms: suggested, suggestion }) {
  return h(
    "div",
    { class: "notice warn" },
    "This budget is very unlikely to be accepted.",
    suggested && h("button", { "data-budget": suggested }, `Try ${suggestion}`),
  );
}

const outage = ({ warnings, down }) =>
  notice(
    down.length ? "bad" : "warn",
    warnings.map((text) => h("p", {}, h("bdi", {}, text))),
  );

export function planView(plan, request) {
  const extras = [
    plan.cost && `Cost ${number(plan.cost)}.`,
    plan.availability < 100 && `Availability ${number(plan.availability)}%.`,
  ];
  return [
    h(
      "div",
      { class: "verdict" },
      h("p", {}, h("strong", { class: "value" }, percent(plan.predicted_acceptance)), "predicted"),
      h("p", {}, [why(plan, request), ...extras].filter(Boolean).join(" ")),
    ),
    plan.warnings.length > 0 && outage(plan),
    budgetBar(plan.allocations, request.delay_ms),
    table(
      ["Domain", "Provider", "Share", "Accepts"],
      [2, 3],
      plan.allocations.map((share) => [
        domainKey(share.domain),
        h("button", { class: "link", "data-provider": share.provider }, share.provider),
        ms(share.delay_ms),
        percent(share.predicted_acceptance),
      ]),
    ),
    sparedRemarks(plan),
    plan.hopeless && !plan.down.length && warning(plan),
  ];
}

export function runnersUpView(plan) {
  if (!plan.runners_up.length) return null;
  const priced = [plan, ...plan.runners_up].some((each) => each.cost);
  const rivals = table(
    ["Next best", priced && "Cost", "Predicted"].filter(Boolean),
    [1, 2],
    plan.runners_up.map((rival) =>
      [
        swaps(plan, rival),
        priced && number(rival.cost),
        percent(rival.predicted_acceptance),
      ].filter(Boolean),
    ),
  );
  return [rivals, plan.runners_up_note && h("p", { class: "remark" }, plan.runners_up_note)];
}
