// Building the page. Strings only ever become text nodes and attribute values, never markup.

const SVG = ["svg", "path", "circle", "rect"];

const flatten = (children) => children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");

/** An element, such as h("p.muted", {title: "why"}, "text"). The attributes may be left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG.includes(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  if (classes.length) element.setAttribute("class", classes.join(" "));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (value != null && value !== false) element.setAttribute(name === "key" ? "data-key" : name, value === true ? "" : value);
  }
  element.append(...flatten(children));
  return element;
}

/** Makes `parent` hold these children, changing only what differs, so that focus and selections survive. */
export function show(parent, ...children) {
  const wanted = flatten(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const keys = new Set(wanted.map(keyOf));
  for (const old of [...parent.childNodes]) if (keyOf(old) !== undefined && !keys.has(keyOf(old))) old.remove();
  const keyed = new Map([...parent.childNodes].map((old) => [keyOf(old), old]));
  const focused = document.activeElement;
  let place = parent.firstChild;
  for (const fresh of wanted) {
    const old = keyOf(fresh) === undefined ? place : keyed.get(keyOf(fresh));
    const kept = old?.nodeName === fresh.nodeName && keyOf(old) === keyOf(fresh) ? morph(old, fresh) : fresh;
    if (kept === place) place = place.nextSibling;
    else parent.insertBefore(kept, place);
  }
  while (place) {
    const next = place.nextSibling;
    place.remove();
    place = next;
  }
  if (focused?.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

const keyOf = (node) => node.dataset?.key;

function morph(old, fresh) {
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  old.onclick = fresh.onclick;
  show(old, [...fresh.childNodes]);
  return old;
}

/** A sentence of the service's, unchanged, in which no line ends between a number and its unit or within an id. */
export const prose = (text) => text.split(/((?<!\S)-?\d[\d.]{0,9} \S{1,6}(?!\S)|(?<!\S)\S{1,20}-\d\S{0,8}(?!\S))/).map((part, at) => (at % 2 ? h("span.whole", part) : part));

export const panel = (title, ...content) => h("section.panel", h("h2", title), content);
export const muted = (...text) => h("p.muted", text);
export const problem = (error) => h("p.problem", { role: "alert" }, error.message);
export const field = (label, control) => h("label.field", h("span", label), control);
export const button = (label, onclick, attributes = {}) => h("button", { type: "button", key: label, onclick, ...attributes }, label);
export const facts = (pairs) => h("dl.facts", pairs.filter(Boolean).map(([name, value]) => [h("dt", name), h("dd", value)]));
export const address = (view, parameters) => `#/${view}${parameters ? `?${new URLSearchParams(parameters)}` : ""}`;
export const link = (text, view, parameters) => h("a", { href: address(view, parameters) }, text);
export const options = (pairs, chosen) => pairs.map(([value, text]) => h("option", { value, key: value, selected: value === chosen }, text));

/** A heading that ends in # is that of a column of numbers. Each row is a key and its cells. On a phone a row is a card. */
export function table(headings, rows, whenEmpty = "None.") {
  if (!rows.length) return muted(whenEmpty);
  const labels = headings.map((heading) => heading.replace(/#$/, ""));
  const cell = (tag, content, column) => h(headings[column].endsWith("#") ? `${tag}.number` : tag, { "data-label": labels[column] }, [content]);
  const head = h("tr", labels.map((label, column) => cell("th", label, column)));
  const body = rows.map(([key, ...cells]) => h("tr", { key }, cells.map((content, column) => cell("td", content, column))));
  return h("div.scrolls", h("table", h("thead", head), h("tbody", body)));
}

const WORDS = { critical: "Critical", warning: "Warning", unknown: "Unknown", ok: "OK", accepted: "Accepted" };

/** Each severity has its own shape and word as well as its colour. */
export const badge = (severity, word = WORDS[severity]) => h(`span.badge.${severity}`, h("i.symbol", { "aria-hidden": "true" }), word);

/** A choice that this browser keeps. Where it may store nothing, the choice lasts until the page is loaded again. */
export function remembered(name) {
  const key = `surgewatch.${name}`;
  const attempt = (use) => {
    try {
      return use(localStorage);
    } catch {
      return null;
    }
  };
  let value = attempt((store) => store.getItem(key));
  return { get: () => value, set: (chosen) => [(value = chosen), attempt((store) => store.setItem(key, chosen))] };
}

let noticeTimer;

export function notify(text) {
  const notice = document.getElementById("notice");
  notice.textContent = text;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (notice.textContent = ""), 8000);
}

/** A form whose `submit` gets the values. The button waits for it, and a refusal is shown beside it. */
export function form(fields, action, submit, ...otherButtons) {
  const fault = h("div");
  const confirm = h("button.primary", { type: "submit" }, action);
  const onsubmit = async (event) => {
    event.preventDefault();
    if (confirm.ariaDisabled) return;
    confirm.ariaDisabled = "true";
    show(fault);
    try {
      await submit(Object.fromEntries(new FormData(event.target)));
    } catch (error) {
      if (error.name !== "AbortError") show(fault, problem(error));
    } finally {
      confirm.ariaDisabled = null;
    }
  };
  return h("form", { onsubmit }, fields, h("div.actions", confirm, otherButtons), fault);
}

export function ask(title, fields, action, submit) {
  const close = () => dialog.close();
  const content = form(fields, action, (values) => submit(values).then(close), button("Cancel", close));
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, h("h2", title), content);
  document.body.append(dialog);
  dialog.showModal();
}
