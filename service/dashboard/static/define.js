// The editor: pick a field, see the chart, save it. The controls write the JSON, and the JSON is what counts.

import { histogramPath, json, request } from "./api.js";
import { confirm } from "./dialog.js";
import { el, field, fill, options } from "./dom.js";
import { counted, number, sentence } from "./format.js";
import { Panels } from "./panels.js";
import { Picker } from "./picker.js";
import { definitionOf, measures, subjects } from "./question.js";
import { blank, whyEmpty } from "./states.js";

export function definePage({ query, trusted, go, signal }) {
  const like = query.get("like");
  const title = like ? `Edit ${like}` : "New histogram";
  document.title = `${title} · histream`;
  const lead = el("p.muted", {}, "Try it on the topic's latest messages. Nothing is stored until you save.");
  if (!trusted) {
    return [
      el("h1", {}, title),
      el("div.box", {}, blank("Read-only", "the read token sees no topics and defines nothing")),
    ];
  }

  const picker = new Picker(picked, signal);
  const panels = new Panels({ signal });
  const measure = el("select", { onchange: () => picked(picker.chosen) }, options(measures));
  const subject = el("select", { onchange: compose });
  const where = el("input", { placeholder: "all events", spellcheck: "false", autocapitalize: "off", oninput: amend });
  const windowed = el("input", { type: "checkbox", checked: true, onchange: amend });
  const text = el("textarea", { rows: 16, spellcheck: "false", "aria-label": "Definition as JSON", oninput: edited });
  const source = el("details", { open: Boolean(like) }, el("summary", {}, "Edit as JSON"), text);
  const pattern = "[A-Za-z0-9][A-Za-z0-9_.\\-]{0,127}";
  const name = el("input", {
    required: true,
    pattern,
    title: "Letters, digits, and _ . - after the first",
    value: like,
  });
  const description = el("input", { oninput: amend });
  const sample = el("p.muted", { role: "status" });
  const failure = el("p.notice", { "data-tone": "bad", role: "alert" });
  const save = el("button.primary", {}, "Save and watch");
  const subjectField = field("Field", subject);
  const suggested = { name: "", description: "" };
  let previewing = null;

  function picked(by) {
    measure.disabled = !by;
    const [before, fitting] = [subject.value, by ? subjects(measure.value, picker.fields) : []];
    fill(subject, options(fitting.map((it) => [it.name, it.name])));
    subject.value = (
      fitting.find((it) => it.name === before) ??
      fitting.find((it) => it !== by && it.distinct > 1) ??
      fitting[0]
    )?.name;
    subjectField.hidden = !fitting.length;
    if (by) return compose();
    previewing?.abort();
    write({ ...picker.source, aggregator: { type: "Count" } });
    fill(sample);
    panels.element.ariaBusy = false;
    panels.instead(
      blank("Nothing to preview", "pick another topic, or write the definition as JSON: its topic need not exist yet"),
    );
  }

  function compose() {
    const of = picker.fields.find((it) => it.name === subject.value);
    const made = definitionOf({
      by: picker.chosen,
      measure: measure.value,
      of,
      where: where.value.trim(),
      windowed: windowed.checked,
    });
    for (const [key, input, value] of [
      ["name", name, made.name],
      ["description", description, made.definition.description],
    ]) {
      if (input.value === suggested[key]) input.value = value; // what the user typed stays
      suggested[key] = value;
    }
    write({ ...made.definition, description: description.value || undefined });
    preview(0);
  }

  /** Put the filter, the window and the description into the JSON, and leave the rest of it as it is. */
  function amend({ target }) {
    const definition = parsed();
    if (!definition) return;
    const window = windowed.checked ? (definition.window ?? { size: "1m", retain: "24h" }) : undefined;
    write({
      ...definition,
      description: description.value || undefined,
      where: where.value.trim() || undefined,
      window,
    });
    if (target !== description) preview(400);
  }

  function edited() {
    const definition = parsed();
    if (definition) [where.value, description.value] = [definition.where ?? "", definition.description ?? ""];
    if (definition) windowed.checked = Boolean(definition.window);
    preview(400);
  }

  function parsed() {
    try {
      return JSON.parse(text.value);
    } catch {
      return null;
    }
  }

  function write(definition) {
    text.value = JSON.stringify(definition, null, 2);
  }

  async function preview(delay) {
    previewing?.abort();
    previewing = new AbortController();
    const attempt = AbortSignal.any([signal, previewing.signal]);
    await new Promise((resolve) => setTimeout(resolve, delay));
    if (attempt.aborted) return;
    panels.element.ariaBusy = true;
    fill(failure);
    try {
      const drawing = await json("dashboard/preview", { method: "POST", body: text.value, signal: attempt });
      if (drawing.empty) panels.instead(whyEmpty(drawing.meta));
      else panels.show(drawing);
      fill(sample, provenance(drawing.meta));
    } catch (error) {
      if (attempt.aborted) return;
      panels.instead(blank("No preview", error.message));
      fill(sample);
    }
    panels.element.ariaBusy = false;
  }

  async function store(event) {
    event.preventDefault();
    const put = (suffix) => request(histogramPath(name.value) + suffix, { method: "PUT", body: text.value });
    save.disabled = true;
    try {
      const stored = await put("").catch(async (error) => {
        if (error.status !== 409 || !error.message.includes("replace=true")) throw error;
        const warning = "A different histogram has this name. Replacing it drops its counts.";
        return (await confirm(`Replace ${name.value}?`, warning, "Replace")) && put("?replace=true");
      });
      if (stored) go(`?${new URLSearchParams({ histogram: name.value })}`);
    } catch (error) {
      fill(failure, sentence(error.message));
    }
    save.disabled = false;
  }

  async function start() {
    if (!like) return picker.open({ topic: query.get("topic") }, true);
    const { definition } = await json(histogramPath(like), { signal });
    write(definition);
    edited();
    await picker.open(definition, false);
  }

  subjectField.hidden = measure.disabled = true;
  start().catch((error) => panels.instead(blank("Cannot be edited", error.message)));
  const choices = [
    field("Show", measure),
    subjectField,
    field("Only events where", where),
    el("label.check", {}, windowed, "Keep history over time"),
  ];
  const shape = el(
    "section.box",
    {},
    el("h2", {}, "2. Shape the chart"),
    el("div.form", {}, choices),
    panels.element,
    sample,
    source,
  );
  const naming = el("div.form", {}, field("Name", name), field("Description", description), save);
  const saving = el("form.box", { onsubmit: store }, el("h2", {}, "3. Save it"), naming, failure);
  return [
    el("div.heading", {}, el("div", {}, el("h1", {}, title), lead)),
    el("div.split.editor", {}, picker.element, el("div.column", {}, shape, saving)),
  ];
}

function provenance({ events, rejected, missing }) {
  const lacking = Object.entries(missing).map(([name, count]) => `${number(count)} without ${name}`);
  const remarks = [...lacking, ...(rejected ? [`${counted(rejected, "message")} rejected`] : [])];
  return `${[`From the latest ${counted(events, "event")}`, ...remarks].join("; ")}.`;
}
