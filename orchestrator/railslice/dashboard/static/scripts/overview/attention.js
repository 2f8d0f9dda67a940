// What is wrong, and whom it hits. It takes no room while all is well.

import { link, providerLink } from "../core/address.js";
import { get } from "../core/api.js";
import { byId, h, render } from "../core/dom.js";
import { count, number } from "../core/format.js";
import { badge, since } from "../core/parts.js";
import { Poll } from "../core/polling.js";
import { editedSlice, providers, stats } from "../core/state.js";
import { deliveryInWords, progressInWords } from "../providers/condition.js";
import { conditionOf, healthBadge, healthRank, isEvacuating } from "../providers/health.js";
import { sliceLink } from "../slices/views.js";

const MOST_PROVIDERS = 4;
const MOST_NAMES = 4;
const GROUPS = [
  {
    state: "degraded",
    word: "degraded",
    tone: "bad",
    filter: { state: "degraded" },
    total: () => stats.value?.slices.degraded ?? 0,
  },
  {
    state: "at-risk",
    word: "at risk",
    tone: "warn",
    filter: { at_risk: true },
    total: () => stats.value?.at_risk ?? 0,
  },
];

// A client sees no totals and runs no provider: it is told only of its own slices.
let isOperator = false;
// The first page of each group that has slices.
const pages = new Map();
// Why the service can take no order, if it cannot.
let unready = null;

const row = (key, mark, text, action) =>
  h("li", { "data-key": key }, mark, h("p", {}, text), action);

function providerRow(provider) {
  const { id, domain, reservations, last_error: error, down_since: downSince } = provider;
  const { word } = conditionOf(provider);
  const what = {
    down: ["has been down ", downSince && since(downSince), error && [": ", h("bdi", {}, error)]],
    failing: ["is failing: ", h("bdi", {}, error)],
    overrunning: provider.delivery && `breaks promises: ${deliveryInWords(provider.delivery)}`,
  }[word];
  const evacuation = isEvacuating(provider) && progressInWords(provider.evacuation);
  return row(
    `provider ${id}`,
    healthBadge(provider),
    [
      providerLink(id),
      h("span", { class: "muted" }, ` in ${domain} `),
      what
        ? [what, evacuation && `. Evacuating: ${evacuation}`]
        : `is being evacuated: ${evacuation}`,
    ],
    reservations
      ? link({ on: id }, "slices", `Slices on ${id}`)
      : h("span", { class: "muted" }, "Holds nothing"),
  );
}

function providerRows(all) {
  const troubled = all
    .filter((each) => conditionOf(each).isTrouble || isEvacuating(each))
    .sort((a, b) => healthRank(a) - healthRank(b) || b.reservations - a.reservations);
  const more = troubled.length - MOST_PROVIDERS;
  const leaks = all.reduce((sum, each) => sum + each.possible_leaks, 0);
  return [
    troubled.slice(0, MOST_PROVIDERS).map(providerRow),
    more > 0 &&
      row(
        "more",
        h("span", {}),
        `and ${count(more, "more provider")}`,
        link({ only: "trouble" }, "providers", "Providers in trouble"),
      ),
    leaks > 0 &&
      row(
        "leaks",
        badge("leaks", "warn"),
        `Providers may hold ${count(leaks, "reservation")} that could not be released`,
        link({ view: "leaks" }, null, "Possible leaks"),
      ),
  ];
}

function groupRow({ state, word, tone, total }) {
  const { items, next_cursor: hasMore } = pages.get(state) ?? {};
  if (!items?.length) return null;
  const amount = hasMore ? Math.max(total(), items.length + 1) : items.length;
  const isExact = isOperator || !hasMore;
  return row(
    state,
    badge(word, tone),
    [
      h("strong", {}, `${isExact ? "" : "At least "}${count(amount, "slice")}: `),
      items.map((slice, index) => [index > 0 && ", ", sliceLink(slice)]),
      hasMore && ` and ${isExact ? `${number(amount - items.length)} ` : ""}more`,
    ],
    link({ state }, "slices", state === "degraded" ? "Degraded slices" : "Slices at risk"),
  );
}

function show() {
  const list = byId("attention-list");
  const stopped = unready && row("unready", badge("no orders", "bad"), h("bdi", {}, unready));
  render(list, stopped, isOperator && providerRows(providers.value ?? []), GROUPS.map(groupRow));
  byId("attention").hidden = !list.hasChildNodes();
}

const poll = new Poll(5000, async () => {
  unready = await get("../readyz").then(
    () => null,
    (error) => (error.status === 503 ? `No order can be taken, because ${error.message}` : null),
  );
  // Without a database, the lists below fail too.
  show();
  for (const { state, filter, total } of GROUPS) {
    if (isOperator && !total()) pages.delete(state);
    else pages.set(state, await get("slices", { ...filter, limit: MOST_NAMES }));
  }
  show();
});

export function startAttention(maySeeStats) {
  isOperator = maySeeStats;
  let known = "";
  stats.watch(() => {
    const totals = GROUPS.map(({ total }) => total()).join();
    if (totals !== known) poll.refresh();
    known = totals;
  });
  providers.watch(show);
  editedSlice.watch(() => poll.refresh());
  poll.refresh();
}
