// The token: asking for it and keeping it.

import { ask } from "./dialog.js";
import { el, field } from "./dom.js";
import { keep, recall } from "./storage.js";

let asking = null;

/** A header holds bytes, each written as one character, and the API compares them with the token's UTF-8. */
export const token = () => String.fromCharCode(...new TextEncoder().encode(recall("token") ?? ""));

/** Resolves to whether a token was given or forgotten. All who ask meanwhile share one dialog. */
export function askForToken(options = {}) {
  asking ??= prompt(options).finally(() => (asking = null));
  return asking;
}

async function prompt({ required, wrong }) {
  const input = el("input", { type: "password", autocomplete: "current-password", required, autofocus: true });
  const lasting = el("input", { type: "checkbox" });
  const hint = required
    ? "This histream needs its --token, or its --read-token to look without changing anything."
    : "Give another token, or leave the field empty to forget this one.";
  const content = [
    el("p.muted", {}, hint),
    wrong && el("p.notice", { "data-tone": "bad", role: "alert" }, "That token is wrong."),
    field("Token", input),
    el("label.check", {}, lasting, "Remember it on this device"),
  ];
  const given = await ask({
    title: required ? "Enter the token" : "Change the token",
    action: "Continue",
    content,
    required,
  });
  if (given) keep("token", input.value.trim(), lasting.checked);
  return given;
}
