// @ts-check
// A list that holds one page at a time, however long it is.

import { count, h } from "./dom.js";
import { load, latestSignal } from "./states.js";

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
  const nextSignal = latestSignal(signal);

  /**
   * @param {Source} source
   * @param {{token: string, offset: number}[]} visited The pages up to the wanted one. Tokens only lead forward.
   */
  const go = (source, visited) => {
    const current = nextSignal();
    const { token, offset } = visited[visited.length - 1];
    /**
     * @param {HTMLButtonElement} button
     * @param {typeof visited | false} to
     */
    const setTarget = (button, to) => {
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
      pager.hidden = page.length === 0 && visited.length === 1;
      previous.hidden = next.hidden = visited.length === 1 && !page.nextPageToken;
      range.textContent = `${count(offset + 1)}–${count(offset + page.length)} of ${count(page.total)}`;
      setTarget(previous, visited.length > 1 && visited.slice(0, -1));
      setTarget(next, !!page.nextPageToken && [...visited, { token: page.nextPageToken, offset: offset + page.length }]);
      return page.content;
    };
    // A token expires when the policy changes, so a retry starts from the first page.
    load(panel, current, produce, { right: source.right, retry: () => show(source) });
  };
  /** @param {Source} source */
  const show = (source) => go(source, [{ token: "", offset: 0 }]);
  return { element, show };
}
