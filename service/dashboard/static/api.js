// Requests to the API. The token goes in the Authorization header, and nowhere else.

import { askForToken, token } from "./token.js";

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** The response if all went well; else throws a Refusal, whose status is 0 if there was no answer. */
export async function request(path, { method, body, signal } = {}) {
  for (;;) {
    const sent = token();
    const headers = sent ? { Authorization: `Bearer ${sent}` } : {};
    const response = await fetch(`v1/${path}`, { method, body, signal, headers, cache: "no-store" }).catch((error) => {
      throw signal?.aborted ? error : new Refusal(0, "histream does not answer");
    });
    if (response.ok) return response;
    if (response.status !== 401) {
      const problem = await response.json().catch(() => ({}));
      throw new Refusal(response.status, problem.detail ?? `the server answered ${response.status}`);
    }
    if (sent === token()) await askForToken({ required: true, wrong: Boolean(sent) });
  }
}

export const json = async (path, options) => (await request(path, options)).json();

export const histogramPath = (name) => `histograms/${encodeURIComponent(name)}`;
