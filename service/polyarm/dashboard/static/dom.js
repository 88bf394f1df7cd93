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
    else if (old.hasChildNodes() && old.cloneNode().isEqualNode(node.cloneNode())) {
      show(old, ...node.childNodes);
    } else old.replaceWith(node);
  });
  while (parent.childNodes.length > fresh.length) parent.lastChild.remove();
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

// Each column is [heading, class, a function from an item to the cell's content].
export function table(label, columns, items, kind = "") {
  const heads = columns.map(([heading, style]) => html("th", { class: style, scope: "col" }, heading));
  const row = (item) => html("tr", {}, columns.map(([, style, cell]) => html("td", { class: style }, cell(item))));
  return html(
    "div",
    { class: `scroll ${kind}`, tabindex: 0, role: "region", "aria-label": label },
    html("table", {}, html("thead", {}, html("tr", {}, heads)), html("tbody", {}, items.map(row))),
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
  return `${(100 * share).toFixed(share !== 0 && Math.abs(share) < 0.001 ? 3 : Math.abs(share) < 0.01 ? 2 : 1)}%`;
}

export function words(code) {
  return code.replaceAll("_", " ");
}
