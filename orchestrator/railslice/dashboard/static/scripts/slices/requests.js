// Requests made from this page that the providers did not decide at once. Each is followed to its
// outcome, which stays on show until it is dismissed.

import { get } from "../core/api.js";
import { byId, h, onClick, renderOrHide } from "../core/dom.js";
import { ms, sentence } from "../core/format.js";
import { Poll } from "../core/polling.js";
import { editedSlice, slowRequests } from "../core/state.js";
import { suggestionInWords } from "../core/suggestion.js";
import { isUnderWay, nameOf, waitInBrief } from "./views.js";

const SLA = [
  "delay_ms",
  "domains",
  "site",
  "throughput_mbps",
  "availability",
  "max_cost",
  "min_acceptance",
  "objective",
  "pin",
  "exclude",
];

// By slice id: `first` and `slice` as it was answered and is now, `retry`, and at last `outcome`.
const requests = new Map();
const undecided = () => [...requests.values()].filter(({ outcome }) => !outcome);
const termsOf = (slice) => JSON.stringify(SLA.map((term) => slice[term]));

async function outcomeOf(first, slice) {
  const suggested = slice.suggested_delay_ms;
  // After a refused change the slice has its old terms, so the new ones' chance is not known here.
  const words =
    suggested && (first.changing ? ms(suggested) : await suggestionInWords(slice, suggested));
  const advice = words ? ` A budget of ${words} is likely to succeed.` : "";
  const failure = (text) => ({ tone: "bad", text: sentence(text) + advice });
  const success = (text) => ({ tone: "good", text });
  const isGone = ["releasing", "released"].includes(slice.state);
  if (first.changing) {
    // Only a change of the SLA needs the providers, so one that took effect shows there.
    if (termsOf(slice) !== termsOf(first)) return success("Every domain holds the new terms.");
    const why = slice.last_change?.reason;
    if (!isGone && !slice.changing) return failure(why ? `unchanged, because ${why}` : slice.reason);
  } else {
    const decision = slice.history.find(({ state }) => ["active", "failed"].includes(state));
    if (decision?.state === "active") return success("Every domain has accepted it.");
    if (decision) return failure(decision.reason);
  }
  return isGone ? { tone: "muted", text: sentence(slice.reason) } : null;
}

const poll = new Poll(1500, async () => {
  for (const request of undecided()) {
    try {
      request.slice = await get(`slices/${request.slice.id}`);
      request.outcome = await outcomeOf(request.first, request.slice);
    } catch (error) {
      if (error.status !== 404) throw error;
      request.outcome = { tone: "muted", text: "It has ended, and is no longer on record." };
    }
  }
  show();
});

function notice({ slice, outcome }) {
  const button = (action, label) => h("button", { [`data-${action}`]: slice.id }, label);
  return h(
    "li",
    { class: `notice ${outcome?.tone ?? "accent"}`, "data-key": slice.id },
    h(
      "div",
      {},
      h("strong", {}, h("bdi", {}, nameOf(slice))),
      h("p", {}, outcome ? h("bdi", {}, outcome.text) : waitInBrief(slice)),
    ),
    h(
      "div",
      { class: "actions" },
      outcome?.tone === "bad" && button("retry", "Edit and try again"),
      button("show", "Show"),
      button("dismiss", "Dismiss"),
    ),
  );
}

function show() {
  if (!undecided().length) poll.stop();
  renderOrHide(byId("requests"), [...requests.values()].map(notice));
  slowRequests.set(requests);
}

function dismiss(id) {
  requests.delete(id);
  show();
}

/** Follow the request that `slice` answered. `retry` is given the slice, to offer it anew. */
export function follow(slice, retry) {
  requests.delete(slice.id);
  if (isUnderWay(slice)) {
    requests.set(slice.id, { first: slice, slice, retry });
    poll.refresh();
  }
  show();
}

onClick(byId("requests"), "dismiss", dismiss);
onClick(byId("requests"), "show", (id) => editedSlice.set(requests.get(id).slice));
onClick(byId("requests"), "retry", (id) => {
  const { slice, retry } = requests.get(id);
  dismiss(id);
  retry(slice);
});
