// Builds elements. Strings only ever become text nodes or attribute values, never markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter((child) => child !== null && child !== false));
  return node;
}

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// Changes only what differs, so that focus, selection and scrolling survive a refresh.
export function show(parent, ...children) {
  const fresh = children.flat().filter(Boolean);
  fresh.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (old instanceof Element && old.nodeName === node.nodeName) {
      for (const { name } of [...old.attributes]) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      show(old, ...node.childNodes);
    } else old.replaceWith(node);
  });
  while (parent.childNodes.length > fresh.length) parent.lastChild.remove();
}

// `show` reuses elements, so a button holds no handler. It names one, which `onAction` looks up.
export function action(content, what, target, label) {
  const extra = { ...(target !== undefined && { "data-target": target }), ...(label && { "aria-label": label }) };
  return html("button", { type: "button", "data-action": what, ...extra }, content);
}

export function onAction(root, handlers) {
  root.addEventListener("click", (event) => {
    const button = event.target.closest("[data-action]");
    if (button) handlers[button.dataset.action]?.(button.dataset.target);
  });
}

export function actions(...buttons) {
  return html("span", { class: "actions" }, buttons);
}

export function badge(text, kind = "") {
  return html("span", { class: `badge ${kind}` }, text);
}

export function card(title, note, ...children) {
  return html("section", { class: "card" }, html("h2", {}, title), quiet(note), ...children);
}

// A card that is hidden while it has nothing to show. `fill` takes a function of its width.
export function panel(id, title, note, ...controls) {
  const content = html("div", { id });
  const node = title ? card(title, note, ...controls, content) : html("section", { class: "card" }, content);
  node.hidden = true;
  function fill(draw) {
    node.hidden = false;
    const drawn = draw(content.clientWidth);
    node.hidden = !drawn;
    show(content, drawn);
  }
  return { node, fill };
}

// Each is [label, value, a note if there is one].
export function figures(items) {
  const one = ([label, value, note]) =>
    html("div", {}, html("dt", {}, label), html("dd", {}, value, note ? html("div", { class: "quiet" }, note) : null));
  return html("dl", { class: "figures" }, items.map(one));
}

// A name may wrap after its separators, and nowhere else.
export function name(text) {
  return html("bdi", {}, text.split(/(?<=[_./=:])(?!\d)/).flatMap((part, index) => (index ? [html("wbr"), part] : [part])));
}

export function quiet(text) {
  return html("p", { class: "quiet" }, text);
}

// Each column is [heading, class, a function from an item to the cell's content]. `below` may give
// an item a second row, as wide as the table.
export function table(label, columns, items, kind = "", below = () => null) {
  const heads = columns.map(([heading, style]) => html("th", { class: style, scope: "col" }, heading));
  const row = (item) => html("tr", {}, columns.map(([, style, cell]) => html("td", { class: style }, cell(item))));
  const opened = (content) => (content ? [html("tr", {}, html("td", { colspan: columns.length }, content))] : []);
  const rows = items.flatMap((item) => [row(item), ...opened(below(item))]);
  return html(
    "div",
    { class: `scroll ${kind}`, tabindex: 0, role: "region", "aria-label": label },
    html("table", {}, html("thead", {}, html("tr", {}, heads)), html("tbody", {}, rows)),
  );
}

export function number(value, digits = 4) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e9)) return value.toExponential(digits - 2);
  const whole = Math.floor(Math.log10(size || 1)) + 1;
  return value.toLocaleString("en", { maximumSignificantDigits: Math.max(digits, whole) });
}

export function percent(share) {
  if (share === null) return "–";
  if (share === 0) return "0%";
  return `${(100 * share).toFixed(Math.abs(share) < 0.001 ? 3 : Math.abs(share) < 0.01 ? 2 : 1)}%`;
}

export function words(code) {
  return code.replaceAll("_", " ");
}
