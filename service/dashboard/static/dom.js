// Building elements. Text is only ever set as text: nothing in the dashboard parses HTML.

/** An element, as in el("a.button", { href }, "Open"). An attribute or child that is null or false is left out. */
export function el(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

/** Replace the children only if they differ, so that a live update costs nobody their focus or selection. */
export function fill(node, ...children) {
  const draft = el("div", {}, ...children).childNodes;
  const same =
    draft.length === node.childNodes.length && [...draft].every((it, i) => it.isEqualNode(node.childNodes[i]));
  if (!same) node.replaceChildren(...draft);
}

/** Make these very elements the children, and move none if they already are. */
export function arrange(node, children) {
  const same = children.length === node.children.length && children.every((it, i) => it === node.children[i]);
  if (!same) node.replaceChildren(...children);
}

export const field = (label, control) => el("label.field", {}, el("span", {}, label), control);

export const button = (label, onclick, kind = "") => el(`button${kind}`, { type: "button", onclick }, label);

export const options = (pairs) => pairs.map(([value, label]) => el("option", { value }, label));

const present = (children) => children.flat(2).filter((child) => child != null && child !== false && child !== "");
