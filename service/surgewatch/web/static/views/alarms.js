// Every alarm that is not normal, how heavily alarms load the operator, and the audit trail.

import { badge, button, facts, h, muted, panel, problem, prose, show, table } from "../dom.js";
import { count, figures, when, words } from "../format.js";
import { live, mayOperate } from "../live.js";
import { acknowledgeAll, alarmCard, auditSubject, awaitsOperator, inWords, sounds } from "../parts.js";

export const title = "Alarms";

export function open(root, parameters, scope) {
  const [active, silenced, load, trail] = [h("div"), h("div"), h("div"), h("div")];
  root.append(
    h("div.columns", h("div", panel("Active and unacknowledged", active), panel("Shelved, suppressed and out of service", silenced)), panel("Alarm load in the last 24 hours", load)),
    panel("Audit trail", trail),
  );
  scope.every(10, async () => show(load, alarmLoad(await scope.get("alerts/performance"))), (error) => show(load, problem(error)));
  scope.every(2, async () => show(trail, auditTrail((await scope.get("alerts/audit", { limit: 50 })).entries)), (error) => show(trail, problem(error)));
  const cards = (alerts) => (alerts.length ? alerts.map((alert) => alarmCard(alert)) : muted("None."));
  const inSight = (alert) => sounds(alert) || awaitsOperator(alert);
  return () => {
    const waiting = live.overview.alerts.filter(awaitsOperator);
    const all = waiting.length > 1 && mayOperate() && button(`Acknowledge all ${waiting.length}`, () => acknowledgeAll(waiting));
    const shown = live.overview.alerts.filter(inSight);
    // The row is there with one alarm too, so that no card moves under the pointer when a second comes.
    const tally = shown.length > 0 && h("div.tally", { key: "tally" }, `${count(shown.length, "alarm")}, ${waiting.length} unacknowledged`, all);
    show(active, tally, cards(shown));
    show(silenced, cards(live.overview.alerts.filter((alert) => !inSight(alert))));
  };
}

function alarmLoad(load) {
  const subject = (id) => inWords(load.subjects[id] ?? id);
  const listed = (texts) => (texts.length ? badge("warning", texts.join(", ")) : "None");
  const repeated = load.most_frequent.filter((frequency) => frequency.alarms > 1).slice(0, 5);
  return facts([
    ["Alarms", String(load.alarms)],
    ["Rate in 10 minutes", `${figures(load.mean_per_10_min)} on average, ${load.peak_per_10_min} at most`],
    ["Floods", listed(load.floods.map((flood) => `${flood.alarms} alarms from ${when(flood.start)}`))],
    ["Chattering", listed(load.chattering.map(subject))],
    ["Standing over a day", listed(load.standing.map(subject))],
    ["Most frequent", repeated.length ? repeated.map((frequency) => h("div", prose(`${subject(frequency.id)}: ${frequency.alarms} times`))) : "None more than once"],
  ]);
}

function auditTrail(entries) {
  const rows = entries.map(({ sequence, time, action, user, reason, alert }) => [sequence, h("time", when(time)), words(action), prose(auditSubject(alert)), alert.severity !== "ok" && words(alert.severity), user ?? "service", prose(reason || (action === "advised" ? alert.advice : alert.message))]);
  return table(["Time", "Action", "Subject", "Severity", "By", "Reason or message"], rows, "Nothing has happened yet.");
}
