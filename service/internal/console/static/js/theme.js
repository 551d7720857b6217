// @ts-check
// The light or dark theme. It follows the system until the visitor chooses one.

import { h } from "./ui/dom.js";

const themeKey = "postern.theme";
const root = document.documentElement;
const systemDark = matchMedia("(prefers-color-scheme: dark)");

/** @returns {string} */
const systemTheme = () => (systemDark.matches ? "dark" : "light");

export function applyTheme() {
  root.dataset.theme = localStorage.getItem(themeKey) ?? systemTheme();
}
systemDark.addEventListener("change", applyTheme);

/** @returns {HTMLElement} */
export function themeToggle() {
  const label = "Switch between light and dark";
  return h("button", { type: "button", id: "theme", class: "quiet", "aria-label": label, title: label, onclick: toggle }, h("span", { class: "half-moon" }));
}

/** Choosing the system's theme clears the stored choice. */
function toggle() {
  const theme = root.dataset.theme === "dark" ? "light" : "dark";
  if (theme === systemTheme()) localStorage.removeItem(themeKey);
  else localStorage.setItem(themeKey, theme);
  applyTheme();
}
