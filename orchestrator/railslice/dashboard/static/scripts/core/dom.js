// Building and updating elements. Strings only ever become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** Make an element. Attributes that are false or null, and empty children, are left out. */
export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) setAttribute(element, name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

function setAttribute(element, name, value) {
  // The policy forbids style attributes, but not the object model.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

/**
 * Make `parent` show `children`, changing only what differs, so that focus, selection and scroll
 * position survive. Children are matched by `data-key`, or else by order. Listeners are not
 * carried over: use `onClick` on an ancestor.
 */
export function render(parent, ...children) {
  const wanted = present(children).map((child) =>
    child instanceof Node ? child : new Text(child),
  );
  const unused = [...parent.childNodes];
  const nodes = wanted.map((fresh) => {
    const index = unused.findIndex(
      (old) => old.nodeName === fresh.nodeName && old.dataset?.key === fresh.dataset?.key,
    );
    return index < 0 ? fresh : update(unused.splice(index, 1)[0], fresh);
  });
  for (const node of unused) node.remove();
  const focused = document.activeElement;
  nodes.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index]);
  });
  if (document.activeElement !== focused) focused.focus({ preventScroll: true });
}

function update(old, fresh) {
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
  } else if (!(old instanceof HTMLCanvasElement)) {
    for (const name of old.getAttributeNames()) {
      if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    }
    for (const { name, value } of fresh.attributes) {
      if (old.getAttribute(name) !== value) setAttribute(old, name, value);
    }
    render(old, [...fresh.childNodes]);
  }
  return old;
}

/** Render `children`, and hide `parent` if there are none. */
export function renderOrHide(parent, ...children) {
  render(parent, children);
  parent.hidden = !parent.hasChildNodes();
}

/** Call `act` with the `data-NAME` of whatever is clicked inside `parent`. */
export function onClick(parent, name, act) {
  parent.addEventListener("click", (event) => {
    const target = event.target.closest(`[data-${name}]`);
    if (target) act(target.getAttribute(`data-${name}`), target);
  });
}

// A button that is really disabled drops the keyboard's focus.
export const setEnabled = (button, enabled) => button.setAttribute("aria-disabled", !enabled);
export const isEnabled = (button) => button.getAttribute("aria-disabled") !== "true";

/** Run `work` unless the button is still busy with the last press. */
export async function whileBusy(button, work) {
  if (!isEnabled(button)) return;
  setEnabled(button, false);
  try {
    await work();
  } finally {
    setEnabled(button, true);
  }
}
