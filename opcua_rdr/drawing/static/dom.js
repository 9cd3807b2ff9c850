// Elements are only ever made here, and text only ever enters them as text.

export function embeddedData() {
  return JSON.parse(byId("data").textContent);
}

export function byId(id) {
  return document.getElementById(id);
}

export function html(tag, attributes, ...children) {
  return furnish(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function button(label, onclick, attributes) {
  return html("button", { type: "button", onclick, ...attributes }, label);
}

/** Replace the children, unless they would be the same: that would swallow a click or a selection. */
export function fill(parent, ...children) {
  const draft = furnish(parent.cloneNode(false), {}, children);
  if (!draft.isEqualNode(parent)) parent.replaceChildren(...draft.childNodes);
}

export function cssValue(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(name);
}

// A function among the attributes is a listener. `style` goes through the object model, because
// the page's security policy forbids the attribute.
function furnish(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (typeof value === "function") element[name] = value;
    else if (name === "style") Object.assign(element.style, value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child) element.append(child);
  return element;
}
