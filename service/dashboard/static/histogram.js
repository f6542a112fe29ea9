// The page of one histogram. Its address holds the whole view, so that a link shows others the same.

import { actions } from "./actions.js";
import { Controls } from "./controls.js";
import { el, fill } from "./dom.js";
import { fact, Health } from "./health.js";
import { Panels } from "./panels.js";
import { blank, State, whyEmpty } from "./states.js";
import { follow } from "./stream.js";

export function histogramPage(visit) {
  const { query, remember, signal } = visit;
  const name = query.get("histogram");
  const path = query.get("path") ?? "";
  document.title = `${name} · histream`;

  const linkTo = (part) => `?${new URLSearchParams({ ...Object.fromEntries(query), path: part })}`;
  const whole = `?${new URLSearchParams({ histogram: name })}`;
  const state = new State();
  const health = new Health();
  const controls = new Controls(query, listen);
  const panels = new Panels({ signal, linkTo: (part) => linkTo(path ? `${path}/${part}` : part) });
  const timeline = new Panels({ signal });
  const description = el("p.muted");
  const failure = el("p.notice", { "data-tone": "bad", role: "alert" });
  const summary = el("div.summary");
  const definition = el("pre", { tabindex: 0 });
  const summaryBox = el("section.box", { hidden: true }, summary);
  const timelineBox = el("section.box.timeline", { hidden: true }, el("h2", {}, "Over time"), timeline.element);
  const buttons = actions(name, visit, failure);
  const absent = el("div.box", { hidden: true });
  const body = el(
    "div.split",
    {},
    el(
      "div.column",
      {},
      el("section.box", { "aria-label": "Chart" }, controls.element, panels.element),
      timelineBox,
      health.rejects,
      el("div.box", {}, el("details", {}, el("summary", {}, "Definition"), definition), health.partitions),
    ),
    el("aside.column", {}, summaryBox, health.counters, health.missing),
  );

  function cannotDraw(detail) {
    const message = blank("This view cannot be drawn", detail);
    if (query.size > 1) message.append(el("a", { href: whole }, "Show the plain histogram"));
    panels.instead(message);
    summaryBox.hidden = timelineBox.hidden = true;
  }

  const handlers = {
    refusal: (error) => cannotDraw(error.message),
    status({ histogram, time }) {
      body.hidden = buttons.hidden = state.badge.hidden = state.notice.hidden = !histogram;
      absent.hidden = Boolean(histogram);
      if (!histogram) return fill(absent, blank("No such histogram", "it has been deleted, or is not defined yet"));
      state.show(histogram.status);
      health.show(histogram, time);
      controls.offerRanges(histogram.definition.window);
      fill(description, histogram.definition.description);
      fill(definition, JSON.stringify(histogram.definition, null, 2));
      if (!histogram.definition.window) timelineBox.hidden = true;
    },
    drawing(drawing) {
      if (drawing.problem) return cannotDraw(drawing.problem.detail);
      if (drawing.empty) panels.instead(whyEmpty(drawing.meta, "from" in drawing.meta));
      else panels.show(drawing);
      controls.offer(drawing.panels);
      summaryBox.hidden = !drawing.summary;
      if (!drawing.summary) return;
      const { title, facts, note } = drawing.summary;
      fill(
        summary,
        el("h2", {}, title),
        el(
          "dl.facts",
          {},
          facts.map(([label, text]) => fact(label, text)),
        ),
        note && el("p.footnote", {}, note),
      );
    },
    timeline(drawing) {
      timelineBox.hidden = !drawing.panels?.length;
      if (!timelineBox.hidden) timeline.show(drawing);
    },
  };

  function listen() {
    remember(query);
    follow(query, handlers);
  }

  listen();
  const title = path ? el("h1", {}, el("a", { href: whole }, name), ` / ${path}`) : el("h1", {}, name);
  const heading = el("div.heading", {}, el("div", {}, el("div.title", {}, title, state.badge), description), buttons);
  return [heading, failure, state.notice, body, absent];
}
