// Builds elements. Strings only ever become text nodes, so no data can turn into markup.

const present = (value) => value !== null && value !== undefined && value !== false;
const nodes = (children) => children.flat(Infinity).filter(present);

/** An element. A function among the attributes is a listener: `{onclick: save}`. */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (present(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

/** Replace the children. The focus moves to the new element with the same `data-key`. */
export function fill(parent, ...children) {
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  parent.replaceChildren(...nodes(children));
  if (key) parent.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

export const button = (label, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, label);

export const field = (label, control) => h("label", { class: "field" }, h("span", {}, label), control);

/** A menu of [value, label] pairs. */
export const select = (choices, chosen, attributes = {}) =>
  h("select", attributes, choices.map(([value, label]) => h("option", { value, selected: value === chosen }, label)));

export const note = (...text) => h("p", { class: "note" }, text);

export const badge = (text, kind, title) => h("span", { class: `badge ${kind}`, title }, text);

export const card = (title, ...content) => h("section", { class: "card" }, h("h2", {}, title), content);

export const pageHeading = (title, subtitle, ...controls) =>
  h("div", { class: "heading" }, h("div", {}, h("h1", {}, title), note(subtitle)), h("div", { class: "row" }, controls));

/** Labelled values, from [label, value] pairs. */
export const facts = (pairs) =>
  h("dl", { class: "facts" }, pairs.map(([label, value]) => h("div", {}, h("dt", {}, label), h("dd", {}, value))));
