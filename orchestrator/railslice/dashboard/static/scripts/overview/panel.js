import { get } from "../core/api.js";
import { byId, h, render, renderOrHide } from "../core/dom.js";
import { count } from "../core/format.js";
import { advice } from "../core/parts.js";
import { Poll } from "../core/polling.js";
import { editedSlice, providers, stats } from "../core/state.js";
import { SMOOTHING, totals, trend } from "./series.js";
import { providersTile, statsTiles } from "./tiles.js";
import { drawTrends } from "./trends.js";

const NO_REQUESTS = [
  "No requests in this period",
  "Create a slice, and its outcome appears here. This history starts anew when the service restarts.",
];

function showMethod({ method, preset, max_attempts: attempts }) {
  const details = ` · preset ${preset} · ${count(attempts, "attempt")} a request`;
  render(byId("method"), "Method: ", h("strong", {}, method), details);
}

function showTiles() {
  render(
    byId("tiles"),
    providers.value && providersTile(providers.value),
    stats.value && statsTiles(stats.value),
  );
}

function showTrends(windowS) {
  const quiet = !stats.value.intervals.length;
  renderOrHide(byId("trends-empty"), quiet && advice(...NO_REQUESTS));
  byId("trend-charts").hidden = quiet;
  if (quiet) return render(byId("smoothing"));
  const series = trend(stats.value, windowS);
  render(byId("smoothing"), `Moving averages over ${(SMOOTHING * series.stepMs) / 1000} s`);
  drawTrends(series, totals(stats.value.intervals));
}

const poll = new Poll(2500, async () => {
  const windowS = Number(byId("window").value);
  stats.set(await get("stats", { window_s: windowS }));
  showMethod(stats.value);
  showTiles();
  showTrends(windowS);
});

export function startOverview(maySeeStats) {
  byId("overview").hidden = !maySeeStats;
  if (!maySeeStats) return;
  providers.watch(showTiles);
  editedSlice.watch(() => poll.refresh());
  byId("window").addEventListener("change", () => poll.refresh());
  poll.refresh();
}
