// How a provider is doing: what is wrong with it, and its figures.

import { link } from "../core/address.js";
import { h } from "../core/dom.js";
import { count, ms, number } from "../core/format.js";
import { notice, since, tile } from "../core/parts.js";
import { stats } from "../core/state.js";
import { backlog, isBusy } from "./calls.js";

export const deliveryInWords = ({ overrun, measured }) =>
  `${number(overrun)} of ${count(measured, "measured reservation")} overrun`;

export function progressInWords({ total, moved, remaining }) {
  const stuck = total - moved - remaining;
  return `${number(moved)} of ${count(total, "slice")} moved${stuck ? `, ${number(stuck)} could not` : ""}`;
}

export function warnings(provider) {
  const { down_since: downSince, last_error: error, possible_leaks: leaks } = provider;
  const cause = error && ["Its last call failed: ", h("bdi", {}, error)];
  const isOperator = stats.value !== null;
  return [
    downSince
      ? notice("bad", h("strong", {}, "Down ", since(downSince), ". "), cause)
      : cause && notice("warn", cause),
    !downSince &&
      isBusy(provider) &&
      notice("accent", `It is busy, not down: ${backlog(provider)}.`),
    !downSince &&
      provider.stream?.state === "failing" &&
      notice("warn", "Its feedback stream is failing: ", h("bdi", {}, provider.stream.last_error)),
    stats.value?.recovery_since &&
      notice(
        "bad",
        "No slice can be moved until this database has been ",
        link({ view: "recovery" }, null, "recovered"),
        ".",
      ),
    isOperator &&
      leaks > 0 &&
      notice("warn", "It has ", link({ view: "leaks" }, null, count(leaks, "possible leak")), "."),
  ];
}

const NEARLY_FULL = 0.9;

/** A learnt capacity is an estimate, and is worded as one. */
export const fillInWords = ({ fill, learnt }) => `${learnt ? "~" : ""}${Math.round(100 * fill)}%`;

function fullness(occupancy) {
  if (occupancy?.fill == null) return tile("Full", "–", "no known limit");
  const { held_slices: slices, capacity_slices: mostSlices, fill, learnt } = occupancy;
  const { held_mbps: mbps, capacity_mbps: mostMbps } = occupancy;
  const slicesBind = mostSlices && (!mostMbps || slices / mostSlices >= mbps / mostMbps);
  const [held, most, unit] = slicesBind
    ? [slices, mostSlices, "slices"]
    : [mbps, mostMbps, "Mbit/s"];
  const note = `${number(Math.round(held))} of ${number(Math.round(most))} ${unit}, ${learnt ? "learnt" : "declared"}`;
  return tile("Full", fillInWords(occupancy), note, { tone: fill >= NEARLY_FULL && "warn" });
}

/** The interface that its controller speaks, such as "ietf-slice (teraflow)". */
export const interfaceOf = ({ driver, options: { dialect } }) =>
  typeof dialect === "string" ? `${driver} (${dialect})` : driver;

/** Under the published risk model: its buffer, and the online gradient descent on it. */
export function trainingFigures({ training }) {
  if (!training) return null;
  const { buffered, buffered_accepts: accepts, buffer_size: size, answers } = training;
  return [
    tile(
      "Buffer",
      `${number(buffered)} of ${number(size)}`,
      `the newest of ${count(answers, "answer")}; ${number(accepts)} accepted`,
    ),
    tile("OGD updates", number(training.updates), count(training.iterations, "AdamW iteration")),
  ];
}

export function figures({ reservations, occupancy, calls, delivery }) {
  return [
    tile("Holds", number(reservations), reservations === 1 ? "reservation" : "reservations"),
    fullness(occupancy),
    tile("Queue", number(calls?.queued ?? 0), `${count(calls?.in_flight ?? 0, "call")} in flight`),
    delivery
      ? tile(
          "Delivered delay",
          ms(delivery.delivered_ms),
          [
            h("p", {}, `${ms(delivery.promised_ms)} promised`),
            h("p", {}, `${number(delivery.overrun)} of ${number(delivery.measured)} overrun`),
          ],
          { tone: delivery.overrun && "warn" },
        )
      : tile("Delivered delay", "–", "not measured"),
  ];
}
