// @ts-check
// The visitor's token. It is kept for this tab alone, and goes when the tab does.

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

/** @param {string} why What to tell the visitor, who needs no reason for signing out. */
export function end(why) {
  if (token() === null) return;
  sessionStorage.removeItem(tokenKey);
  ended(why);
}

/** @param {(why: string) => void} listener */
export function onEnd(listener) {
  ended = listener;
}
