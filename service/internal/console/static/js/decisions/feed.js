// @ts-check
// The live list of decisions, newest first.

import { APIError, hasCode, stream } from "../api.js";
import { code, count, fill, h } from "../ui/dom.js";
import { empty, failure, latestSignal } from "../ui/states.js";
import { drawDecision } from "./row.js";

/** @import {JsonObject, RecentDecision} from "../types.js" */

const maxRows = 200;
const reconnectDelay = 2000;
// Under load, the list is drawn this often and not for every message.
const drawDelay = 100;

/**
 * @param {AbortSignal} signal
 * @returns {{element: HTMLElement, controls: HTMLElement, watch: (filter: JsonObject) => void}}
 */
export function decisionFeed(signal) {
  const list = h("ol", { class: "decisions" });
  const element = h("div", { class: "card" }, h("div", { class: "state" }, h("p", {}, "Loading…")));
  const status = h("span", { id: "feed-status", class: "feed-status" });
  const pause = h("button", { type: "button", id: "pause" }, "Pause");
  const controls = h("div", { class: "toolbar feed-controls" }, status, pause);
  const nextSignal = latestSignal(signal);

  /** @type {RecentDecision[]} Decisions that are not drawn yet, oldest first. */
  let pending = [];
  let [arrived, skipped, timer] = [0, 0, 0];
  let [paused, connected, shouldClear, filtered] = [false, false, false, false];

  const drawStatus = () => {
    status.dataset.live = String(connected && !paused);
    const state = paused ? `Paused · ${count(arrived)} new` : "Live";
    fill(status, connected ? state : "Connecting…", skipped > 0 && ` · ${count(skipped)} went by too fast`);
  };

  const drawPending = () => {
    if (shouldClear) fill(list);
    list.prepend(...pending.reverse().map(drawDecision));
    while (list.children.length > maxRows) list.lastChild?.remove();
    [pending, arrived, shouldClear] = [[], 0, false];
    if (list.hasChildNodes()) {
      if (!element.contains(list)) fill(element, list);
    } else {
      fill(element, filtered ? empty("No decisions match", "Those that do will appear here as they are made.")
        : empty("No decisions yet", "They will appear here as they are made. Ask a question in ", h("a", { href: "#/try" }, "Try"), " to see one."));
    }
  };

  /**
   * @param {JsonObject} filter
   * @param {AbortSignal} current
   * @param {boolean} resumed Whether a lost connection is being replaced, which must not disturb a paused list.
   */
  const follow = async (filter, current, resumed) => {
    if (current.aborted) return;
    try {
      for await (const message of stream("WatchDecisions", filter, current)) {
        const decisions = message.decisions ?? [];
        const first = !connected;
        // Each stream starts with the recent past.
        if (first) connected = shouldClear = true;
        else arrived += decisions.length;
        pending = (first ? decisions : [...pending, ...decisions]).slice(-maxRows);
        skipped += Number(message.skipped ?? 0);
        element.ariaBusy = null;
        controls.hidden = false;
        if (first && !(resumed && paused)) drawPending();
        if (first) drawStatus();
        timer ||= setTimeout(() => {
          timer = 0;
          if (!paused && pending.length > 0) drawPending();
          drawStatus();
        }, drawDelay);
      }
    } catch (error) {
      if (current.aborted) return;
      const lost = !(error instanceof APIError) || hasCode(error, "unavailable");
      if (!lost || !(connected || resumed)) {
        pending = [];
        element.ariaBusy = null;
        controls.hidden = true;
        return fill(element, failure(error, { right: [code("read"), " on ", code("audit.decision")], retry: () => watch(filter) }));
      }
    }
    connected = false;
    drawStatus();
    setTimeout(() => follow(filter, current, true), reconnectDelay);
  };

  /** @param {JsonObject} filter */
  const watch = (filter) => {
    [connected, skipped, pending] = [false, 0, []];
    filtered = Object.entries(filter).some(([name, value]) => value && name !== "admissions");
    element.ariaBusy = "true";
    drawStatus();
    follow(filter, nextSignal(), false);
  };

  pause.addEventListener("click", () => {
    paused = !paused;
    pause.textContent = paused ? "Resume" : "Pause";
    if (!paused && connected) drawPending();
    drawStatus();
  });
  return { element, controls, watch };
}
