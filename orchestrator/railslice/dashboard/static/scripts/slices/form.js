// Creating and changing a slice. Whatever goes wrong, the form keeps what was typed.

import { send } from "../core/api.js";
import { byId, h, isEnabled, onClick, render, renderOrHide, whileBusy } from "../core/dom.js";
import {
  PLAN_TERMS,
  field,
  inTermsOf,
  inputsOf,
  markInvalid,
  readInputs,
  written,
} from "../core/fields.js";
import { sentence } from "../core/format.js";
import { editedSlice } from "../core/state.js";
import { suggestionInWords } from "../core/suggestion.js";
import { follow } from "./requests.js";

// The form makes a new key itself.
const KEY_ADVICE = ". To try again, use a new Idempotency-Key";
const MORE_TERMS = PLAN_TERMS.filter((name) => name !== "site");

const dialog = byId("form-dialog");
const form = byId("slice-form");
const budgetInput = () => form.elements.delay_ms;

// The slice being changed, or null for a new one.
let original = null;
let textAtOpening = new Map();
// A creation that got no answer. Sending it again under its key cannot make a second slice.
let unanswered = null;

function open(slice, values, title, hint, action) {
  // A request that is still in flight keeps the form until it is answered.
  if (!isEnabled(byId("form-submit"))) return dialog.showModal();
  original = slice;
  render(byId("form-title"), title);
  render(byId("form-hint"), hint);
  render(byId("form-submit"), action);
  for (const input of inputsOf(form)) input.value = written(input.name, values[input.name]);
  textAtOpening = new Map(inputsOf(form).map((input) => [input, input.value]));
  form.elements.start_time.disabled = slice !== null && slice.state !== "scheduled";
  byId("form-more").open = MORE_TERMS.some(
    (name) => name !== "domains" && values[name] != null && values[name] !== "likeliest",
  );
  showFailure(null);
  dialog.showModal();
  if (slice) budgetInput().select();
}

export function openNewSlice(values) {
  open(
    null,
    values ?? {},
    "New slice",
    "It is reserved in every domain, or in none.",
    "Create slice",
  );
}

export function openChange(slice) {
  const hint =
    "New terms are reserved before the old are released. If that fails, nothing changes.";
  open(slice, slice, "Change slice", hint, "Save changes");
}

async function create() {
  const body = readInputs(inputsOf(form));
  const text = JSON.stringify(body);
  if (unanswered?.text !== text) {
    unanswered = { text, key: crypto.getRandomValues(new Uint32Array(4)).join("-") };
  }
  try {
    const slice = await send("POST", "slices", body, { "Idempotency-Key": unanswered.key });
    unanswered = null;
    return slice;
  } catch (error) {
    // A stored slice is the key's final result: trying again needs a new key.
    if (error.problem.slice_id) unanswered = null;
    throw error;
  }
}

/** Only what was edited is sent, so that someone else's change to another field stands. */
function editedInputs() {
  return inputsOf(form).filter(
    (input) => input.value !== textAtOpening.get(input) || input.validity.badInput,
  );
}

/** A way to open the form again as it is now, should the request fail later. */
function reopener() {
  const isChange = original !== null;
  const inputs = isChange ? editedInputs() : inputsOf(form);
  const typed = inputs.map((input) => [input, input.value]);
  const wasExpanded = byId("form-more").open;
  return (slice) => {
    if (isChange) openChange(slice);
    else openNewSlice();
    if (!isEnabled(byId("form-submit"))) return;
    for (const [input, text] of typed) input.value = text;
    byId("form-more").open = wasExpanded;
  };
}

const change = () => send("PATCH", `slices/${original.id}`, readInputs(editedInputs()));

async function offerOf(error, terms) {
  const budgetMs = error.problem?.suggested_delay_ms;
  if (!budgetMs) return null;
  const words = await suggestionInWords(terms, budgetMs);
  return h("button", { type: "button", "data-budget": budgetMs }, `Use ${words}`);
}

function showFailure(error, offer) {
  markInvalid(form, error);
  renderOrHide(
    byId("form-error"),
    error && h("bdi", {}, sentence(error.message.replace(KEY_ADVICE, ""))),
    offer,
  );
  if (byId("form-more").contains(error?.input ?? null)) byId("form-more").open = true;
  error?.input?.focus();
  // On a small screen the form scrolls, and the message may lie beyond its edge.
  if (error) byId("form-error").scrollIntoView({ block: "nearest" });
}

async function submit() {
  showFailure(null);
  let terms = null;
  try {
    terms = readInputs(inputsOf(form));
    const reopen = reopener();
    const slice = await (original ? change() : create());
    dialog.close();
    follow(slice, reopen);
    editedSlice.set(slice);
  } catch (error) {
    const offer = await offerOf(error, terms);
    // It may have been closed during the wait, and a failure must not pass unseen.
    if (!dialog.open) dialog.showModal();
    showFailure(inTermsOf(form, error), offer);
  }
}

render(byId("form-basics"), ["name", "delay_ms", "site"].map(field));
render(byId("form-terms"), [...MORE_TERMS, "max_attempts", "start_time", "end_time"].map(field));
form.addEventListener("submit", (event) => {
  event.preventDefault();
  whileBusy(byId("form-submit"), submit);
});
onClick(byId("form-error"), "budget", (budget) => {
  budgetInput().value = written("delay_ms", Number(budget));
  budgetInput().focus();
});
