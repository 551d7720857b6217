// @ts-check
// Starts the console, and shows either the sign-in page or the views.

import { finishSignIn, loadSettings } from "./oidc.js";
import * as session from "./session.js";
import { showConsole } from "./shell.js";
import { showSignIn } from "./signin.js";
import { applyTheme } from "./theme.js";
import { h } from "./ui/dom.js";
import { failure, messageOf } from "./ui/states.js";

async function start() {
  applyTheme();
  const settings = await loadSettings();
  let visit = new AbortController();

  /** @param {string} problem */
  const show = (problem) => {
    visit.abort();
    visit = new AbortController();
    if (session.token() === null) showSignIn(settings, problem, () => show(""));
    else showConsole(visit.signal);
  };
  session.onEnd(show);
  show(await finishSignIn(settings).then(() => "", messageOf));
}

start().catch((error) => document.body.replaceChildren(h("main", {}, failure(error, { retry: () => location.reload() }))));
