// @ts-check
// The frame around the views: navigation, and who is signed in.

import { call } from "./api.js";
import { decisionsView } from "./decisions/view.js";
import { matrixView } from "./matrix/view.js";
import { policyView } from "./policy/view.js";
import { currentRoute, linkTo } from "./router.js";
import * as session from "./session.js";
import { themeToggle } from "./theme.js";
import { tryView } from "./try/view.js";
import { h } from "./ui/dom.js";
import { latestSignal } from "./ui/states.js";

const views = [
  { name: "try", title: "Try", lead: "Ask a question, and see why it is answered as it is.", draw: tryView },
  { name: "policy", title: "Policy", lead: "The rules and objects in force, as far as you may read them.", draw: policyView },
  { name: "matrix", title: "Matrix", lead: "What the guard rules let each subject do, with all that it inherits.", draw: matrixView },
  { name: "decisions", title: "Decisions", lead: "What this server has decided lately. Open one to ask it again.", draw: decisionsView },
];

/** @param {AbortSignal} signal Aborts when the visitor signs out. */
export function showConsole(signal) {
  const main = h("main", { tabindex: -1 });
  const links = views.map(({ name, title }) => h("a", { href: linkTo(name) }, title));
  const caller = h("span", { id: "caller" });
  document.body.replaceChildren(
    h("button", { type: "button", class: "skip", onclick: () => main.focus() }, "Skip to the content"),
    h("header", { class: "bar" },
      h("span", { class: "brand" }, h("img", { src: "icon.svg", alt: "" }), "Postern"),
      h("nav", { "aria-label": "Views" }, links),
      h("div", { class: "account" },
        caller,
        themeToggle(),
        h("button", { type: "button", id: "sign-out", class: "quiet", onclick: () => session.end("") }, "Sign out"))),
    main,
  );

  const nextSignal = latestSignal(signal);
  const draw = () => {
    const route = currentRoute();
    const view = views.find(({ name }) => name === route.view) ?? views[0];
    links.forEach((link, i) => (link.ariaCurrent = views[i] === view ? "page" : null));
    document.title = `${view.title} · Postern`;
    main.dataset.view = view.name;
    main.replaceChildren(h("div", { class: "heading" }, h("h1", {}, view.title), h("p", {}, view.lead)), ...view.draw(route.parameters, nextSignal()));
  };
  draw();
  addEventListener("hashchange", () => {
    draw();
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, { signal });

  call("GetStatus", {}, signal).then(
    (status) => {
      caller.textContent = status.caller ?? "";
      caller.title = `Roles: ${status.callerRoles?.join(", ") ?? "none"}`;
    },
    () => {}, // A visitor who may read no policy can still ask questions, but their name is not shown.
  );
}
