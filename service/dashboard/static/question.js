// From the choices in the editor to a definition.

const MEASURES = {
  count: { label: "Count" },
  mean: { label: "Mean of…", word: "mean", node: (quantity) => ({ type: "Deviate", quantity }) },
  median: { label: "Median of…", word: "median", node: (quantity) => ({ type: "Quantile", target: 0.5, quantity }) },
  p99: {
    label: "99th percentile of…",
    word: "p99",
    node: (quantity) => ({ type: "Quantile", target: 0.99, quantity }),
  },
  sum: { label: "Sum of…", word: "sum", node: (quantity) => ({ type: "Sum", quantity }) },
  distinct: {
    label: "Distinct values of…",
    word: "distinct",
    any: true,
    node: (quantity) => ({ type: "Distinct", quantity }),
  },
  against: { label: "Count against…", any: true },
};

export const measures = Object.entries(MEASURES).map(([key, { label }]) => [key, label]);

/** The fields that a measure can be taken of. */
export function subjects(measure, fields) {
  if (measure === "count") return [];
  return fields.filter((it) => (MEASURES[measure].any ? it.type !== "list" : ["number", "boolean"].includes(it.type)));
}

/** The definition, and a name for it. `by` and `of` are fields as the API lists them; `of` may be absent. */
export function definitionOf({ by, measure, of, where, windowed }) {
  let aggregator = by.definition.aggregator;
  let [name, description] = [by.name, `Events by ${by.name}`];
  if (of) {
    const { node, word, label } = MEASURES[measure];
    aggregator = { ...binning(by), value: node ? node(of.name) : binning(of) };
    name = node ? `${word}-${of.name}-by-${by.name}` : `${of.name}-against-${by.name}`;
    description = node ? `${label.replace("…", "")} ${of.name} by ${by.name}` : `${of.name} against ${by.name}`;
  }
  const extras = { ...(where && { where }), ...(windowed && { window: { size: "1m", retain: "24h" } }) };
  return {
    name:
      name
        .replace(/[^\w.-]+/g, "-")
        .replace(/^[^A-Za-z0-9]+|-+$/g, "")
        .slice(0, 128) || "histogram",
    definition: { ...by.definition, description, aggregator, ...extras },
  };
}

/** Frequent and Distinct hold no sub-aggregator. */
function binning({ name, definition: { aggregator } }) {
  return ["Frequent", "Distinct"].includes(aggregator.type) ? { type: "Categorize", quantity: name } : aggregator;
}
