// The past of one tag or several, and the forecast of those that have one. Tags in one unit share a figure.

import { address, button, field, h, muted, options, panel, problem, show } from "../dom.js";
import { allInUnit, dateTime, measured as describe, quantity, when, words } from "../format.js";
import { live } from "../live.js";
import { band, COLOURS, Figure, LEAST_PRESSURE_SPAN, limits, line, nowLine, roomy } from "../plot.js";

export const title = "Trends";

const PERIODS = [[0.25, "15 minutes"], [1, "1 hour"], [6, "6 hours"], [24, "24 hours"], [168, "7 days"], [720, "30 days"], [8760, "1 year"]];
const MOST_BINS = 720;
const MOST_TAGS = 6;

export function open(root, parameters, scope) {
  const { tags } = live.site;
  const names = Object.keys(tags);
  if (!names.length) return void root.append(panel("Trends", muted("The site has no tags.")));
  const asked = [...new Set(parameters.getAll("tag"))].filter((name) => names.includes(name)).slice(0, MOST_TAGS);
  let chosen = asked.length ? asked : [names.find((name) => tags[name].measures === "pressure") ?? names[0]];
  const adder = h("select", { onchange: () => choose([...chosen, adder.value]) });
  const period = h("select", { onchange: () => choose(chosen) }, options(PERIODS, Number(parameters.get("hours") ?? 1)));
  const [chips, pastNote, aheadNote] = [h("div.actions"), h("div"), h("div")];
  const [past, ahead] = [new Stack(scope, "The measured trend"), new Stack(scope, "The last day and the forecast")];
  root.append(panel("Measured", h("div.row", field("Add a tag", adder), field("The last", period), chips), pastNote, past.element), panel("The day ahead", aheadNote, ahead.element));

  /** The address keeps the choice, so that it can be bookmarked. */
  function choose(wanted) {
    chosen = wanted;
    history.replaceState(null, "", address("trends", [...chosen.map((name) => ["tag", name]), ["hours", period.value]]));
    drawChoice();
    reloads.forEach((reload) => reload());
  }

  function drawChoice() {
    const others = chosen.length < MOST_TAGS ? names.filter((name) => !chosen.includes(name)) : [];
    adder.replaceChildren(...options([["", chosen.length < MOST_TAGS ? "Choose…" : `At most ${MOST_TAGS}`], ...others.map((name) => [name, `${name}: ${describe(tags[name])}`])]));
    show(chips, chosen.map((name) => button(`${name}: ${describe(tags[name])} ×`, () => choose(chosen.filter((other) => other !== name)), { "aria-label": `Remove ${name}` })));
  }

  const fetchAll = (wanted, hours, points) => Promise.all(wanted.map(async (tag) => ({ ...(await scope.get("trend", { tag, hours, points })), colour: COLOURS.series[chosen.indexOf(tag)] ?? COLOURS.water })));

  async function drawPast() {
    const hours = period.value;
    const whole = await fetchAll(chosen, hours, Math.min(MOST_BINS, hours * 720));
    const trends = fromTheFirstSample(whole);
    const empty = trends.filter((trend) => trend.mean.every((value) => value == null)).map((trend) => trend.tag);
    show(pastNote, !trends.length && muted("Add a tag."), [...new Set(trends.flatMap((trend) => trend.notes))].map((note) => muted(note)), empty.length > 0 && muted(`No good samples of ${empty.join(", ")} in this period.`), trends !== whole && muted(`This period has no good samples before ${when(trends[0].start)}.`));
    const range = trends.length && [0, trends[0].mean.length].map((bin) => timeOf(trends[0], bin));
    await past.draw(trends, (group) => [group.flatMap((trend) => measured(trend, group.length === 1)), layout(group, [], `${chosen} ${hours}`, range)]);
  }

  async function drawAhead() {
    const forecast = await scope.get("forecast");
    const foreseen = chosen.filter((name) => Object.hasOwn(forecast.tags, name));
    const basis = forecast.learnt ? "Demand is learnt from this site's history." : "Demand follows the model's patterns until enough history has been learnt.";
    const absent = forecast.times.length ? "Only pressures and tank levels are forecast." : "There is no forecast at present.";
    show(aheadNote, muted(foreseen.length ? `Steady values, without surges. ${basis}` : absent));
    const x = forecast.times.map(dateTime);
    await ahead.draw(fromTheFirstSample(await fetchAll(foreseen, 24, 288)), (group) => {
      const traces = group.flatMap((trend, at) => {
        const [expected, low, high] = ["expected", "low", "high"].map((key) => allInUnit(tags[trend.tag].unit, forecast.tags[trend.tag][key]));
        const shaded = band("90 % band", x, low, high).map((trace) => (at ? { ...trace, showlegend: false } : trace));
        return [measured(trend).at(-1), ...shaded, line("Forecast", x, expected, trend.colour, { dash: "dot", width: 2, showlegend: !at })];
      });
      const frame = layout(group.map((trend) => ({ ...trend, min: trend.mean, max: trend.mean })), group.flatMap(({ tag }) => [...forecast.tags[tag].low, ...forecast.tags[tag].high]), String(chosen));
      const now = nowLine(dateTime(live.overview.time));
      return [traces, { ...frame, shapes: [...frame.shapes, now.shape], annotations: [...frame.annotations, now.annotation] }];
    });
  }

  const failed = (note, stack) => (error) => [show(note, problem(error)), stack.draw([])];
  const reloads = [scope.every(5, drawPast, failed(pastNote, past)), scope.every(20, drawAhead, failed(aheadNote, ahead))];
  drawChoice();
}

/** Figures above one another, one for each quantity and unit. */
class Stack {
  element = h("div");
  #figures = [];

  constructor(scope, label) {
    Object.assign(this, { scope, label });
  }

  async draw(trends, figureOf) {
    const groups = [...Map.groupBy(trends, ({ tag }) => axisTitle(live.site.tags[tag])).values()];
    while (this.#figures.length < groups.length) this.element.append(this.#figures[this.#figures.push(new Figure(this.scope, this.label)) - 1].element);
    this.#figures.forEach((figure, at) => (figure.element.hidden = at >= groups.length));
    this.element.classList.toggle("stacked", groups.length > 1);
    for (const [at, group] of groups.entries()) await this.#figures[at].draw(...figureOf(group));
  }
}

const axisTitle = ({ measures, unit }) => words(measures) + (unit.name && ` (${unit.name})`);
const timeOf = (trend, bin) => dateTime(Date.parse(trend.start) + 1000 * bin * trend.step_s);

/** A short history would be a speck at the end of an empty figure. */
function fromTheFirstSample(trends) {
  const first = Math.min(...trends.map((trend) => trend.mean.findIndex((value) => value != null)).filter((bin) => bin >= 0));
  if (first === Infinity || first < trends[0].mean.length / 2) return trends;
  return trends.map((trend) => {
    const [min, mean, max] = [trend.min, trend.mean, trend.max].map((values) => values.slice(first));
    return { ...trend, min, mean, max, start: new Date(Date.parse(trend.start) + 1000 * first * trend.step_s).toISOString() };
  });
}

function measured(trend, isAlone) {
  const { unit } = live.site.tags[trend.tag];
  const x = trend.mean.map((_, bin) => timeOf(trend, bin + 0.5));
  const filled = (bin) => trend.mean[bin] != null;
  // One stroke for each bin keeps every peak in sight, and leaves gaps as gaps.
  const strokes = (ends) => x.flatMap((_, bin) => (filled(bin) ? [...ends(bin), null] : []));
  const range = line("Lowest to highest", strokes((bin) => [x[bin], x[bin]]), allInUnit(unit, strokes((bin) => [trend.min[bin], trend.max[bin]])), trend.colour, { width: 2.5, opacity: 0.35, showlegend: isAlone, hoverinfo: isAlone ? "all" : "skip" });
  const bins = joined([...x.keys()].filter(filled));
  const marker = { color: trend.colour, size: bins.map((_, at) => ((bins[at - 1] ?? bins[at + 1]) == null ? 5 : 0)), opacity: 1, line: { width: 0 } };
  const [times, means] = [x, trend.mean].map((values) => bins.map((bin) => values[bin] ?? null));
  return [range, line(trend.tag, times, allInUnit(unit, means), trend.colour, { width: 2, mode: "lines+markers", marker })];
}

/** With a null at each gap. A tag that is logged less often than once a bin has none while it keeps its pace. */
function joined(bins) {
  const steps = bins.slice(1).map((bin, at) => bin - bins[at]);
  const usual = steps.length < 5 ? 1 : steps.toSorted((one, other) => one - other)[steps.length >> 1];
  return bins.flatMap((bin, at) => (steps[at] > 1.5 * usual ? [bin, null] : [bin]));
}

function layout(group, further, subject, range) {
  const tag = live.site.tags[group[0].tag];
  const values = [...group.flatMap((trend) => [...trend.min, ...trend.max]), ...further];
  // Where the sensors' limits differ, a line would be read against the wrong curve.
  const shared = (key) => (group.every((trend) => trend[key] === group[0][key]) ? group[0][key] : null);
  const levels = limits([["Upper limit", shared("upper_limit")], ["Lower limit", shared("lower_limit")]], values, tag.unit, (value) => quantity(tag.unit, value));
  return {
    x: { title: `Time (${live.site.timezone})`, type: "date", range },
    y: { title: axisTitle(tag), ...roomy([...allInUnit(tag.unit, values), ...levels.shapes.map((shape) => shape.y0)], tag.measures === "pressure" ? LEAST_PRESSURE_SPAN * tag.unit.factor : 0) },
    margin: { l: 64, r: 12, t: 12, b: 40 },
    showlegend: true,
    subject,
    ...levels,
  };
}
