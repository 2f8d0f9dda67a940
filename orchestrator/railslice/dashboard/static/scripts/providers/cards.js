// The domain buttons, and a card for each provider on the page.

import { discardRemoved } from "../core/charts.js";
import { byId, h, render } from "../core/dom.js";
import { age, number } from "../core/format.js";
import { badge, domainKey, domainTone } from "../core/parts.js";
import { backlog } from "./calls.js";
import { fillInWords, interfaceOf } from "./condition.js";
import { chanceInWords, drawCurve, plannedShare, recentInWords, tellingRange } from "./curve.js";
import { healthBadge, isInTrouble } from "./health.js";

let rangeMs = null;

/** `chosen` is null while the cards come from every domain. */
export function showDomains(providers, chosen, onlyTrouble) {
  const button = ([domain, members]) => {
    const down = members.filter((provider) => provider.health === "down").length;
    return h(
      "button",
      { "data-key": domain, "data-domain": domain, "aria-pressed": String(domain === chosen) },
      domainKey(domain),
      h("span", { class: "muted" }, number(members.length)),
      down > 0 && badge(`${number(down)} down`, "bad"),
    );
  };
  const troubled = providers.filter(isInTrouble).length;
  render(
    byId("domains"),
    [...Map.groupBy(providers, (provider) => provider.domain)].map(button),
    (troubled > 0 || onlyTrouble) &&
      h(
        "button",
        { "data-only": "trouble", "aria-pressed": String(onlyTrouble) },
        "In trouble",
        h("span", { class: "muted" }, number(troubled)),
      ),
  );
}

export const isPlanned = (provider) => plannedShare(provider.domain)?.provider === provider.id;

function card(provider, curve, delays) {
  const { id, domain, reservations, occupancy } = provider;
  const isDown = provider.health === "down";
  return h(
    "li",
    {
      "data-key": id,
      "data-provider": id,
      class: isDown ? "down" : isPlanned(provider) && "planned",
      style: domainTone(domain),
    },
    h(
      "div",
      { class: "card-line" },
      h("button", { class: "link", title: id }, id),
      isPlanned(provider) && badge("in plan", "in-plan"),
      healthBadge(provider),
    ),
    h(
      "div",
      { class: "chart small" },
      h("canvas", { role: "img" }),
      h("span", { class: "chance" }, curve && !isDown && chanceInWords(delays, curve)),
    ),
    h(
      "div",
      { class: "card-line muted" },
      h("span", {}, curve ? recentInWords(curve) : "…"),
      h(
        "span",
        {},
        `holds ${number(reservations)}`,
        occupancy?.fill != null && ` (${fillInWords(occupancy)})`,
      ),
    ),
    h("p", { class: "remark" }, `${interfaceOf(provider)} interface`),
    provider.down_since && h("p", { class: "remark" }, `down for ${age(provider.down_since)}`),
    backlog(provider) && h("p", { class: "remark" }, backlog(provider)),
  );
}

/** `curves` may lag behind `providers`, or be null. */
export function showCards(providers, curves) {
  const list = byId("provider-cards");
  const curveOf = ({ id }) => curves?.items.find((curve) => curve.provider === id);
  render(
    list,
    providers.map((provider) => card(provider, curveOf(provider), curves?.delay_ms)),
  );
  discardRemoved();
  rangeMs = curves && tellingRange(curves, rangeMs);
  providers.forEach((provider, index) => {
    const canvas = list.children[index].querySelector("canvas");
    if (curveOf(provider)) drawCurve(canvas, curves.delay_ms, curveOf(provider), { rangeMs });
  });
}
