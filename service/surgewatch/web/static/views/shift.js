// What the next shift needs to know: what stands now, what was measured, and what came close.

import { glance, headline } from "../banner.js";
import { badge, button, facts, field, h, link, muted, options, panel, problem, prose, show, table } from "../dom.js";
import { count, dateTime, gist, margin, pressure, secondsSince, span, when, words } from "../format.js";
import { live } from "../live.js";
import { overrideTable } from "../overrides.js";
import { auditSubject, sensorTitle, stateWords } from "../parts.js";
import { lowestAndHighest, NO_SURGE } from "./events.js";

export const title = "Shift";

const LENGTHS = [[8, "8 hours"], [12, "12 hours"], [24, "24 hours"], [72, "3 days"]];

export function open(root, parameters, scope) {
  const [hours, end] = [h("select", { onchange: () => reload() }, options(LENGTHS, 8)), h("input", { type: "datetime-local", onchange: () => reload() })];
  const [standing, summary, parts] = [h("div"), h("div"), h("div")];
  const choice = h("div.row.unprinted", field("Length", hours), field("Ending at; empty is now", end), h("div.actions", button("Print", () => print())));
  root.append(h("div.columns.even", panel("Shift summary", choice, summary), panel("Standing now", standing)), parts);
  const reload = scope.every(20, async () => {
    const shift = await scope.get("shift", { hours: hours.value, ...(end.value && { end: end.value }) });
    show(summary, inBrief(shift));
    show(parts, details(shift));
  }, (error) => [show(summary, problem(error)), show(parts)]);
  return () => {
    const { alerts, overrides, happened } = live.overview;
    const rows = alerts.map((alert) => [alert.id, badge(alert.active ? alert.severity : "ok", alert.active ? undefined : "Over"), prose(gist(alert.message)), stateWords(alert)]);
    show(standing, h("div.heading", badge(...headline())), h("p", prose(happened + glance(live.overview))), table(["Severity", "Alarm", "State"], rows, "No alarm stands, and none is shelved."), overrides.length > 0 && overrideTable(overrides));
  };
}

/** What is over needs no action, so it is grey. */
const past = (severity, word) => badge(`${severity}.grey`, word ?? (severity === "ok" ? "OK" : words(severity)));

function withoutTwins(margins) {
  const isTwin = ({ name, margin_pa: own }) => margins.some((other) => other.name === live.overview.contingencies.find((each) => each.name === name)?.same_as && margin(other.margin_pa) === margin(own));
  return margins.filter((each) => !isTwin(each));
}

function inBrief({ start, end, events, pressures, alarms, alarm_count: alarmCount, margins, screened_s: screened }) {
  const [whole, crossed] = [secondsSince(start) - secondsSince(end), pressures.filter((sensor) => sensor.past_limit)];
  const least = withoutTwins(margins).toSorted((one, other) => one.margin_pa - other.margin_pa)[0];
  const critical = alarms.filter((alarm) => alarm.severity === "critical").length;
  return facts([
    ["Period", `${dateTime(start).slice(0, 16)} to ${dateTime(end).slice(0, 16)}`],
    ["Measured past a limit", crossed.length ? past("critical", crossed.map((sensor) => sensor.tag).join(", ")) : pressures.some((sensor) => sensor.lowest_pa != null) ? "None recorded" : "No pressure was recorded"],
    ["Surges recorded", String(events.length)],
    ["Alarms", `${alarmCount}${critical ? `, of which ${critical} critical` : ""}`],
    ["Least margin", least ? prose(`${margin(least.margin_pa)} at ${when(least.time).slice(0, -3)}. ${least.description}`) : "Nothing was screened"],
    ["Screened", screened >= 0.99 * whole ? "Throughout" : `For ${span(screened)} of ${span(whole)}. The risk is not known for the rest.`],
  ]);
}

function details({ events, pressures, alarms, alarm_count: alarmCount, actions, overrides, margins }) {
  const sensors = pressures.map(({ tag, lowest_pa: low, highest_pa: high, past_limit: crossed }) => [tag, [link(sensorTitle(tag), "trends", { tag }), crossed && [" ", past("critical", "Past a limit")]], pressure(low), pressure(high)]);
  const surges = events.map((event) => [event.id, link(h("time", when(event.time)), "events", { id: event.id }), event.description, ...lowestAndHighest(event)]);
  const episodes = alarms.map((alarm, at) => [at, past(alarm.severity), h("time", when(alarm.raised_at)), alarm.cleared_at ? span(secondsSince(alarm.raised_at) - secondsSince(alarm.cleared_at)) : "To the end", prose(alarm.message)]);
  const least = withoutTwins(margins).slice(0, 10).map((each) => [each.name, past(each.severity), link(each.description, "contingency", { name: each.name }), margin(each.margin_pa), each.not_ok_s ? span(each.not_ok_s) : "Never"]);
  const done = actions.map(({ sequence, time, action, user, reason, alert }) => [sequence, h("time", when(time)), user, words(action), prose(`${auditSubject(alert)}${reason && `: ${reason}`}`)]);
  return [
    h("div.columns.even", panel("Measured pressures", table(["Sensor", "Lowest#", "Highest#"], sensors, "The site has no pressure sensor.")), panel("Surges", table(["Onset", "Cause", "Lowest#", "Highest#"], surges, NO_SURGE))),
    panel("Alarms, worst first", table(["Severity", "Raised", "Lasted#", "At its worst"], episodes), alarmCount > alarms.length && muted(`And ${count(alarmCount - alarms.length, "milder alarm")}.`)),
    h("div.columns.even", panel("Least margins", table(["At worst", "Contingency", "Margin#", "Not OK for#"], least, "Nothing was screened.")), panel("What people did", table(["Time", "Who", "Action", "Subject"], done, "Nothing was done with an alarm."), overrides.length > 0 && overrideTable(overrides))),
  ];
}
