// Form fields for a slice's terms: how each is shown, read and blamed.

import { h } from "./dom.js";

export class FieldError extends Error {
  constructor(input, message) {
    super(`${FIELDS[input.name].label}: ${message}.`);
    this.input = input;
  }
}

const tidy = (value) => Number(value.toPrecision(12));

function decimal(text) {
  // "1,500" could be either of two numbers.
  if (/^[1-9]\d{0,2},\d{3}$/.test(text)) throw new RangeError("write it without a comma");
  if (!/^(\d+[.,]?\d*|[.,]\d+)(e-?\d{1,2})?$/i.test(text))
    throw new RangeError("must be a positive number");
  return Number(text.replace(",", "."));
}

function within(value, least, most, range) {
  if (value < least || value > most) throw new RangeError(`must be ${range}`);
  return value;
}

function delay(text) {
  const [, amount, unit] = text.match(/^([\d.,]+)\s*(ms|s)?$/i) ?? [];
  if (!amount) throw new RangeError("write it like 20, 20ms or 0.5s");
  const value = tidy(decimal(amount) * (unit?.toLowerCase() === "s" ? 1000 : 1));
  return within(value, 0.01, 60_000, "between 0.01 ms and 60 s");
}

const percentage = (text) =>
  within(decimal(text.replace(/\s*%$/, "")), Number.MIN_VALUE, 100, "above 0 and at most 100");

function localTime(time) {
  const date = new Date(time);
  return new Date(date - 60_000 * date.getTimezoneOffset()).toISOString().slice(0, 19);
}

const NUMBER = { read: decimal, attributes: { inputmode: "decimal" } };
const LIST = {
  read: (text) => text.split(/[\s,;]+/).filter(Boolean),
  write: (ids) => ids.join(", "),
};
const TIME = {
  read: (text) => new Date(text).toISOString(),
  write: localTime,
  attributes: { type: "datetime-local", step: 1, max: "9999-01-01T00:00" },
};

const FIELDS = {
  name: { label: "Name", hint: "optional", read: String, attributes: { maxlength: 200 } },
  delay_ms: {
    label: "Budget",
    hint: "20, 20ms or 0.5s",
    read: delay,
    write: (value) => `${value} ms`,
    attributes: { required: true },
  },
  site: { label: "Site", hint: "optional", read: String, attributes: { list: "sites" } },
  throughput_mbps: { label: "Throughput (Mbit/s)", ...NUMBER },
  availability: { label: "Availability (%)", ...NUMBER, read: percentage },
  max_cost: { label: "Highest cost", ...NUMBER },
  min_acceptance: {
    label: "Least acceptance (%)",
    hint: "takes the cheapest",
    ...NUMBER,
    read: (text) => tidy(percentage(text) / 100),
    write: (share) => tidy(100 * share),
  },
  objective: {
    label: "Objective",
    hint: "likeliest or cheapest",
    read: (text) => text.toLowerCase(),
    attributes: { list: "objectives" },
  },
  domains: { label: "Domains", hint: "all", ...LIST },
  pin: { label: "Pinned providers", hint: "ids, with commas", ...LIST },
  exclude: { label: "Excluded providers", hint: "ids, with commas", ...LIST },
  max_attempts: { label: "Most attempts", ...NUMBER },
  start_time: { label: "Start", ...TIME },
  end_time: { label: "End", ...TIME },
};

/** The terms that a plan takes, besides its budget. */
export const PLAN_TERMS = [
  "site",
  "throughput_mbps",
  "availability",
  "max_cost",
  "min_acceptance",
  "objective",
  "domains",
  "pin",
  "exclude",
];

export function field(name) {
  const { label, hint, attributes } = FIELDS[name];
  const input = h("input", {
    name,
    placeholder: hint,
    autocomplete: "off",
    spellcheck: "false",
    ...attributes,
  });
  return h("label", { class: name === "site" ? "field for-sites" : "field" }, label, input);
}

export function written(name, value) {
  return value == null ? "" : String((FIELDS[name].write ?? String)(value));
}

export const inputsOf = (form) => [...form.querySelectorAll("input[name]")];

/** The inputs' values as the API takes them; null where empty. Throws `FieldError`. */
export function readInputs(inputs) {
  return Object.fromEntries(inputs.map((input) => [input.name, read(input)]));
}

function read(input) {
  const text = input.value.trim();
  if (input.validity.badInput) throw new FieldError(input, "is incomplete");
  if (!text && input.required) throw new FieldError(input, "is required");
  try {
    return text ? FIELDS[input.name].read(text) : null;
  } catch (error) {
    throw new FieldError(input, error.message);
  }
}

/** The service's complaint as a `FieldError`, if it is about one of the form's fields. */
export function inTermsOf(form, error) {
  const [first] = error.problem?.errors ?? [];
  const input = inputsOf(form).find(({ name }) => name === first?.field.match(/^\w+/)?.[0]);
  return input ? new FieldError(input, first.message) : error;
}

/** Mark the field that `error` is about, if any, and no other. */
export function markInvalid(form, error) {
  for (const input of inputsOf(form)) input.setAttribute("aria-invalid", input === error?.input);
}
