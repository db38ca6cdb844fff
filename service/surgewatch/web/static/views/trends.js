// A tag's past, and its forecast where it has one.

import { field, h, muted, options, panel, problem, show } from "../dom.js";
import { allInUnit, dateTime, measured as describe, quantity, when, words } from "../format.js";
import { live } from "../live.js";
import { band, COLOURS, Figure, LEAST_PRESSURE_SPAN, limits, line, roomy } from "../plot.js";

export const title = "Trends";

const PERIODS = [[0.25, "15 minutes"], [1, "1 hour"], [6, "6 hours"], [24, "24 hours"], [168, "7 days"], [720, "30 days"], [8760, "1 year"]];
const MOST_BINS = 720;

export function open(root, parameters, scope) {
  const { tags } = live.site;
  const names = Object.keys(tags);
  if (!names.length) return void root.append(panel("Trends", muted("The site has no tags.")));
  const first = parameters.get("tag") ?? names.find((name) => tags[name].measures === "pressure");
  const onchange = () => reloads.forEach((reload) => reload());
  const tag = h("select", { onchange }, options(names.map((name) => [name, `${name}: ${describe(tags[name])}`]), first));
  const period = h("select", { onchange }, options(PERIODS, 1));
  const [past, ahead] = [new Figure(scope, "The measured trend"), new Figure(scope, "The last day and the forecast")];
  const [pastNote, aheadNote] = [h("div"), h("div")];
  root.append(panel("Measured", h("div.row", field("Tag", tag), field("The last", period)), pastNote, past.element), panel("The day ahead", aheadNote, ahead.element));

  async function drawPast() {
    const [name, hours] = [tag.value, period.value];
    const trend = await scope.get("trend", { tag: name, hours, points: Math.min(MOST_BINS, hours * 720) });
    const shown = fromItsFirstSample(trend);
    show(pastNote, trend.mean.every((value) => value == null) && muted("No good samples in this period."), shown !== trend && muted(`This period has no good samples before ${when(shown.start)}.`));
    await past.draw(measured(shown, tags[name].unit), layout(shown, [], `${name} ${hours}`));
  }

  async function drawAhead() {
    const name = tag.value;
    const forecast = await scope.get("forecast");
    const [expected, { unit }] = [Object.hasOwn(forecast.tags, name) && forecast.tags[name], tags[name]];
    ahead.element.hidden = !expected;
    const basis = forecast.learnt ? "Demand is learnt from this site's history." : "Demand follows the model's patterns until enough history has been learnt.";
    const absent = forecast.times.length ? "Only pressures and tank levels are forecast." : "There is no forecast at present.";
    show(aheadNote, muted(expected ? `Steady values, without surges. ${basis}` : absent));
    if (!expected) return;
    const trend = fromItsFirstSample(await scope.get("trend", { tag: name, hours: 24, points: 288 }));
    const x = forecast.times.map(dateTime);
    const traces = [
      measured(trend, unit).at(-1),
      ...band("90 % band", x, allInUnit(unit, expected.low), allInUnit(unit, expected.high)),
      line("Forecast", x, allInUnit(unit, expected.expected), COLOURS.ink, { dash: "dot", width: 2 }),
    ];
    const frame = layout({ ...trend, min: trend.mean, max: trend.mean }, [...expected.low, ...expected.high], name);
    frame.shapes.push({ type: "line", yref: "paper", y0: 0, y1: 1, x0: x[0], x1: x[0], line: { color: COLOURS.grey, width: 1 } });
    frame.annotations.push({ text: "Now", x: x[0], yref: "paper", y: 0.88, xanchor: "left", showarrow: false });
    await ahead.draw(traces, frame);
  }

  const reloads = [scope.every(5, drawPast, (error) => show(pastNote, problem(error))), scope.every(20, drawAhead, (error) => show(aheadNote, problem(error)))];
}

/** A short history would be a speck at the end of an empty figure. */
function fromItsFirstSample(trend) {
  const first = trend.mean.findIndex((value) => value != null);
  if (first < trend.mean.length / 2) return trend;
  const [min, mean, max] = [trend.min, trend.mean, trend.max].map((values) => values.slice(first));
  return { ...trend, min, mean, max, start: new Date(Date.parse(trend.start) + 1000 * first * trend.step_s).toISOString() };
}

function measured(trend, unit) {
  const x = trend.mean.map((_, bin) => dateTime(Date.parse(trend.start) + 1000 * (bin + 0.5) * trend.step_s));
  const filled = (bin) => trend.mean[bin] != null;
  // One stroke for each bin keeps every peak in sight, and leaves gaps as gaps.
  const strokes = (ends) => x.flatMap((_, bin) => (filled(bin) ? [...ends(bin), null] : []));
  const range = line("Lowest to highest", strokes((bin) => [x[bin], x[bin]]), allInUnit(unit, strokes((bin) => [trend.min[bin], trend.max[bin]])), "#a9c4de", { width: 2.5 });
  const marker = { color: COLOURS.water, size: x.map((_, bin) => (filled(bin - 1) || filled(bin + 1) ? 0 : 5)), opacity: 1, line: { width: 0 } };
  return [range, line("Measured mean", x, allInUnit(unit, trend.mean), COLOURS.water, { width: 2, mode: "lines+markers", marker })];
}

function layout(trend, further, subject) {
  const { unit, measures } = live.site.tags[trend.tag];
  const values = [...trend.min, ...trend.max, ...further];
  return {
    x: { title: `Time (${live.site.timezone})`, type: "date" },
    y: { title: words(measures) + (unit.name && ` (${unit.name})`), ...roomy(allInUnit(unit, values), measures === "pressure" ? LEAST_PRESSURE_SPAN * unit.factor : 0) },
    subject,
    ...limits([["Upper limit", trend.upper_limit], ["Lower limit", trend.lower_limit]], values, unit, (value) => quantity(unit, value)),
  };
}
