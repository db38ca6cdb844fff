// Pieces that several views share.

import { remedies } from "./advice.js";
import { request } from "./api.js";
import { ask, badge, button, field, h, link, muted, notify, options, prose, table } from "./dom.js";
import { called, count, gist, margin, percent, placeOfTag, some, span, when, words } from "./format.js";
import { live, mayOperate, refresh } from "./live.js";

export const sounds = (alert) => ["unacknowledged", "acknowledged"].includes(alert.state);
export const awaitsOperator = (alert) => alert.state.endsWith("unacknowledged");

export const sensorTitle = (tag) => (Object.hasOwn(live.site.tags, tag) ? `${tag} at ${placeOfTag(live.site.tags[tag])}` : tag);

const described = (name) => live.overview.contingencies.find((contingency) => contingency.name === name)?.description;
const foreseen = (name) => live.overview.coming.find((risk) => risk.contingency.name === name)?.contingency.description;

/** For what does not apply at present, such as the trip of a pump that stands still. */
function fromItsName(name) {
  const [, kind, element] = name.match(/^(trip:station|trip|start|close):(.+)$/) ?? [];
  if (name === "trip:all") return "A power failure";
  if (kind === "trip:station") return `A power failure at station ${element}`;
  if (kind === "close") return `Closing ${Object.hasOwn(live.site.valves, element) ? "valve" : "pipe"} ${called(element)}`;
  return live.site.pumps.includes(element) ? `${kind === "trip" ? "A trip of" : "Starting"} pump ${called(element)}` : null;
}

/** A contingency in words. Any other subject keeps its name. */
export const inWords = (name) => described(name) ?? foreseen(name) ?? fromItsName(name) ?? (name === "steady:limits" ? "Steady pressures past a limit" : name);
/** What an entry of the audit trail is about. An engineer may accept many risks at once. */
export const auditSubject = ({ kind, subject, members }) => (kind === "register" && members.length > 1 ? count(members.length, "risk") : inWords(subject));
export const contingencyLink = (name) => (described(name) ?? foreseen(name) ? link(prose(inWords(name)), "contingency", { name }) : inWords(name));

/** One event under two names is listed once. */
export const distinct = (contingencies) => contingencies.filter((contingency) => !contingency.same_as);

/** A risk that needs no action keeps its severity's word, and loses its colour. */
export function severityBadge({ severity, needs_action: acts = true, accepted, is_accepted: isAccepted = accepted }) {
  if (acts || severity === "ok") return badge(severity);
  return isAccepted ? badge("accepted", `${words(severity)}, accepted`) : badge(`${severity}.grey`, words(severity));
}

/** "OK" or "accepted" is said of a surge alone, and must not be read as leave to operate. */
export const notAllowed = ({ not_allowed: isSo }) => isSo && h("small.line", link("Not allowed at present", "operate"));

/** `named` adds the names that notifications and metrics use, and `trend` a column of sparklines. */
export function ranking(contingencies, { linked = true, named = false, trend = null, most = Infinity } = {}) {
  const rows = distinct(contingencies).slice(0, most).map((contingency) => {
    const known = contingency.severity !== "unknown";
    const used = known && h("span.share", h("meter", { value: Math.min(contingency.share_used, 1), "aria-hidden": "true" }), percent(contingency.share_used));
    const name = linked ? link(contingency.description, "contingency", { name: contingency.name }) : contingency.description;
    const names = [contingency, ...contingencies.filter((twin) => twin.same_as === contingency.name)].map((each) => each.name);
    return [contingency.name, severityBadge(contingency), [name, named && [" ", h("small", names.join(", "))], notAllowed(contingency)], margin(known ? contingency.margin_pa : null), ...(trend ? [trend.draw(contingency.name)] : []), used];
  });
  return table(["Severity", "Contingency", "Margin#", ...(trend ? [`${trend.heading()}#`] : []), "Room used#"], rows, "Nothing has been screened.");
}

async function act(alert, action, done, body) {
  await request("POST", `alerts/${encodeURIComponent(alert.id)}/${action}`, { body, patience: 10_000 });
  notify(`${done}: ${inWords(alert.subject)}`);
  await refresh();
}

/** Only those that were on the screen: one that comes meanwhile must still be seen. */
export async function acknowledgeAll(alerts) {
  try {
    for (const { id } of alerts) await request("POST", `alerts/${encodeURIComponent(id)}/acknowledge`, { patience: 10_000 });
  } catch (error) {
    notify(`Not done. ${error.message}`);
  }
  await refresh();
}

const actAtOnce = (...details) => () => act(...details).catch((error) => notify(`Not done. ${error.message}`));
export const reasonField = () => field("Reason", h("input", { name: "reason", required: true, maxlength: 1000, autocomplete: "off", autofocus: true }));

export function durationField(longest) {
  const lengths = [...[900, 3600, 7200, 14_400, 28_800, 86_400].filter((seconds) => seconds < longest), longest];
  return field("For", h("select", { name: "duration" }, options(lengths.map((seconds) => [seconds, span(seconds)]), 3600)));
}

function shelve(alert) {
  const fields = [h("p", alert.message), muted("It sounds again when the time is up, or if it gets worse."), reasonField(), durationField(live.site.max_shelve_s)];
  ask("Shelve this alarm", fields, "Shelve", (values) => act(alert, "shelve", "Shelved", { reason: values.reason, duration_s: Number(values.duration) }));
}

function takeOutOfService(alert) {
  const fields = [h("p", alert.message), muted("It stays silent, however bad it gets, until someone returns it to service."), reasonField()];
  ask("Take this alarm out of service", fields, "Take out of service", (values) => act(alert, "out-of-service", "Out of service", values));
}

function actions(alert, all) {
  if (alert.state === "out_of_service") return button("Return to service", actAtOnce(alert, "return-to-service", "Returned to service"));
  return [
    awaitsOperator(alert) && button("Acknowledge", actAtOnce(alert, "acknowledge", "Acknowledged"), { class: "primary" }),
    alert.state === "shelved" ? button("Unshelve", actAtOnce(alert, "unshelve", "Unshelved")) : button("Shelve…", () => shelve(alert)),
    all && button("Out of service…", () => takeOutOfService(alert)),
  ];
}

export function stateWords(alert) {
  const told = {
    acknowledged: () => `Acknowledged by ${alert.acknowledged_by}`,
    returned_unacknowledged: () => `Over since ${when(alert.cleared_at)}, unacknowledged`,
    shelved: () => `Shelved until ${when(alert.shelved_until)}: ${alert.reason}`,
    out_of_service: () => `Out of service: ${alert.reason}`,
    suppressed: () => "Explained by another alarm",
  }[alert.state]?.() ?? words(alert.state);
  return [told, alert.escalated && "escalated", alert.held && whileHeld(alert), isClearing(alert) && `no longer so, and clears at ${when(alert.clears_at)}`].filter(Boolean).join(" · ");
}

const isClearing = (alert) => alert.active && !alert.latched && alert.clears_at != null;

/** It is held from an earlier state, and no contingency that it stands for is at risk in the present one. */
function isOvertaken({ kind, held, members }) {
  const { contingencies, urgency } = live.overview;
  return held && kind === "risk" && urgency !== "unknown" && contingencies.every(({ name, severity }) => severity === "ok" || !members.includes(name));
}

/** A risk that has just been simulated again is as current as ever. It only may not clear. */
function whileHeld(alert) {
  if (isOvertaken(alert)) return "no longer so, and clears once the sensors confirm the new state";
  const now = alert.kind === "risk" && live.overview.contingencies.find(({ name }) => name === alert.subject)?.severity;
  return now !== alert.severity && "cannot be checked at present";
}

/** In `brief`, advice that the page already shows is not repeated. */
export function alarmCard(alert, { brief = false } = {}) {
  const { foremost: worst, advice: ofAlarms } = live.overview;
  const advice = ofAlarms.find(({ contingency, message }) => contingency === alert.subject && message === alert.advice);
  const stands = alert.active && !isClearing(alert) && !isOvertaken(alert);
  const action = () => (advice ? remedies(advice.remedies.slice(0, brief ? 1 : Infinity)) : h("p", h("strong", "What to do: "), prose(brief ? gist(alert.advice) : alert.advice)));
  const twins = live.overview.contingencies.filter((contingency) => contingency.same_as).map((twin) => twin.name);
  const others = alert.members.filter((name) => name !== alert.subject && !twins.includes(name));
  const message = brief && gist(alert.message) !== alert.message ? [prose(gist(alert.message)), " ", link("More", "alarms")] : prose(alert.message);
  const untold = others.some((name) => !alert.message.includes(name));
  return h(
    `article.alarm.${alert.active ? alert.severity : "over"}${alert.state === "unacknowledged" ? ".new" : ""}`,
    { key: alert.id },
    h("div.heading", badge(alert.active ? alert.severity : "ok", alert.active ? undefined : "Over"), h("strong", alert.kind === "forecast" && "Forecast: ", alert.kind === "acceptance" ? link("The register of accepted risks", "register") : contingencyLink(alert.subject)), h("time", when(alert.raised_at))),
    stands ? h("p", message) : muted("It said: ", message),
    alert.advice && stands && !(brief && advice && alert.subject === worst?.name) && h("div", { key: "advice" }, action()),
    !brief && untold && h("p.muted", { key: "members" }, `Also stands for: ${some(others.slice(0, 12).map(inWords), others.length)}.`),
    h("div.actions", { key: "actions" }, mayOperate() && actions(alert, !brief), h("span.state", { key: "state" }, stateWords(alert))),
  );
}
