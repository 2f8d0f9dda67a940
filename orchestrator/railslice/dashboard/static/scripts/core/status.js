// Whether the page is live, and if not, why.

import { ApiError } from "./api.js";
import { byId, render, renderOrHide } from "./dom.js";
import { clock, sentence } from "./format.js";

const failures = new Map();
let liveAt = null;

/** Record how `source`'s latest call went. An answer of 401 raises the event `token-needed`. */
export function report(source, error) {
  if (error && !(error instanceof ApiError)) reportError(error);
  if (error) failures.set(source, error);
  else failures.delete(source);
  if (error?.status === 401) dispatchEvent(new Event("token-needed"));
  if (!failures.size) liveAt = Date.now();
  show([...failures.values()][0]);
}

function show(failure) {
  const signedOut = failure?.status === 401;
  const [label, tone] = signedOut
    ? ["Signed out", "muted"]
    : failure
      ? ["Not live", "bad"]
      : ["Live", "good"];
  byId("status").className = `status ${tone}`;
  render(byId("status"), label);
  const age = liveAt ? ` Some of this page dates from ${clock(liveAt)}.` : "";
  renderOrHide(
    byId("trouble"),
    failure && !signedOut && `${sentence(failure.message)}${age} Trying again…`,
  );
}
