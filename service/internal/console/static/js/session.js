// @ts-check
// The visitor's token. It is stored for this tab only, until the tab is closed.

const tokenKey = "postern.token";

/** @type {(why: string) => void} */
let ended = () => {};

/** @returns {string | null} */
export function token() {
  return sessionStorage.getItem(tokenKey);
}

/** @param {string} accessToken */
export function begin(accessToken) {
  sessionStorage.setItem(tokenKey, accessToken);
}

/** @param {string} why The message for the visitor. It is empty when they sign out. */
export function end(why) {
  if (token() === null) return;
  sessionStorage.removeItem(tokenKey);
  ended(why);
}

/** @param {(why: string) => void} listener */
export function onEnd(listener) {
  ended = listener;
}
