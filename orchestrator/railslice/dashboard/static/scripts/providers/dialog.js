// One provider in full, with the way to drain and evacuate it.

import { addressDialog, link, visit } from "../core/address.js";
import { get, send } from "../core/api.js";
import { byId, h, onClick, render, renderOrHide, whileBusy } from "../core/dom.js";
import { ms, number, sentence } from "../core/format.js";
import { code, domainKey, facts, table } from "../core/parts.js";
import { Poll } from "../core/polling.js";
import { providers } from "../core/state.js";
import { sliceLink, stateBadge } from "../slices/views.js";
import { drawCalendar, getCalendar, offerSites } from "./calendar.js";
import { callFacts } from "./calls.js";
import { figures, interfaceOf, trainingFigures, warnings } from "./condition.js";
import { drawCurve, getCurves, recentInWords } from "./curve.js";
import { dryRunView, evacuationView } from "./evacuation.js";
import { healthBadge, isEvacuating } from "./health.js";

const MOST_SLICES = 5;
const MOST_SITES = 12;

const dialog = byId("provider-dialog");
const canvas = byId("provider-chart");
// What is known of the provider on show: `id`, `provider`, `curve`, `slices`, `evacuation` and
// `dryRun`. Each opening has its own, so that a late answer cannot land on another provider.
let view = null;

/** Polls while the provider exists. The list of providers tells when it has gone. */
const whileKnown = (everyMs, work) =>
  new Poll(everyMs, async () => {
    try {
      if (view.provider) await work(view);
      show();
    } catch (error) {
      if (![404, 422].includes(error.status)) throw error;
    }
  });

const curvePoll = whileKnown(4000, async (asked) => {
  const curves = await getCurves([asked.id]);
  if (asked !== view) return;
  [view.curve] = curves.items;
  canvas.classList.remove("pending");
  drawCurve(canvas, curves.delay_ms, view.curve, { detailed: true });
});

const calendarPoll = whileKnown(4000, async (asked) => {
  const calendar = await getCalendar(asked.id);
  if (asked !== view) return;
  byId("calendar-chart").classList.remove("pending");
  drawCalendar(calendar);
});

const conditionPoll = whileKnown(1500, async (asked) => {
  const [provider, slices] = await Promise.all([
    get(`providers/${asked.id}`),
    get("slices", { provider: asked.id, limit: MOST_SLICES }),
  ]);
  Object.assign(asked, { provider, slices });
  // The whole of it names other clients' slices.
  const mayRead = provider.evacuation && document.body.dataset.role !== "client";
  asked.evacuation = mayRead ? await get(`providers/${asked.id}/evacuation`) : provider.evacuation;
});

function sliceList({ id, slices }) {
  if (!slices?.items.length) return h("p", { class: "muted" }, slices ? "No slices here." : "…");
  const row = (slice) => {
    const share = [...slice.allocations, ...slice.pending].find((each) => each.provider === id);
    const shareInWords = `${share ? ms(share.delay_ms) : "–"} of ${ms(slice.delay_ms)}`;
    return [sliceLink(slice), stateBadge(slice), shareInWords];
  };
  return table(["Name", "State", "Share of the budget"], [2], slices.items.map(row));
}

function sitesInWords({ sites }) {
  const names = Object.keys(sites);
  const more = names.length > MOST_SITES ? ` and ${number(names.length - MOST_SITES)} more` : "";
  if (names.length) return names.slice(0, MOST_SITES).join(", ") + more;
  return document.body.classList.contains("has-sites") && "all";
}

function show() {
  const { id, provider, curve, evacuation, dryRun } = view;
  render(byId("provider-title"), h("span", {}, id), provider && healthBadge(provider));
  byId("provider-body").hidden = !provider;
  renderOrHide(byId("provider-absent"), !provider && "There is no such provider.");
  if (!provider) return;
  offerSites(provider);
  const isMoving = isEvacuating(provider);
  renderOrHide(byId("provider-warnings"), warnings(provider));
  render(byId("provider-figures"), figures(provider));
  renderOrHide(byId("provider-training"), trainingFigures(provider));
  render(byId("drain"), provider.draining ? "Stop draining" : "Drain");
  render(byId("evacuate"), isMoving ? "Stop evacuating" : "Evacuate…");
  renderOrHide(
    byId("evacuation"),
    dryRun ? dryRunView(dryRun) : evacuation && provider.draining && evacuationView(evacuation),
  );
  render(byId("provider-slices-link"), link({ on: id }, "slices", "List them all"));
  render(byId("provider-slices"), sliceList(view));
  render(
    byId("provider-facts"),
    facts([
      ["Domain", domainKey(provider.domain)],
      ["Sites", sitesInWords(provider)],
      ["Interface", interfaceOf(provider)],
      ["Feedback stream", provider.stream?.state],
      ["Recent outcomes", curve ? recentInWords(curve) : "…"],
      ["Availability", `${number(provider.availability)}%`],
      ["Price", number(provider.price)],
      ["No interconnect with", provider.no_interconnect.join(", ")],
      ...callFacts(provider),
    ]),
    h("p", { class: "muted" }, "Controller ", code(provider.url)),
  );
}

const ACTIONS = {
  async drain({ id, provider }) {
    await send("PATCH", `providers/${id}`, { draining: !provider.draining });
  },
  async plan(asked) {
    const path = `providers/${asked.id}/evacuation`;
    if (isEvacuating(asked.provider)) asked.evacuation = await send("DELETE", path);
    else asked.dryRun = await send("POST", path, { dry_run: true });
  },
  async evacuate(asked) {
    asked.evacuation = await send("POST", `providers/${asked.id}/evacuation`);
    ACTIONS.discard(asked);
  },
  discard(asked) {
    asked.dryRun = null;
    byId("evacuate").focus();
  },
};

async function act(name) {
  const asked = view;
  renderOrHide(byId("provider-error"));
  try {
    await ACTIONS[name](asked);
    const changed = await get(`providers/${asked.id}`);
    asked.provider = changed;
    providers.set(providers.value.map((each) => (each.id === changed.id ? changed : each)));
  } catch (error) {
    if (asked === view) renderOrHide(byId("provider-error"), sentence(error.message));
  }
}

const find = (id) => providers.value?.find((provider) => provider.id === id);

function fill(id) {
  view = { id, provider: find(id) };
  for (const chart of [canvas, byId("calendar-chart")]) chart.classList.add("pending");
  byId("calendar-site").value = "";
  renderOrHide(byId("provider-error"));
  show();
  conditionPoll.refresh();
  curvePoll.refresh();
  calendarPoll.refresh();
}

function leave() {
  conditionPoll.stop();
  curvePoll.stop();
  calendarPoll.stop();
}

export const openProvider = (id) => visit({ provider: id });

export function startProviderDialog() {
  addressDialog(dialog, { name: "provider", fill, leave });
  providers.watch(() => {
    if (!dialog.open) return;
    // Its own poll is fresher than the list, which only tells whether it exists.
    view.provider = find(view.id) && (view.provider ?? find(view.id));
    show();
  });
  byId("calendar-site").addEventListener("change", () => calendarPoll.refresh());
  onClick(dialog, "act", (name, button) => whileBusy(button, () => act(name)));
}
