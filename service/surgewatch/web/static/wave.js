// A surge along its route: the longitudinal profile, the slider that plays it, and traces.

import { button, h, muted, options, problem, show } from "./dom.js";
import { allInUnit, called, inUnit, pressure, pressures, unitOf } from "./format.js";
import { band, COLOURS, Figure, line, plain, PressureFigures, roomy } from "./plot.js";

const PLAYS_FOR_MS = 15_000;
const LETTER_PX = 7.5;
const REDRAW_AFTER_MS = 4000;

export class WaveView {
  #wave = null;
  #timer = null;
  #crossed = COLOURS.limit;

  /** Without `detailed` it is the profile alone. */
  constructor(scope, detailed) {
    this.detailed = detailed;
    this.figure = new Figure(scope, "Longitudinal profile with the highest and lowest pressures and their limits", detailed ? "tall" : "", () => this.#drawProfile());
    this.traces = new PressureFigures(scope, "Time (s)");
    this.note = h("div", muted("Simulating…"));
    this.scale = h("select", { "aria-label": "Vertical axis", onchange: () => this.#drawProfile() }, options([["head", "Show heads"], ["pressure", "Show pressures"]]));
    this.slider = h("input", { type: "range", min: 0, max: 0, value: 0, "aria-label": "Time", oninput: () => this.#pause() });
    this.play = button("Play", () => (this.#timer ? this.#pause() : this.#start()));
    this.clock = h("span.clock");
    const controls = detailed && h("div.player", this.play, this.slider, this.clock, this.scale);
    this.body = h("div", { hidden: true }, this.figure.element, controls, detailed && this.traces.element);
    this.element = h("div", this.note, this.body);
    scope.atEnd(() => clearInterval(this.#timer));
  }

  say(content) {
    this.body.hidden = true;
    show(this.note, content);
  }

  /** A crossing that needs no action is drawn without red. */
  async draw(wave, needsAction = true) {
    this.#crossed = needsAction ? COLOURS.limit : COLOURS.ink;
    if (!wave.profile) return this.say(muted("There is no profile, because the simulation failed."));
    this.#wave = wave;
    this.body.hidden = false;
    show(this.note);
    this.slider.max = wave.film.time_s.length - 1;
    await this.#drawProfile();
    if (!this.detailed) return;
    await this.traces.draw(wave.traces.map((trace) => ({
      title: `Node ${called(trace.node, true)}`,
      curves: { Pressure: trace },
      named: [["Upper limit", trace.upper_limit_pa], ["Lower limit", trace.lower_limit_pa]],
    })), this.#crossed);
  }

  /** Keeps up with the contingency that `current` gives. It is simulated again only when its outcome has moved. */
  follow(scope, current, whenNone) {
    let [drawn, drawnAt] = [null, 0];
    const hasMoved = (now) => now.severity !== drawn.severity || now.needs_action !== drawn.needs_action || Math.abs(now.margin_pa - drawn.margin_pa) > 2000 || Math.abs(now.share_used - drawn.share_used) > 0.02;
    const failed = (error) => {
      drawn = null;
      this.say(problem(error));
    };
    return scope.every(1, async () => {
      const now = current();
      if (!now || now.severity === "unknown") {
        drawn = null;
        return this.say(muted(now ? "There is no profile while this contingency is unknown." : whenNone));
      }
      if (drawn?.name === now.name && (!hasMoved(now) || performance.now() - drawnAt < REDRAW_AFTER_MS)) return;
      if (drawn?.name !== now.name || drawn.severity !== now.severity) this.say(muted("Simulating…"));
      const wave = await scope.get("wave", { name: now.name });
      if (current()?.name !== now.name) return;
      await this.draw(wave, now.needs_action);
      [drawn, drawnAt] = [now, performance.now()];
    }, failed);
  }

  #heights(heads) {
    const { elevation_m: ground, specific_weight_pa_m: weight } = this.#wave.profile;
    if (this.scale.value === "head") return allInUnit(unitOf("length"), heads);
    return allInUnit(unitOf("pressure"), heads.map((head, at) => (head == null ? null : (head - ground[at]) * weight)));
  }

  async #drawProfile() {
    const { profile, assessment } = this.#wave;
    const [metres, asHead] = [unitOf("length"), this.scale.value === "head"];
    const x = allInUnit(metres, profile.distance_m);
    const curve = (name, heads, colour, style) => line(name, x, this.#heights(heads), colour, { ...this.#hover(name, heads), ...style });
    const past = (heads, limit, sign) => heads.map((head, at) => (limit[at] != null && sign * (head - limit[at]) > 0 ? head : null));
    const crossings = [past(profile.highest_m, profile.upper_limit_m, 1), past(profile.lowest_m, profile.lower_limit_m, -1)].filter((heads) => heads.some((head) => head != null));
    const traces = [
      ...band("Envelope", x, this.#heights(profile.lowest_m), this.#heights(profile.highest_m)),
      curve("Highest", profile.highest_m, COLOURS.water, { showlegend: false }),
      curve("Lowest", profile.lowest_m, COLOURS.water, { showlegend: false }),
      curve("Steady", profile.steady_m, COLOURS.grey, { dash: "dot", width: 2 }),
      asHead && curve("Pipe", profile.elevation_m, COLOURS.pipe, { width: 4, hovertemplate: "Pipe %{y}<extra></extra>" }),
      curve("Limits", profile.upper_limit_m, COLOURS.ink, { dash: "dash", width: 1.2 }),
      curve("Lower limit", profile.lower_limit_m, COLOURS.ink, { dash: "dash", width: 1.2, showlegend: false }),
      this.detailed && curve("Vapour", profile.vapour_m, COLOURS.grey, { dash: "dashdot", width: 1, hoverinfo: "skip", hovertemplate: null }),
      ...crossings.map((heads, at) => curve("Past a limit", heads, this.#crossed, { width: 5, showlegend: !at, hoverinfo: "skip", hovertemplate: null })),
      this.detailed && line("The wave", x, this.#frame(), COLOURS.series[2], { width: 3, hoverinfo: "skip" }),
    ].filter(Boolean);
    await this.figure.draw(traces, {
      x: { title: `Distance (${metres.name})`, tickformat: "~r", range: [-0.005 * x.at(-1), 1.005 * x.at(-1)] },
      y: { title: asHead ? `Head (${metres.name})` : `Pressure (${unitOf("pressure").name})`, ...roomy(traces.flatMap((trace) => trace.y)) },
      annotations: [...nodeLabels(profile, metres, this.figure.element.clientWidth - 80), ...this.#worstLabel(x)],
      subject: `${assessment.name} ${this.scale.value}`,
    });
  }

  #hover(name, heads) {
    const { elevation_m: ground, specific_weight_pa_m: weight } = this.#wave.profile;
    const text = heads.map((head, at) => plain(head == null ? "" : pressure((head - ground[at]) * weight)));
    return { text, hovertemplate: `${name} %{text}<extra></extra>` };
  }

  #worstLabel(x) {
    const { profile, assessment } = this.#wave;
    if (profile.worst_point == null) return [];
    const upper = assessment.upper.margin_pa <= assessment.lower.margin_pa;
    const [extreme, heads] = upper ? [assessment.upper, profile.highest_m] : [assessment.lower, profile.lowest_m];
    const at = profile.worst_point;
    const late = x[at] > x.at(-1) / 2;
    const narrow = this.figure.element.clientWidth < 500;
    const colour = extreme.margin_pa < 0 ? this.#crossed : COLOURS.ink;
    const [reached, limit] = pressures(extreme.pressure_pa, extreme.limit_pa);
    const text = plain(`${extreme.margin_pa < 0 ? "Worst" : "Closest"}: ${reached}${narrow ? "" : `, limit ${limit}`}`);
    return [{ x: x[at], y: this.#heights(heads)[at], text, ax: (late ? -1 : 1) * (narrow ? 14 : 36), xanchor: late ? "right" : "left", ay: upper ? -8 : -34, arrowcolor: colour, arrowwidth: 1.5, font: { color: colour }, bgcolor: COLOURS.paper, bordercolor: colour, borderpad: 3 }];
  }

  #frame() {
    const { time_s: times, head_m: heads } = this.#wave.film;
    const at = Number(this.slider.value);
    this.clock.textContent = this.slider.ariaValueText = `${times[at].toFixed(1)} s`;
    return this.#heights(heads[at]);
  }

  #start() {
    const last = Number(this.slider.max);
    const from = Number(this.slider.value) % last || 0;
    const began = performance.now();
    this.play.textContent = "Pause";
    this.#timer = setInterval(() => {
      this.slider.value = from + (last * (performance.now() - began)) / PLAYS_FOR_MS;
      if (this.slider.value === this.slider.max) this.#pause();
      else this.figure.moveLast(this.#frame());
    }, 60);
  }

  #pause() {
    clearInterval(this.#timer);
    this.#timer = null;
    this.play.textContent = "Play";
    this.figure.moveLast(this.#frame());
  }
}

/** Both ends, and between them as many as fit in `width` pixels. */
function nodeLabels({ nodes }, unit, width) {
  const whole = nodes.at(-1).distance_m || 1;
  const edges = ({ node, distance_m: distance }) => {
    const size = node.length * LETTER_PX;
    const left = (width * distance) / whole - size * (distance === 0 ? 0 : distance === whole ? 1 : 0.5);
    return [left - 10, left + size + 10];
  };
  const chosen = nodes.slice(0, 1);
  for (const node of nodes.slice(1, -1)) {
    if (edges(node)[0] > edges(chosen.at(-1))[1] && edges(node)[1] < edges(nodes.at(-1))[0]) chosen.push(node);
  }
  return [...chosen, nodes.at(-1)].map(({ node, distance_m: distance }) => ({
    text: plain(node),
    x: inUnit(unit, distance),
    xanchor: distance === 0 ? "left" : distance === whole ? "right" : "center",
    yref: "paper",
    y: 0,
    yanchor: "bottom",
    showarrow: false,
    font: { size: 11, color: COLOURS.grey },
  }));
}
