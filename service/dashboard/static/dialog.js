// Modal questions.

import { button, el } from "./dom.js";

/** Resolves to whether the form was submitted. A `required` one cannot be dismissed. */
export function ask({ title, content, action, required = false }) {
  return new Promise((resolve) => {
    const form = el(
      "form",
      { method: "dialog" },
      el("h2", {}, title),
      content,
      el(
        "div.row",
        {},
        !required && button("Cancel", () => dialog.close()),
        el("button.primary", { value: "yes" }, action),
      ),
    );
    const dialog = el("dialog", { "aria-label": title }, form);
    dialog.addEventListener("close", () => {
      if (required && !dialog.returnValue) return dialog.showModal();
      dialog.remove();
      resolve(Boolean(dialog.returnValue));
    });
    document.body.append(dialog);
    dialog.showModal();
  });
}

export const confirm = (title, text, action) => ask({ title, action, content: el("p.muted", {}, text) });
