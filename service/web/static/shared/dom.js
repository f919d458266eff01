// Builds elements. Strings only ever become text nodes, so no data can turn into markup.

const present = (value) => value !== null && value !== undefined && value !== false;
const nodes = (children) => children.flat(Infinity).filter(present);

/** An element. A function among the attributes is a listener: `{onclick: save}`. */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    // The policy forbids the style attribute, but not the object model.
    else if (name === "style") for (const property of Object.entries(value)) element.style.setProperty(...property);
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

/** Buttons of which one is pressed, from [value, label] pairs. */
export function segments(label, choices, chosen, onchoose) {
  function press(value) {
    buttons.forEach((control, index) => (control.ariaPressed = String(choices[index][0] === value)));
    onchoose(value);
  }
  const buttons = choices.map(([value, name]) => button(name, () => press(value), { "aria-pressed": String(value === chosen) }));
  return h("div", { class: "segments", role: "group", "aria-label": label }, buttons);
}

export const note = (...text) => h("p", { class: "note" }, text);

export const badge = (text, kind, title) => h("span", { class: `badge ${kind}`, title }, text);

export const card = (title, ...content) => h("section", { class: "card" }, title && h("h2", {}, title), content);

/** Side by side, where the window is wide enough. */
export const columns = (...blocks) => h("div", { class: "columns" }, blocks);

export const pageHeading = (title, subtitle, ...controls) =>
  h("div", { class: "heading" }, h("div", {}, h("h1", {}, title), note(subtitle)), h("div", { class: "row" }, controls));

/** Labelled values, from [label, value, remark]. */
export const facts = (pairs) =>
  h("dl", { class: "facts" }, pairs.map(([label, value, remark]) => h("div", {}, h("dt", {}, label), h("dd", {}, value, remark && h("small", {}, remark)))));
