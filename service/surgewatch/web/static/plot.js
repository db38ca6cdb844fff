// Figures, drawn by plotly.js, which is loaded when the first is needed.

import { h } from "./dom.js";
import { allInUnit, inUnit, pressure, unitOf } from "./format.js";
import { colour, onThemeChange } from "./theme.js";

/** Variables of page.css. A figure looks them up when it is drawn. */
export const COLOURS = {
  ink: "--ink", grey: "--faint", paper: "--card", pipe: "--ground-line", water: "--water", paleWater: "--pale-water", band: "--band", limit: "--crossed",
  series: ["--water", "--series-2", "--series-3", "--pale-water", "--ink", "--series-6"],
};

function painted(value, key = "") {
  if (typeof value === "string") return key.endsWith("color") ? colour(value) : value;
  if (Array.isArray(value)) return value[0]?.constructor === Object ? value.map((item) => painted(item)) : value;
  return value?.constructor === Object ? Object.fromEntries(Object.entries(value).map(([name, item]) => [name, painted(item, name)])) : value;
}

/** plotly.js reads a subset of HTML in every label, so all names pass through here. */
export const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const LEAST_PRESSURE_SPAN = 50_000;

// Without the year, which makes neighbours overlap on a phone.
const DATES = { tickformatstops: [[59_999, "%H:%M:%S"], [86_399_999, "%H:%M\n%-d %b"], [null, "%-d %b"]].map(([most, value]) => ({ dtickrange: [null, most], value })), hoverformat: "%Y-%m-%d %H:%M:%S" };

let loading;

function library() {
  loading ??= new Promise((resolve, reject) => {
    const onerror = () => {
      loading = null;
      reject(new DOMException("plotly.js did not load", "AbortError"));
    };
    document.head.append(h("script", { src: "static/plotly.min.js", onload: () => resolve(window.Plotly), onerror }));
  });
  return loading;
}

export const line = (name, x, y, color, { width = 1.5, dash = "solid", ...more } = {}) => (
  { name: plain(name), x, y, mode: "lines", line: { color, width, dash }, ...more }
);

/** Two traces that shade the space between `low` and `high`. */
export const band = (name, x, low, high) => [
  line(name, x, low, COLOURS.band, { width: 0, showlegend: false, hoverinfo: "skip" }),
  line(name, x, high, COLOURS.band, { width: 0, fill: "tonexty", fillcolor: COLOURS.band, hoverinfo: "skip" }),
];

export const extent = (values) => values.reduce(([least, most], value) => (value == null ? [least, most] : [Math.min(least, value), Math.max(most, value)]), [Infinity, -Infinity]);

/** Axis settings that leave room for labels above and below the values, and never blow up less than `least`. */
export function roomy(values, least = 0) {
  const [low, high] = extent(values);
  const room = Math.max(0.1 * (high - low), (least - high + low) / 2);
  return low <= high ? { autorangeoptions: { include: [low - room, high + room] } } : {};
}

/** A level line for each limit, red once it is crossed. One that is far away is named in a corner instead, so as not to flatten the curve. */
export function limits(named, values, unit, describe, curve = values, crossed = COLOURS.limit) {
  const [low, high] = extent(values);
  const layout = { shapes: [], annotations: [] };
  for (const [name, value] of named.filter(([, value]) => value != null)) {
    const color = low < value && value < high ? crossed : COLOURS.ink;
    const label = { text: plain(`${name} ${describe(value)}`), xref: "paper", x: 1, xanchor: "right", showarrow: false, font: { size: 12, color } };
    const [above, y] = [value > (low + high) / 2, inUnit(unit, value)];
    if (value > high + 2 * (high - low) || value < low - 2 * (high - low)) {
      layout.annotations.push({ ...label, text: `${label.text} ${above ? "↑" : "↓"}`, yref: "paper", y: above ? 1 : 0, font: { size: 12, color: COLOURS.grey } });
    } else {
      layout.shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, width: 1.2, dash: "dash" } });
      // Away from where the curve comes closest.
      const left = curve.indexOf(extent(curve)[above ? 1 : 0]) > curve.length / 2;
      layout.annotations.push({ ...label, ...(left && { x: 0, xanchor: "left" }), y, yanchor: above ? "bottom" : "top" });
    }
  }
  return layout;
}

export const nowLine = (x) => ({
  shape: { type: "line", yref: "paper", y0: 0, y1: 1, x0: x, x1: x, line: { color: COLOURS.grey, width: 1 } },
  annotation: { text: "Now", x, yref: "paper", y: 0, yanchor: "bottom", xanchor: "left", showarrow: false },
});

export class Figure {
  #drawn = false;
  #last = null;

  /** Ticks and legend depend on the width. `resized` is for a figure whose own labels do too. */
  constructor(scope, label, size = "", resized = () => this.#drawn && this.draw(...this.#last)) {
    this.element = h(`div.figure${size && `.${size}`}`, { role: "img", "aria-label": label });
    const observer = new ResizeObserver(() => this.#drawn && this.element.offsetWidth && window.Plotly.Plots.resize(this.element).then(resized));
    observer.observe(this.element);
    onThemeChange(scope, () => this.#drawn && this.draw(...this.#last));
    scope.atEnd(() => {
      observer.disconnect();
      if (this.#drawn) window.Plotly.purge(this.element);
      this.#drawn = false;
    });
  }

  /** A zoom lasts for as long as `subject` stays the same. */
  async draw(traces, settings) {
    const { x, y, subject = "same", ...layout } = settings;
    this.#last = [traces, settings];
    const plotly = await library();
    if (!this.element.isConnected) return;
    const axis = ({ title, ...more }) => ({ title: { text: plain(title), standoff: 6, font: { size: 13 } }, ticklabelstandoff: 4, gridcolor: "--grid", zeroline: false, automargin: true, ...more });
    await plotly.react(this.element, painted(traces), painted({
      // Labels that may turn can make the margins chase each other.
      xaxis: axis({ tickangle: 0, nticks: Math.min(Math.floor(this.element.clientWidth / 90) + 1, 12), ...(x.type === "date" && DATES), ...x }),
      yaxis: axis({ hoverformat: ".4~r", ...y }),
      margin: { l: 50, r: 12, t: 12, b: 40 },
      font: { family: "system-ui, sans-serif", size: 13, color: COLOURS.ink },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: COLOURS.paper,
      legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal", font: { size: this.element.clientWidth < 500 ? 11 : 13 } },
      hovermode: "x",
      uirevision: subject,
      ...layout,
    }), { displayModeBar: false, showTips: false });
    this.#drawn = true;
  }

  /** Replaces the heights of the last trace. */
  moveLast(y) {
    if (!this.#drawn) return;
    this.#last[0].at(-1).y = y;
    window.Plotly.restyle(this.element, { y: [y] }, [this.element.data.length - 1]);
  }
}

/** A grid of pressure traces, one figure for each place. */
export class PressureFigures {
  element = h("div.tiles");
  #figures = new Map();

  constructor(scope, timeLabel) {
    Object.assign(this, { scope, timeLabel });
  }

  /** Each has a title, named limits, and curves by name, of which the first is drawn solid. */
  async draw(places, crossed) {
    const tiles = places.map(({ title }) => this.#figure(title).tile);
    if (tiles.length !== this.element.children.length || tiles.some((tile, at) => tile !== this.element.children[at])) this.element.replaceChildren(...tiles);
    this.element.classList.toggle("pairs", tiles.length === 4);
    const unit = unitOf("pressure");
    for (const { title, curves, named } of places) {
      const shown = Object.entries(curves).filter(([, curve]) => curve);
      const colour = shown.length > 1 ? COLOURS.paleWater : COLOURS.water;
      const traces = shown.map(([name, curve], at) => line(name, curve.time_s, allInUnit(unit, curve.pressure_pa), at ? COLOURS.ink : colour, { dash: at ? "dot" : "solid", width: at ? 1.5 : 2.5 }));
      const layout = limits(named, shown.flatMap(([, curve]) => curve.pressure_pa), unit, pressure, shown.at(-1)?.[1].pressure_pa, crossed);
      await this.#figure(title).figure.draw(traces, { x: { title: this.timeLabel }, y: { title: `Pressure (${unit.name})`, ...roomy([...traces.flatMap((trace) => trace.y), ...layout.shapes.map((shape) => shape.y0)], LEAST_PRESSURE_SPAN * unit.factor) }, ...layout });
    }
  }

  #figure(title) {
    if (!this.#figures.has(title)) {
      const figure = new Figure(this.scope, `Pressure in time: ${title}`, "low");
      this.#figures.set(title, { figure, tile: h("div", h("h3", title), figure.element) });
    }
    return this.#figures.get(title);
  }
}
