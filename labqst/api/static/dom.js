// Building the page. Strings only ever become text nodes, so users' text cannot turn into markup.

function build(node, classes, rest) {
  if (classes.length) node.setAttribute("class", classes.join(" "));
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value === true) node.setAttribute(name, "");
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  return fill(node, rest);
}

/** h("p.muted", {title: "…"}, children…) */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElement(tag), classes, rest);
}

export function svg(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, rest);
}

/** Replace the children. Nested lists are flattened; null, false and "" are left out. */
export function fill(node, ...children) {
  const parts = document.createDocumentFragment();
  for (const child of children.flat(Infinity)) {
    if (child != null && child !== false && child !== "") parts.append(child);
  }
  node.replaceChildren(parts);
  return node;
}

const drawn = new WeakMap();

/** Fill `node` anew only if `data` has changed, and keep the focus and the open sections in it. */
export function redraw(node, data, children) {
  const key = JSON.stringify(data ?? null);
  if (drawn.get(node) === key) return;
  drawn.set(node, key);
  const controls = () => [...node.querySelectorAll("a, button, summary, input, select, [tabindex]")];
  const nameOf = (control) => control.dataset.key ?? control.getAttribute("href") ?? control.textContent;
  const focused = controls().find((control) => control === document.activeElement);
  const open = [...node.querySelectorAll("details[open] > summary")].map(nameOf);
  fill(node, children());
  for (const summary of node.querySelectorAll("summary")) {
    if (open.includes(nameOf(summary))) summary.parentNode.open = true;
  }
  if (focused) controls().find((control) => nameOf(control) === nameOf(focused))?.focus({ preventScroll: true });
}

/** A function that tells whether its argument differs from that of the call before. */
export function changeDetector() {
  let before;
  return (data) => {
    const now = JSON.stringify(data ?? null);
    const changed = now !== before;
    before = now;
    return changed;
  };
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Resolves after `ms`, or at once when the signal is aborted. */
export function sleep(ms, signal) {
  return new Promise((resolve) => {
    const done = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", done);
      resolve();
    };
    const timer = setTimeout(done, ms);
    signal?.addEventListener("abort", done);
  });
}

export function debounced(ms, action) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, ms);
  };
}
