// @ts-check
// The page for a visitor who has no token.

import { redirectToProvider, loadSettings, redirectURI } from "./oidc.js";
import * as session from "./session.js";
import { code, h } from "./ui/dom.js";
import { field, textInput } from "./ui/fields.js";
import { messageOf, notice } from "./ui/states.js";

/** @import {Settings} from "./oidc.js" */

/**
 * @param {Settings} settings
 * @param {string} problem Why the visitor is here, if something went wrong.
 * @param {() => void} signedIn
 */
export function showSignIn(settings, problem, signedIn) {
  const problems = h("div", { role: "alert" }, problem && notice("error", problem));
  /** @param {unknown} error */
  const report = (error) => problems.replaceChildren(notice("error", messageOf(error)));
  /** @param {string[][]} extra */
  const signIn = (extra) => loadSettings().then((fresh) => redirectToProvider(fresh, extra)).catch(report);

  const button = h("button", { type: "button", id: "sign-in", class: "primary", onclick: () => signIn([]) }, "Sign in");
  const paste = tokenForm(signedIn, report);
  const methods = settings.clientId
    ? [
        button,
        h("p", { class: "hint" }, settings.development ? ["Development mode: you will be ", code("user:dev"), ", with ", code("role:admin"), "."] : ["With ", code(settings.issuer)]),
        settings.development && h("details", { id: "as-other" }, h("summary", {}, "Sign in as someone else"), identityForm(signIn)),
        h("details", {}, h("summary", {}, "Use a token"), paste),
      ]
    : [
        notice("info", "Sign-in is not set up. Register a public client at ", code(settings.issuer), " with the redirect URI ", code(redirectURI),
          ", and start the server with ", code("--console-client-id"), ". Until then, paste a token."),
        paste,
      ];

  document.title = "Sign in · Postern";
  document.body.replaceChildren(
    h("main", { class: "sign-in card" },
      h("img", { src: "icon.svg", alt: "" }),
      h("h1", {}, "Postern console"),
      h("p", { class: "muted" }, "It changes nothing, and shows only what your own token may read."),
      problems,
      methods),
  );
  button.focus();
}

/**
 * @param {(extra: string[][]) => void} signIn
 * @returns {HTMLElement}
 */
function identityForm(signIn) {
  const subject = textInput({ id: "as-subject", placeholder: "alice", required: true });
  const roles = h("textarea", { id: "as-roles", rows: 2, placeholder: "standard", spellcheck: "false" });
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    const names = roles.value.split("\n").map((name) => name.trim()).filter(Boolean);
    signIn([["login_hint", subject.value.trim().replace(/^user:/, "")], ...names.map((name) => ["roles", name])]);
  };
  return h("form", { class: "stack", onsubmit }, field("User id", subject), field("Roles", roles, "One on each line."), h("button", {}, "Sign in as this user"));
}

/**
 * @param {() => void} signedIn
 * @param {(error: unknown) => void} report
 * @returns {HTMLElement}
 */
function tokenForm(signedIn, report) {
  const input = textInput({ id: "token", type: "password", required: true });
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    const token = input.value.replace(/^\s*Bearer\s/i, "").replace(/\s/g, "");
    if (!/^[\w.~+/=-]+$/.test(token)) return report("That is no token: it has characters that a token cannot have.");
    session.begin(token);
    signedIn();
  };
  return h("form", { class: "stack", onsubmit }, field("Access token", input, "It stays in this tab."), h("button", {}, "Use this token"));
}
