// @ts-check
// What a panel shows while it loads, when it is empty, and when it has failed.

import { hasCode } from "../api.js";
import { fill, h } from "./dom.js";

/** @import {Child, Children} from "./dom.js" */

/**
 * @param {"info" | "warning" | "error"} tone
 * @param {Children} content
 * @returns {HTMLElement}
 */
export function notice(tone, ...content) {
  return h("div", { class: "notice", "data-tone": tone }, content);
}

/**
 * @param {string} title
 * @param {Children} advice
 * @returns {HTMLElement}
 */
export function empty(title, ...advice) {
  return h("div", { class: "state" }, h("h2", {}, title), h("p", {}, advice));
}

/**
 * @param {Child} right What the visitor lacks, such as "read on guard.rule".
 * @param {string} detail The server's message.
 * @returns {HTMLElement}
 */
export function forbidden(right, detail = "") {
  return h("div", { class: "state forbidden" },
    h("h2", {}, "You may not see this"),
    h("p", {}, "It needs ", right, "."),
    detail && h("p", { class: "hint" }, detail));
}

/**
 * @param {unknown} error
 * @returns {string}
 */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/**
 * @param {unknown} error
 * @param {{right?: Child, retry: () => void}} options
 * @returns {HTMLElement}
 */
export function failure(error, { right, retry }) {
  if (right && hasCode(error, "permission_denied")) return forbidden(right, messageOf(error));
  return h("div", { class: "state failed", role: "alert" },
    h("h2", {}, "That did not work"),
    h("p", {}, messageOf(error)),
    h("button", { type: "button", onclick: retry }, "Try again"));
}

/**
 * Returns a function that makes a new signal and aborts the previous one, so that
 * a slow response never replaces a later one.
 * @param {AbortSignal} parent
 * @returns {() => AbortSignal}
 */
export function latestSignal(parent) {
  let latest = new AbortController();
  parent.addEventListener("abort", () => latest.abort());
  return () => {
    latest.abort();
    if (!parent.aborted) latest = new AbortController();
    return latest.signal;
  };
}

/**
 * Fills a panel with the result of `produce`. The old content stays meanwhile, dimmed.
 * @param {HTMLElement} panel
 * @param {AbortSignal} signal
 * @param {() => Promise<Child>} produce
 * @param {{right?: Child, retry: () => void}} onFailure
 */
export async function load(panel, signal, produce, onFailure) {
  panel.ariaBusy = "true";
  if (!panel.hasChildNodes()) fill(panel, h("div", { class: "state" }, h("p", {}, "Loading…")));
  const content = await produce().catch((error) => failure(error, onFailure));
  if (signal.aborted) return;
  panel.ariaBusy = null;
  fill(panel, content);
}
