// Surges that were measured, and how well the model had foreseen them.

import { badge, facts, field, h, link, muted, panel, problem, prose, show, table } from "../dom.js";
import { called, dateTime, length, pressure, span, when } from "../format.js";
import { PressureFigures } from "../plot.js";

export const title = "Events";

export const NO_SURGE = "No surge has been recorded. A sensor that is only polled now and then cannot see one.";
// A sensor that reports less often than this misses the peaks.
const SLOW_S = 1.5;

export function open(root, parameters, scope) {
  let shown = parameters.get("id");
  const [list, summary] = [h("div"), h("div")];
  const figures = new PressureFigures(scope, "Time from the onset (s)");
  const detail = panel(shown ? "Event" : "Latest event", summary, figures.element);
  const until = h("input", { type: "date", onchange: () => reloadList() });
  detail.hidden = true;
  root.append(detail, panel("Events, newest first", h("div.row", field("Up to the end of", until)), list));
  const reloadDetail = scope.every(5, async () => {
    if (shown == null) return;
    const { event, waveforms, score } = await scope.get(`events/${encodeURIComponent(shown)}`);
    const placeOf = (tag) => sensorAt(event.sensors.find((sensor) => sensor.tag === tag) ?? { tag });
    detail.hidden = false;
    show(summary, describe(event, score));
    await figures.draw(waveforms.map(({ tag, measured, predicted, upper_limit_pa: upper, lower_limit_pa: lower }) => (
      { title: placeOf(tag), curves: { Measured: measured, Predicted: predicted }, named: [["Upper limit", upper], ["Lower limit", lower]] }
    )));
  }, (error) => {
    detail.hidden = false;
    show(summary, problem(error));
  });
  const reloadList = scope.every(5, async () => {
    const { events } = await scope.get("events", until.value ? { end: `${until.value}T23:59:59.999` } : null);
    const rows = events.map((event) => [event.id, link(dateTime(event.time), "events", { id: event.id }), cause(event), sensorAt(event), ...lowestAndHighest(event), duration(event)]);
    show(list, table(["Onset", "Cause", "Strongest at", "Lowest#", "Highest#", "Lasted#"], rows, NO_SURGE));
    if (!parameters.has("id") && events.length && shown !== events[0].id) {
      shown = events[0].id;
      reloadDetail();
    }
  }, (error) => show(list, problem(error)));
}

/** Where the sensor then was. */
const sensorAt = ({ tag, element }) => (element ? `${tag} at ${called(element, true)}` : tag);
const cause = (event) => (event.kind === "suspected_burst" ? badge("warning", event.description) : event.description);
const duration = (event) => span(event.duration_s) + (event.closed ? "" : " so far");

/** The sensors with the lowest and the highest pressure. The one that swung most is often neither. */
const extremes = ({ sensors }) => [(sensor) => sensor.pressure_min_pa, (sensor) => -sensor.pressure_max_pa].map((key) => sensors.toSorted((one, other) => key(one) - key(other))[0]);

export function lowestAndHighest(event) {
  const [lowest, highest] = extremes(event);
  return [[pressure(lowest.pressure_min_pa), " ", h("small", lowest.tag)], [pressure(highest.pressure_max_pa), " ", h("small", highest.tag)]];
}

/** For the overview. */
export function inBrief(event) {
  const [lowest, highest] = extremes(event);
  return [
    h("div.heading", h("strong", link(cause(event), "events", { id: event.id })), h("time", when(event.time))),
    facts([["Lowest", prose(`${pressure(lowest.pressure_min_pa)}, ${sensorAt(lowest)}`)], ["Highest", prose(`${pressure(highest.pressure_max_pa)}, ${sensorAt(highest)}`)], ["Lasted", duration(event)]]),
    event.sample_interval_s > SLOW_S && muted(`${event.tag} reports only every ${span(event.sample_interval_s)}, so the true peaks may be far greater.`),
  ];
}

function describe(event, score) {
  const rows = (score?.sensors ?? []).map((sensor) => [sensor.tag, sensorAt(event.sensors.find(({ tag }) => tag === sensor.tag) ?? sensor), ...[sensor.measured_max_pa, sensor.predicted_max_pa, sensor.measured_min_pa, sensor.predicted_min_pa].map(pressure), length(sensor.rmse_m)]);
  const unscored = score?.not_replayed_because ? `No prediction: ${score.not_replayed_because}` : event.cause ? "The prediction follows once the surge is over." : "There is no prediction, since the cause is not known.";
  return [
    h("div.heading.large", h("strong", cause(event)), h("time", dateTime(event.time))),
    facts([[sensorAt(event), `${pressure(event.pressure_before_pa)} before, then between ${pressure(event.pressure_min_pa)} and ${pressure(event.pressure_max_pa)} for ${duration(event)}`]]),
    rows.length ? table(["Sensor", "Highest measured#", "Highest predicted#", "Lowest measured#", "Lowest predicted#", "RMS error of head#"], rows) : muted(unscored),
  ];
}
