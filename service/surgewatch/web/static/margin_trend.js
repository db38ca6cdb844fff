// A contingency's margin in time: as a sparkline, and as a figure of the past days and the day ahead.

import { field, h, muted, options, problem, show } from "./dom.js";
import { count, dateTime, margin, unitOf } from "./format.js";
import { live } from "./live.js";
import { COLOURS, extent, Figure, LEAST_PRESSURE_SPAN, line, nowLine, roomy } from "./plot.js";

const PERIODS = [[1, "hour"], [24, "24 hours"], [72, "3 days"], [168, "7 days"], [840, "5 weeks"]];
const [WIDE, HIGH] = [110, 22];

/** The dashed line is the limit, so the gap to it is the margin. */
function sparkline(series) {
  const margins = series?.margin_pa ?? [];
  const [least, most] = extent(margins);
  if (least > most) return null;
  const [low, high] = [Math.min(least, 0), Math.max(most, 0)];
  const y = (value) => (HIGH - 2 - ((HIGH - 4) * (value - low)) / (high - low || 1)).toFixed(1);
  const step = WIDE / margins.length;
  const strokes = margins.map((value, at) => (value == null ? "" : `${margins[at - 1] == null ? `M${(at * step).toFixed(1)} ` : "V"}${y(value)}h${step.toFixed(2)}`));
  return h("svg.sparkline", { viewBox: `0 0 ${WIDE} ${HIGH}`, role: "img", "aria-label": `Between ${margin(least)} and ${margin(most)}` }, h("path.limit", { d: `M0 ${y(0)}H${WIDE}` }), h("path", { d: strokes.join("") }));
}

/** A column of sparklines for the ranking. A service that has only just started shows its last hour. */
export function followMargins(scope) {
  let [known, hours] = [{}, 24];
  scope.every(20, async () => {
    const day = (await scope.get("margins/history")).contingencies;
    const isYoung = Object.values(day).every((series) => series.margin_pa.slice(0, -4).every((value) => value == null));
    [known, hours] = isYoung ? [(await scope.get("margins/history", { hours: 1 })).contingencies, 1] : [day, 24];
  }, () => (known = {}));
  return { heading: () => (hours === 1 ? "Last hour" : "Last 24 h"), draw: (name) => Object.hasOwn(known, name) && sparkline(known[name]) };
}

export class MarginTrend {
  #past = null;
  #ahead = null;
  #plant = String(live.overview.running_pumps);

  constructor(scope, name) {
    const period = h("select", { onchange: () => reloadPast() }, options(PERIODS, 72));
    const [pastNote, aheadNote] = [h("div"), h("div", muted("Simulating the day ahead…"))];
    this.figure = new Figure(scope, "The margin in the past and in the day ahead");
    this.element = h("div", h("div.row", field("The last", period)), pastNote, this.figure.element, aheadNote);
    const reloadPast = scope.every(20, async () => {
      const hours = period.value;
      const fetchPast = (query) => scope.get("margins/history", { name, points: 720, ...query });
      const whole = await fetchPast({ hours });
      const first = Object.values(whole.contingencies)[0]?.margin_pa.findIndex((value) => value != null) ?? 0;
      // A short history gets all the bins.
      this.#past = { hours, ...(first < 360 ? whole : await fetchPast({ start: new Date(Date.parse(whole.start) + 1000 * first * whole.step_s).toISOString() })) };
      show(pastNote, !Object.keys(this.#past.contingencies).length && muted("It has not been screened in this period."));
      await this.#draw();
    }, (error) => show(pastNote, problem(error)));
    this.reloadAhead = scope.every(15, async () => {
      const [plant, ahead] = [this.#plant, await scope.get("margins/ahead", { name })];
      if (plant !== this.#plant) return;
      this.#ahead = ahead.hours;
      show(aheadNote, muted("A gap is a time when it does not apply, such as the trip of a pump that is off, or was not known. The day ahead follows the usual demand and the model's controls.", ahead.not_reached > 0 && ` Time ran out before ${count(ahead.not_reached, "more hour")} could be simulated.`));
      await this.#draw();
    }, (error) => {
      this.#ahead = null;
      show(aheadNote, muted(error.message));
      this.#draw();
    });
  }

  /** The day ahead is void as soon as other pumps run. */
  update() {
    const plant = String(live.overview.running_pumps);
    if (plant === this.#plant) return;
    [this.#plant, this.#ahead] = [plant, null];
    this.#draw();
    this.reloadAhead();
  }

  async #draw() {
    if (!this.#past) return;
    const unit = unitOf("pressure");
    const { start, step_s: step, contingencies, hours } = this.#past;
    const now = Date.parse(live.overview.time);
    const margins = Object.values(contingencies)[0]?.margin_pa ?? [];
    const edge = (bin) => Math.min(Date.parse(start) + 1000 * bin * step, now);
    const past = margins.flatMap((value, bin) => [[edge(bin), value], [edge(bin + 1), value]]).slice(2 * Math.max(margins.findIndex((value) => value != null), 0));
    const ahead = (this.#ahead ?? []).map((hour) => [Date.parse(hour.time), hour.margin_pa]).filter(([time]) => time > now && time < now + 3.6e6 * hours + 6e4);
    const curve = (label, points, colour, style) => line(label, points.map(([time]) => dateTime(time)), points.map(([, value]) => (value == null ? null : value * unit.factor)), colour, style);
    const traces = [curve("Least margin", past, COLOURS.water, { width: 2.5 }), curve("Forecast", ahead, COLOURS.ink, { dash: "dot", mode: "lines+markers", marker: { size: 6 } })];
    const mark = nowLine(dateTime(now));
    await this.figure.draw(traces, {
      x: { title: `Time (${live.site.timezone})`, type: "date" },
      y: { title: `Margin (${unit.name})`, ...roomy([0, ...traces.flatMap((trace) => trace.y)], LEAST_PRESSURE_SPAN * unit.factor) },
      shapes: [mark.shape, { type: "line", xref: "paper", x0: 0, x1: 1, y0: 0, y1: 0, line: { color: COLOURS.ink, width: 1.2, dash: "dash" } }],
      annotations: [mark.annotation, { text: "At the limit", xref: "paper", x: 1, xanchor: "right", y: 0, yanchor: "bottom", showarrow: false, font: { size: 12 } }],
      showlegend: true,
      subject: hours,
    });
  }
}
