// Keeping a view fresh at little cost to the service.

import { report } from "./status.js";

// A slow route is asked less often: a poll waits this many times as long as its answer took.
const REST_FACTOR = 20;
const LONGEST_REST_MS = 30_000;
const RETRY_MS = 3000;

const polls = new Set();
let suspended = false;

/**
 * Repeats `work`, never twice at once and never in a hidden tab. `work` is given a function that
 * says whether another run was asked for meanwhile, so that it can drop an outdated answer.
 */
export class Poll {
  #everyMs;
  #work;
  #timer;
  #lastTookMs = 0;
  #running = false;
  #askedAgain = false;

  constructor(everyMs, work) {
    this.#everyMs = everyMs;
    this.#work = work;
  }

  /** Run now, or as soon as the current run ends, and go on from there. */
  async refresh() {
    polls.add(this);
    clearTimeout(this.#timer);
    this.#askedAgain = this.#running;
    if (this.#running || suspended || document.hidden) return;
    this.#running = true;
    const restMs = await this.#run();
    this.#running = false;
    if (polls.has(this)) {
      this.#timer = setTimeout(() => this.refresh(), this.#askedAgain ? 0 : restMs);
    } else {
      report(this, null);
    }
  }

  stop() {
    polls.delete(this);
    clearTimeout(this.#timer);
    report(this, null);
  }

  async #run() {
    const started = performance.now();
    let leastMs = this.#everyMs;
    try {
      await this.#work(() => this.#askedAgain);
      report(this, null);
    } catch (error) {
      report(this, error);
      leastMs = RETRY_MS;
    }
    const tookMs = performance.now() - started;
    // One slow answer is a hiccup; two in a row are the route's cost.
    const fairMs = REST_FACTOR * Math.min(tookMs, this.#lastTookMs);
    this.#lastTookMs = tookMs;
    return Math.max(leastMs, Math.min(fairMs, LONGEST_REST_MS));
  }
}

function refreshAll() {
  for (const poll of polls) poll.refresh();
}

export function suspendPolling() {
  suspended = true;
}

export function resumePolling() {
  suspended = false;
  refreshAll();
}

document.addEventListener("visibilitychange", refreshAll);
