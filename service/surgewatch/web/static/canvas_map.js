// A network on a canvas, with pan and zoom by mouse, touch and keyboard. Each class of pipe is one stroke.

import { h } from "./dom.js";
import { colour, onThemeChange } from "./theme.js";

const PADDING = 40;
const REACH = 14;
const MOST_LABELS = 60;

export class CanvasMap {
  #pointers = new Map();
  #dragged = 0;
  #drawing = false;
  #view = null;
  network = null;
  /** Styles with their links, the last on top. */
  layers = [];
  selected = null;

  constructor(scope, onPick) {
    this.element = h("canvas.map", { tabindex: 0, role: "img", "aria-label": "Network map. Arrow keys move it; plus and minus zoom; 0 fits it." });
    this.element.onkeydown = (event) => this.#key(event);
    this.element.onpointerdown = (event) => {
      this.element.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
      this.#dragged = 0;
    };
    this.element.onpointermove = (event) => this.#move(event);
    this.element.onpointerup = this.element.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    this.element.onclick = (event) => this.#view && this.#dragged < 6 && onPick(this.#nearest(event.offsetX, event.offsetY));
    this.element.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX, event.offsetY);
    }, { passive: false });
    const observer = new ResizeObserver(() => (this.#view?.fitted === false ? this.redraw() : this.fit()));
    observer.observe(this.element);
    onThemeChange(scope, () => this.redraw());
    scope.atEnd(() => observer.disconnect());
  }

  fit() {
    const { clientWidth: width, clientHeight: height } = this.element;
    if (!this.network || !width) return;
    const [wide, high] = [this.network.nodes.x, this.network.nodes.y].map((values) => values.reduce((most, value) => Math.max(most, value), 1e-6));
    const scale = Math.min((width - Math.min(3 * PADDING, width / 5)) / wide, (height - 2 * PADDING) / high, 2 * width);
    this.#view = { scale, whole: scale, left: (width - wide * scale) / 2, bottom: (height + high * scale) / 2, fitted: true };
    this.redraw();
  }

  zoom(factor, x = this.element.clientWidth / 2, y = this.element.clientHeight / 2) {
    if (!this.#view) return;
    const { scale, whole, left, bottom } = this.#view;
    const by = Math.min(Math.max(scale * factor, whole / 2), whole * 1e5) / scale;
    this.#view.scale *= by;
    this.#pan((left - x) * (by - 1), (bottom - y) * (by - 1));
  }

  centreOn(link) {
    if (!this.#view) return;
    const { start, end } = this.network.links;
    const [[x0, y0], [x1, y1]] = [this.#at(start[link]), this.#at(end[link])];
    this.#pan((this.element.clientWidth - x0 - x1) / 2, (this.element.clientHeight - y0 - y1) / 2);
    this.zoom(Math.min(Math.max(50 / Math.hypot(x1 - x0, y1 - y0), 1), 500));
  }

  redraw() {
    if (this.#drawing || !this.#view) return;
    this.#drawing = true;
    requestAnimationFrame(() => {
      this.#drawing = false;
      this.#draw();
    });
  }

  #at(node) {
    const { scale, left, bottom } = this.#view;
    return [left + this.network.nodes.x[node] * scale, bottom - this.network.nodes.y[node] * scale];
  }

  #pan(right, down) {
    if (!this.#view) return;
    Object.assign(this.#view, { left: this.#view.left + right, bottom: this.#view.bottom + down, fitted: false });
    this.redraw();
  }

  #key(event) {
    const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(step || factor || event.key === "0")) return;
    event.preventDefault();
    if (step) this.#pan(...step);
    else if (factor) this.zoom(factor);
    else this.fit();
  }

  #move({ pointerId, offsetX: x, offsetY: y }) {
    if (!this.#pointers.has(pointerId)) return;
    const [oldX, oldY] = this.#pointers.get(pointerId);
    const other = [...this.#pointers].find(([id]) => id !== pointerId)?.[1];
    this.#pointers.set(pointerId, [x, y]);
    this.#dragged += Math.hypot(x - oldX, y - oldY);
    if (other) this.zoom(Math.hypot(x - other[0], y - other[1]) / (Math.hypot(oldX - other[0], oldY - other[1]) || 1), ...other);
    else this.#pan(x - oldX, y - oldY);
  }

  #nearest(x, y) {
    const { start, end } = this.network.links;
    let [found, least] = [null, REACH];
    start.forEach((from, link) => {
      const [[x0, y0], [x1, y1]] = [this.#at(from), this.#at(end[link])];
      const share = Math.min(Math.max(((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2) || 0, 0), 1);
      const distance = Math.hypot(x - x0 - share * (x1 - x0), y - y0 - share * (y1 - y0));
      if (distance < least) [found, least] = [link, distance];
    });
    return found;
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = this.element;
    Object.assign(this.element, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = this.element.getContext("2d");
    const { start, end } = this.network.links;
    pen.scale(devicePixelRatio, devicePixelRatio);
    const halo = this.selected == null ? [] : [{ stroke: "--selected", width: 16, links: [this.selected] }];
    // Seen whole, a dense network would drown in its thickest lines.
    const thinning = Math.min(Math.max((25 * this.#view.scale) / this.#view.whole / Math.sqrt(start.length), 0.55), 1);
    for (const { stroke, width: thickness, dashes = [], links } of [...halo, ...this.layers]) {
      Object.assign(pen, { strokeStyle: colour(stroke), lineWidth: Math.max(thickness * thinning, 0.8), lineCap: dashes.length ? "butt" : "round" });
      pen.setLineDash(dashes);
      for (let first = 0; first < links.length; first += 200) {
        pen.beginPath();
        for (const link of links.slice(first, first + 200)) {
          const [[x0, y0], [x1, y1]] = [this.#at(start[link]), this.#at(end[link])];
          if (Math.max(x0, x1) < 0 || Math.min(x0, x1) > width || Math.max(y0, y1) < 0 || Math.min(y0, y1) > height) continue;
          pen.moveTo(x0, y0);
          pen.lineTo(x1, y1);
        }
        pen.stroke();
      }
    }
    pen.setLineDash([]);
    this.#drawSymbols(pen, ([x, y]) => x >= 0 && x <= width && y >= 0 && y <= height);
  }

  #drawSymbols(pen, inSight) {
    const { nodes, links } = this.network;
    const middle = (link) => this.#at(links.start[link]).map((value, axis) => (value + this.#at(links.end[link])[axis]) / 2);
    const all = [
      ...links.kind.flatMap((kind, link) => (kind === "pipe" ? [] : [{ kind, name: links.ids[link], at: middle(link) }])),
      ...nodes.kind.map((kind, node) => ({ kind, name: nodes.ids[node], at: this.#at(node) })),
    ].filter(({ at }) => inSight(at));
    const [junctions, equipment] = [true, false].map((wanted) => all.filter(({ kind }) => (kind === "junction") === wanted));
    const detailed = junctions.length <= MOST_LABELS;
    Object.assign(pen, { font: "12px system-ui, sans-serif", strokeStyle: colour("--ink"), lineWidth: 1.2, fillStyle: colour("--card") });
    for (const { kind, at } of [...(detailed ? junctions : []), ...equipment]) symbol(pen, kind, ...at, detailed ? 8 : 4);
    Object.assign(pen, { strokeStyle: colour("--card"), lineWidth: 3, lineJoin: "round", fillStyle: colour("--ink") });
    const taken = detailed ? equipment.map(({ at: [x, y] }) => ({ x, row: y + 4, half: 6 })) : [];
    for (const { name, at: [x, y] } of [...(equipment.length <= MOST_LABELS ? joinNames(equipment) : []), ...(detailed ? junctions : [])]) {
      const half = pen.measureText(name).width / 2;
      const row = [y - 13, y + 22, y - 27].find((candidate) => !taken.some((other) => Math.abs(other.x - x) < other.half + half + 4 && Math.abs(other.row - candidate) < 13));
      if (row === undefined) continue;
      taken.push({ x, row, half });
      pen.strokeText(name, x - half, row);
      pen.fillText(name, x - half, row);
    }
  }
}

/** Pumps in parallel lie on one spot, and share a label. */
function joinNames(items) {
  const spots = new Map();
  for (const { name, at } of items) spots.set(String(at), { at, names: [...(spots.get(String(at))?.names ?? []), name] });
  return [...spots.values()].map(({ at, names }) => ({ at, name: names.length > 3 ? `${names[0]} and ${names.length - 1} more` : names.join(", ") }));
}

const OUTLINES = {
  valve: [[-1, -0.7], [1, 0.7], [1, -0.7], [-1, 0.7]],
  tank: [[-1, -1], [1, -1], [1, 1], [-1, 1]],
  reservoir: [[-1.2, -0.9], [1.2, -0.9], [0, 1.1]],
};

function symbol(pen, kind, x, y, size) {
  pen.beginPath();
  if (OUTLINES[kind]) OUTLINES[kind].forEach(([right, down]) => pen.lineTo(x + right * size, y + down * size));
  else pen.arc(x, y, kind === "pump" ? size : 2.5, 0, 2 * Math.PI);
  pen.closePath();
  pen.fill();
  pen.stroke();
}
