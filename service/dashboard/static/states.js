// A histogram's state in words.

import { el, fill } from "./dom.js";
import { counted, sentence } from "./format.js";

const STATES = {
  live: ["Live", "good"],
  catching_up: ["Catching up", "calm"],
  waiting: ["Waiting", "calm"],
  stalled: ["Stalled", "warn"],
  failed: ["Failed", "bad"],
};

/** A badge, and a notice that gives the reason for any state but "live". */
export class State {
  badge = el("span.badge", { role: "status" });
  notice = el("p.notice");

  show({ state, reason }) {
    const [label, tone] = STATES[state];
    this.badge.dataset.tone = this.notice.dataset.tone = tone;
    fill(this.badge, label);
    fill(this.notice, reason && sentence(reason));
  }
}

export const blank = (title, text) => el("div.blank", {}, el("strong", {}, title), text && el("p", {}, sentence(text)));

/** What stands in for a chart without entries, from the histogram's counters. */
export function whyEmpty({ events, rejected, missing }, ranged = false) {
  const absent = Object.keys(missing).filter((name) => missing[name] >= events);
  if (!events && rejected) return blank("Nothing could be read", `${counted(rejected, "message")} rejected`);
  if (!events) return blank("No events yet", "the chart appears with the first one");
  if (absent.length) return blank("Nothing counted", `no event has ${absent.join(" or ")}: is it spelled right?`);
  if (ranged) return blank("Nothing in this time range", "try a longer one");
  return blank("Nothing counted", `${counted(events, "event")} read, and none passed the filter with a usable value`);
}
