// What can be done with a histogram: share, download, edit, reset and delete.

import { histogramPath, request } from "./api.js";
import { ask, confirm } from "./dialog.js";
import { button, el, field, fill } from "./dom.js";
import { sentence } from "./format.js";

const SELECTING = ["last", "from", "to", "half_life", "path"];
const SHAPING = ["rebin", "smooth", "method"];

/** The buttons. A failure is told in `notice`. The read token gets only those that change nothing. */
export function actions(name, { query, trusted, go }, notice) {
  const path = histogramPath(name);
  const action = (label, work, kind) =>
    button(
      label,
      ({ target }) => (fill(notice), work(target)).catch((error) => fill(notice, sentence(error.message))),
      kind,
    );

  const table = (keys) =>
    request(`${path}/table?format=csv&${new URLSearchParams([...query].filter(([key]) => keys.includes(key)))}`);

  /** A chart can merge and smooth what has no bins in a table, such as a Bag. Its rows then come as they are. */
  async function download() {
    const response = await table([...SELECTING, ...SHAPING]).catch((error) => {
      if (error.status !== 422) throw error;
      return table(SELECTING);
    });
    const href = URL.createObjectURL(await response.blob());
    el("a", { href, download: `${name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }

  async function reset() {
    const text = "Its counts are dropped, and it counts again from now.";
    if (await confirm(`Reset ${name}?`, text, "Reset")) await request(`${path}/reset`, { method: "POST" });
  }

  async function remove() {
    if (
      !(await confirm(
        `Delete ${name}?`,
        "Its definition and its counts are dropped. The topic stays as it is.",
        "Delete",
      ))
    )
      return;
    await request(path, { method: "DELETE" });
    go("./");
  }

  const edit = el("a.button", { href: `?new&${new URLSearchParams({ like: name })}` }, "Edit");
  const changes = trusted && [edit, action("Reset", reset), action("Delete", remove, ".danger")];
  return el("div.row", {}, action("Copy link", copyLink), action("CSV", download), changes);
}

/** Browsers keep the clipboard from pages that came over plain HTTP, so there the link is shown instead. */
async function copyLink(target) {
  try {
    await navigator.clipboard.writeText(location.href);
    target.textContent = "Copied";
    setTimeout(() => (target.textContent = "Copy link"), 1500);
  } catch {
    const input = el("input", { readonly: true, value: location.href, onfocus: () => input.select() });
    await ask({ title: "Copy the link", content: field("Link", input), action: "Done" });
  }
}
