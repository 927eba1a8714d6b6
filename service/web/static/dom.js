// Builds elements, and brings a page up to date without losing focus, scrolling or what was typed.
// A string only ever becomes a text node, so nothing that a user wrote can become markup.

const HANDLERS = ["onclick", "onsubmit", "onchange", "ondrop", "ondragover"];
const isShown = (child) => child !== null && child !== undefined && child !== false && child !== "";
const nodesOf = (children) =>
  [children]
    .flat(Infinity)
    .filter(isShown)
    .map((child) => (child instanceof Node ? child : new Text(child)));

// h("a.button", {href}, "Text"). The attributes may be left out.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.some(Boolean)) element.className = classes.join(" ").trim();
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) element[name] = value;
    else if (isShown(value) || value === "") element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodesOf(children));
  return element;
}

const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

// An element with a `data-key` only ever stands for the same thing, so a focused button cannot change its meaning.
export function patch(parent, children) {
  const spare = new Map();
  for (const node of parent.childNodes) {
    if (!spare.has(keyOf(node))) spare.set(keyOf(node), []);
    spare.get(keyOf(node)).push(node);
  }
  const wanted = nodesOf(children).map((fresh) => update(spare.get(keyOf(fresh))?.shift(), fresh));
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function update(old, fresh) {
  if (!old) return fresh;
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
  } else if (fresh.figure) {
    // What is inside a chart belongs to Plotly.
    old.figure = fresh.figure;
  } else {
    // Whether a fold is open is the reader's choice.
    if (old.open && old instanceof HTMLDetailsElement) fresh.open = true;
    for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    for (const name of HANDLERS) old[name] = fresh[name];
    patch(old, [...fresh.childNodes]);
  }
  return old;
}
