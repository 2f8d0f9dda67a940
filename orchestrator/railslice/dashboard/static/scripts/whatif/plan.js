// A plan, and why it won.

import { h } from "../core/dom.js";
import { ms, number, percent } from "../core/format.js";
import { budgetBar, domainKey, table } from "../core/parts.js";

/** The providers that `rival` has in place of the plan's, in words. */
function swaps(plan, rival) {
  const chosen = new Map(plan.allocations.map((share) => [share.domain, share.provider]));
  return rival.allocations
    .filter((share) => share.provider !== chosen.get(share.domain))
    .map((share) => `${share.provider} instead of ${chosen.get(share.domain)}`)
    .join(", ");
}

function why(plan, request) {
  const { min_acceptance: least } = request;
  const found = plan.optimal ? "" : " found";
  const goal = least
    ? `The cheapest plan${found} that reaches ${percent(least)}.`
    : `The likeliest plan${found} within ${ms(request.delay_ms)}.`;
  if (plan.allocations.length < 2) return goal;
  const weakest = plan.allocations.reduce((a, b) =>
    b.predicted_acceptance < a.predicted_acceptance ? b : a,
  );
  return `${goal} Every domain must accept its share; the weakest link is ${weakest.domain}.`;
}

function warning({ suggested_delay_ms: suggested }) {
  return h(
    "div",
    { class: "notice warn" },
    "This budget is very unlikely to be accepted.",
    suggested && h("button", { "data-budget": suggested }, `Try ${ms(suggested)}`),
  );
}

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
    plan.hopeless && warning(plan),
  ];
}

export function runnersUpView(plan) {
  if (!plan.runners_up.length) return null;
  const priced = [plan, ...plan.runners_up].some((each) => each.cost);
  return table(
    ["Next best", priced && "Cost", "Predicted"],
    [1, 2],
    plan.runners_up.map((rival) => [
      swaps(plan, rival),
      priced && number(rival.cost),
      percent(rival.predicted_acceptance),
    ]),
  );
}
