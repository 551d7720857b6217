// @ts-check
// A list that holds one page at a time, however long it is.

import { count, h } from "./dom.js";
import { load, superseding } from "./states.js";

/**
 * @import {Page} from "../types.js"
 * @import {Child} from "./dom.js"
 *
 * @typedef {object} Source
 * @property {(pageToken: string, signal: AbortSignal) => Promise<Page & {length: number, content: Child}>} fetch
 * @property {Child} right What a visitor needs to see it.
 */

/**
 * @param {AbortSignal} signal
 * @returns {{element: HTMLElement, show: (source: Source) => void}}
 */
export function pagedList(signal) {
  const panel = h("div", { class: "page" });
  const range = h("span", { class: "range", role: "status" });
  // These stay in place from page to page, and so keep the focus.
  const previous = h("button", { type: "button", class: "previous" }, "Previous");
  const next = h("button", { type: "button", class: "next" }, "Next");
  const pager = h("div", { class: "pager", hidden: true }, range, previous, next);
  const element = h("div", { class: "card" }, panel, pager);
  const nextSignal = superseding(signal);

  /**
   * @param {Source} source
   * @param {{token: string, offset: number}[]} trail The pages up to the wanted one. Tokens only lead forward.
   */
  const go = (source, trail) => {
    const current = nextSignal();
    const { token, offset } = trail[trail.length - 1];
    /**
     * @param {HTMLButtonElement} button
     * @param {typeof trail | false} to
     */
    const aim = (button, to) => {
      button.ariaDisabled = String(!to);
      button.onclick = () => {
        if (!to) return;
        if (element.getBoundingClientRect().top < 0) element.scrollIntoView();
        go(source, to);
      };
    };
    previous.onclick = next.onclick = null;
    const produce = async () => {
      const page = await source.fetch(token, current).catch((error) => {
        if (!current.aborted) pager.hidden = true;
        throw error;
      });
      current.throwIfAborted();
      pager.hidden = page.length === 0 && trail.length === 1;
      previous.hidden = next.hidden = trail.length === 1 && !page.nextPageToken;
      range.textContent = `${count(offset + 1)}–${count(offset + page.length)} of ${count(page.total)}`;
      aim(previous, trail.length > 1 && trail.slice(0, -1));
      aim(next, !!page.nextPageToken && [...trail, { token: page.nextPageToken, offset: offset + page.length }]);
      return page.content;
    };
    // A token lapses when the policy changes, so a retry starts from the first page.
    load(panel, current, produce, { right: source.right, retry: () => show(source) });
  };
  /** @param {Source} source */
  const show = (source) => go(source, [{ token: "", offset: 0 }]);
  return { element, show };
}
