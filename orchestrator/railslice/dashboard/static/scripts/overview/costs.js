// What the held slices cost, by provider and by client. It takes no room while nothing has a price.

import { providerLink } from "../core/address.js";
import { get } from "../core/api.js";
import { byId, h, render } from "../core/dom.js";
import { count, number } from "../core/format.js";
import { table } from "../core/parts.js";
import { Poll } from "../core/polling.js";
import { editedSlice, providers } from "../core/state.js";

const MOST_ROWS = 10;

function ranking(heading, costs, label) {
  const row = ({ name, slices, cost }) => [label(name), number(slices), number(cost)];
  const rest = costs.slice(MOST_ROWS);
  const restCost = number(rest.reduce((sum, { cost }) => sum + cost, 0));
  return h(
    "div",
    {},
    table([heading, "Slices", "Cost"], [1, 2], costs.slice(0, MOST_ROWS).map(row)),
    rest.length > 0 && h("p", { class: "remark" }, `${number(rest.length)} more cost ${restCost}.`),
  );
}

const poll = new Poll(5000, async () => {
  const { total, by_provider: byProvider, by_client: byClient } = await get("costs");
  const slices = byClient.reduce((sum, each) => sum + each.slices, 0);
  render(byId("costs-total"), `${number(total)} for ${count(slices, "held slice")}, at today's prices`);
  render(
    byId("cost-tables"),
    slices > 0 && [
      ranking("Provider", byProvider, providerLink),
      ranking("Client", byClient, (name) => name ?? "without a token"),
    ],
  );
});

export function startCosts() {
  const follow = () => {
    const isPriced = providers.value?.some(({ price }) => price > 0);
    if (isPriced === !byId("costs").hidden) return;
    byId("costs").hidden = byId("costs-link").hidden = !isPriced;
    if (isPriced) poll.refresh();
    else poll.stop();
  };
  providers.watch(follow);
  editedSlice.watch(() => byId("costs").hidden || poll.refresh());
}
