// The panels of one histogram, as the API draws them: charts and figures for single statistics.

import { arrange, el, fill } from "./dom.js";
import { Plot } from "./plot.js";
import { blank } from "./states.js";

export class Panels {
  element = el("div.panels", {}, blank("Loading…"));
  #shown = new Map();
  #compact;
  #linkTo;

  /** `linkTo(path)` gives the address of a part, if titles are to be links. */
  constructor({ compact = false, linkTo = null, signal = null } = {}) {
    this.#compact = compact;
    this.#linkTo = linkTo;
    signal?.addEventListener("abort", () => this.destroy());
  }

  show({ panels, more }) {
    const before = this.#shown;
    this.#shown = new Map();
    panels.forEach((panel) => {
      let key = `${Boolean(panel.figure)} ${panel.path} ${panel.title}`;
      while (this.#shown.has(key)) key += "'";
      const view = before.get(key) ?? this.#make(panel);
      before.delete(key);
      this.#shown.set(key, view);
      this.#update(view, panel);
    });
    for (const view of before.values()) view.plot?.destroy();
    const rest = this.element.querySelector(".more") ?? el("p.more");
    fill(rest, `and ${more} more`);
    this.element.classList.toggle("many", panels.length > 1);
    arrange(this.element, [...[...this.#shown.values()].map((view) => view.element), ...(more ? [rest] : [])]);
  }

  /** Show this element in place of any panel. */
  instead(element) {
    this.destroy();
    this.element.classList.remove("many");
    fill(this.element, element);
  }

  destroy() {
    for (const view of this.#shown.values()) view.plot?.destroy();
    this.#shown.clear();
  }

  #make({ figure, title, path }) {
    const plot = figure && new Plot(this.#compact);
    const body = plot?.element ?? el("dl.tiles");
    const notes = el("ul.notes");
    const heading =
      title && el("h3", { title }, path && this.#linkTo ? el("a", { href: this.#linkTo(path) }, title) : title);
    return { plot, body, notes, element: el("figure.panel", {}, heading, body, notes) };
  }

  #update({ plot, body, notes }, panel) {
    if (plot) plot.show(panel.figure, panel.description);
    else fill(body, panel.tiles.map(tile));
    fill(
      notes,
      panel.flows.map((text) => el("li.flow", {}, text)),
      panel.notes.map((text) => el("li", {}, text)),
    );
  }
}

const tile = ({ label, text, caption }) =>
  el("div", {}, el("dt", {}, label), el("dd.value", {}, text), caption && el("dd", {}, caption));
