// Light and dark. The system decides, unless the user has chosen the other.

import { keep, recall } from "./storage.js";

const system = matchMedia("(prefers-color-scheme: dark)");
const systemTheme = () => (system.matches ? "dark" : "light");

export const isDark = () => (recall("theme") ?? systemTheme()) === "dark";

/** Let `button` switch the theme. Each change is announced as a "theme" event on the window. */
export function switchWith(button) {
  function apply() {
    document.documentElement.dataset.theme = isDark() ? "dark" : "light";
    button.textContent = isDark() ? "Light" : "Dark";
    button.ariaLabel = `${button.textContent} theme`;
    dispatchEvent(new Event("theme"));
  }
  button.addEventListener("click", () => {
    const chosen = isDark() ? "light" : "dark";
    keep("theme", chosen === systemTheme() ? "" : chosen, true);
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}
