// Builds elements. Strings only ever become text nodes, never markup.

/** `element("a.name", { href }, "text", child)`: the properties are optional. */
export function element(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  if (children[0]?.constructor === Object) Object.assign(node, children.shift());
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

/** Fill `parent` from a template, and return its `data-part` elements by name. */
export function mount(parent, template) {
  parent.replaceChildren(document.getElementById(template).content.cloneNode(true));
  const parts = [...parent.querySelectorAll("[data-part]")];
  return Object.fromEntries(parts.map((part) => [part.dataset.part, part]));
}

/** Show a message, or hide its element when there is none. */
export function say(node, text) {
  node.hidden = !text;
  if (node.textContent !== text) node.textContent = text;
}

/** Make `nodes` the children of `parent` without moving those in place, which would drop focus. */
export function setChildren(parent, nodes) {
  const wanted = new Set(nodes);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  nodes.forEach((node, position) => {
    if (parent.children[position] !== node) parent.insertBefore(node, parent.children[position] ?? null);
  });
}

/** Fill `node` with `build()` only if `data` has changed, so that a selection in it survives. Returns whether it has. */
export function redraw(node, data, build) {
  const drawn = JSON.stringify(data);
  if (node.drawn === drawn) return false;
  node.replaceChildren(...build());
  node.drawn = drawn;
  return true;
}

// A browser that blocks storage throws on any use of it. A value then lasts for this page.
const remembered = new Map();

export function remember(name, value) {
  remembered.set(name, value);
  try {
    localStorage.setItem(name, value);
  } catch {
    // It is remembered above.
  }
}

export function recall(name) {
  try {
    return localStorage.getItem(name) ?? "";
  } catch {
    return remembered.get(name) ?? "";
  }
}
