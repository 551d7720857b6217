// @ts-check
// An address is `#/view?parameters`. Browsers do not send the fragment, so
// the claims of a question reach no server's log.

/**
 * @typedef {Record<string, string | string[] | boolean>} Parameters What is empty or false is left out.
 * @typedef {(parameters: URLSearchParams, signal: AbortSignal) => Node[]} View The signal aborts when the visitor leaves it.
 */

/** @returns {{view: string, parameters: URLSearchParams}} */
export function currentRoute() {
  const [, view = "", query] = /^#\/([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { view, parameters: new URLSearchParams(query) };
}

/**
 * @param {string} view
 * @param {Parameters} parameters
 * @returns {string}
 */
export function linkTo(view, parameters = {}) {
  const query = new URLSearchParams();
  for (const [name, values] of Object.entries(parameters)) {
    for (const value of [values].flat()) if (value) query.append(name, String(value));
  }
  // A fragment may contain these unescaped, which is easier to read.
  const text = query.toString().replace(/%(3A|2F|40)/g, decodeURIComponent);
  return `#/${view}${text && "?"}${text}`;
}

/**
 * Puts a view's state in the address, without redrawing the view.
 * @param {string} link
 * @param {{push?: boolean}} options With `push`, the Back button leads to the state before.
 */
export function saveInAddress(link, { push = false } = {}) {
  if (push && link !== location.hash) history.pushState(null, "", link);
  else history.replaceState(null, "", link);
}
