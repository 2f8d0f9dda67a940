// Finding out who is looking, and asking for a token when the service wants one.

import { get, token } from "./api.js";
import { byId, render, renderOrHide } from "./dom.js";
import { sentence } from "./format.js";
import { Poll, resumePolling, suspendPolling } from "./polling.js";

const WRONG_TOKEN = "The service does not know this token.";
const dialog = byId("token-dialog");
const input = byId("token");
let caller = null;

function askForToken() {
  suspendPolling();
  if (dialog.open) return;
  renderOrHide(byId("token-error"), token.get() && "The token is no longer valid.");
  token.set("");
  dialog.showModal();
}

async function tryToken(event) {
  event.preventDefault();
  const fail = (message) => {
    token.set("");
    renderOrHide(byId("token-error"), message);
    input.select();
  };
  const typed = input.value.trim().replace(/^Bearer /i, "");
  if (!/^[!-~]+$/.test(typed)) return fail(typed ? WRONG_TOKEN : "Enter a token.");
  token.set(typed);
  try {
    const next = await get("caller");
    // Nothing that one caller was shown may stay on the page for another.
    if (caller && (next.name !== caller.name || next.role !== caller.role))
      return location.reload();
  } catch (error) {
    return fail(error.status === 401 ? WRONG_TOKEN : sentence(error.message));
  }
  input.value = "";
  dialog.close();
  resumePolling();
}

function offerSignOut() {
  const button = byId("sign-out");
  button.hidden = !caller.name;
  button.title = `Signed in as ${caller.name}, with the role ${caller.role}`;
  render(button, "Sign out");
  button.addEventListener("click", () => {
    token.set("");
    location.reload();
  });
}

/** Resolves to the caller's name and role, once the service answers and accepts them. */
export function signIn() {
  addEventListener("token-needed", askForToken);
  byId("token-form").addEventListener("submit", tryToken);
  dialog.addEventListener("cancel", (event) => event.preventDefault());
  return new Promise((resolve) => {
    const poll = new Poll(0, async () => {
      caller = await get("caller");
      poll.stop();
      offerSignOut();
      resolve(caller);
    });
    poll.refresh();
  });
}
