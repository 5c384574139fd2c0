// Describes elements as plain objects, and changes the page only where it differs from them.
// So a refresh keeps the focus and the scroll position, and text can never become markup.

const SVG = "http://www.w3.org/2000/svg";

/** `h("td.number", {title: "…"}, children)`. A `key` ties an element to its row when a list changes. */
export function h(name, ...rest) {
  const [tag, ...classes] = name.split(".");
  const props = rest[0]?.constructor === Object && !rest[0].tag ? rest.shift() : {};
  const className = [...classes, ...[props.class].flat()].filter(Boolean).join(" ");
  return { tag, props: { ...props, class: className || null }, children: rest };
}

export function patch(parent, ...children) {
  const wanted = children.flat(Infinity).filter((child) => child || child === 0);
  const spare = new Map();
  for (let node = parent.firstChild; node; node = node.nextSibling)
    if (!spare.get(node.identity)?.push(node)) spare.set(node.identity, [node]);
  const nodes = wanted.map((child) => spare.get(identity(child))?.shift() ?? create(parent, child));
  for (const node of [...spare.values()].flat()) node.remove();

  const focused = document.activeElement;
  nodes.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
    update(node, wanted[index]);
  });
  // Moving an element takes the focus from it.
  if (focused !== document.activeElement && parent.contains(focused)) focused.focus({ preventScroll: true });
}

function identity(child) {
  return child.tag ? `${child.tag} ${child.props.key ?? child.props.id ?? ""}` : "text";
}

function create(parent, child) {
  let node;
  if (!child.tag) node = document.createTextNode("");
  else if (child.tag === "svg" || parent.namespaceURI === SVG) node = document.createElementNS(SVG, child.tag);
  else node = document.createElement(child.tag);
  node.identity = identity(child);
  return node;
}

function update(node, child) {
  if (!child.tag) {
    if (node.data !== String(child)) node.data = child;
    return;
  }
  if (node.described === child) return;
  node.described = child;
  const before = node.props ?? {};
  for (const name of new Set([...Object.keys(before), ...Object.keys(child.props)])) {
    const value = child.props[name];
    if (name === "key" || value === before[name]) continue;
    if (name.startsWith("on")) node[name] = value ?? null;
    else if (name.startsWith("aria-") && typeof value === "boolean") node.setAttribute(name, value);
    else if (value === false || value == null) node.removeAttribute(name);
    else node.setAttribute(name, value === true ? "" : value);
  }
  node.props = child.props;
  patch(node, child.children);
}

const descriptions = new WeakMap();

/** What `make` gives, made once for this object and these values. The page is not compared with it again. */
export function remembered(object, values, make) {
  if (!descriptions.has(object)) descriptions.set(object, new Map());
  const known = descriptions.get(object),
    key = values.join("\n");
  if (known.size > 20) known.clear();
  if (!known.has(key)) known.set(key, make());
  return known.get(key);
}

/** The second half of a double click is not for whatever has come under the pointer since the first. */
export function button(label, action, props = {}) {
  const onclick = (event) => {
    if (event.detail < 2 || props.repeats) action(event);
  };
  return h("button", { type: "button", key: label, onclick, ...props, repeats: null }, label);
}

const ruler = document.createElement("canvas").getContext("2d");
const widths = new Map();

/** The width of a chart's label, in pixels. */
export function textWidth(text) {
  if (!widths.has(text)) {
    if (widths.size > 5000) widths.clear();
    ruler.font = `600 11px ${getComputedStyle(document.body).fontFamily}`;
    widths.set(text, ruler.measureText(text).width);
  }
  return widths.get(text);
}
