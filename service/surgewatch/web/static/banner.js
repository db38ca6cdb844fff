// The status banner, and the sound that goes with it.

import { badge, button, h, prose, show } from "./dom.js";
import { count, gist, when } from "./format.js";
import { annunciate, isSounding, silence } from "./horn.js";
import { live, mustSignIn } from "./live.js";
import { awaitsOperator, sounds } from "./parts.js";

// A service that restarts is back sooner, and is not worth a sound.
const LOST_SOUNDS_AFTER_MS = 20_000;

const element = (id) => document.getElementById(id);
let [lostAt, inFull] = [null, false];

/** The class and the word of the banner. */
export function headline() {
  const { lost, overview: now } = live;
  if (lost) return ["unknown", now && !mustSignIn() ? "CONNECTION LOST" : "UNKNOWN"];
  if (now.needs_action) return [now.urgency, now.urgency === "unknown" ? "UNKNOWN" : "AT RISK"];
  if (now.status === "safe") return ["ok", "SAFE"];
  return ["accepted", standsStill(now) ? "PUMPS STOPPED" : "KNOWN RISKS ONLY"];
}

/** Every pump has stopped. A city's stations stop one by one all day, which is no such event. */
export const standsStill = ({ stopped_pumps: stopped, running_pumps: running }) => stopped.length > 0 && running?.length === 0;

/** What the banner shows of the reason. A quiet one does not spell out a known risk, which would be read as news. */
export function glance({ reason: whole, happened, needs_action: acts, status }) {
  const text = whole.slice(happened.length);
  return acts || status === "safe" ? gist(text) : text.split(/(?<=\.) /)[0];
}

export function drawBanner() {
  const { lost, overview: now } = live;
  const [kind, word] = headline();
  sound();
  element("banner").className = `banner ${kind}`;
  show(element("status"), badge(kind, word));
  show(element("reason"), lost ? `${lost}${now ? ` The risk has been unknown since ${when(now.time)}.` : ""}` : reason(now));
  const [active, waiting] = [sounds, awaitsOperator].map((test) => (lost ? 0 : now.alerts.filter(test).length));
  element("alarm-count").hidden = !active && !waiting;
  // A measured surge or a burst can stand while no contingency is at risk, and must not be lost in the grey.
  const gravest = () => ["critical", "unknown", "warning"].find((severity) => now.alerts.some((alert) => sounds(alert) && alert.severity === severity));
  const told = count(active, "active alarm");
  show(element("alarm-count"), active > 0 && (["ok", "accepted"].includes(kind) ? badge(gravest(), told) : told), waiting > 0 && h("strong", `${waiting} unacknowledged`));
  show(element("silence"), isSounding() && button("Silence", () => [silence(), drawBanner()]));
}

function reason(now) {
  const { happened, no_restart_before: until } = now;
  const [text, brief] = [now.reason.slice(happened.length), glance(now)];
  const wait = until && standsStill(now) && `Do not restart before ${when(until)}. `;
  const more = brief !== text && button(inFull ? "Less" : "More", () => [(inFull = !inFull), drawBanner()], { class: "link", key: "more" });
  return [happened && h("strong", happened, wait), prose(inFull ? text : brief), more && [" ", more]];
}

/** A page that has gone blind calls for attention too. The alarms that it last knew are not news when it returns. */
function sound() {
  const { lost, overview: now } = live;
  lostAt = lost && now ? (lostAt ?? Date.now()) : null;
  const alarms = (now?.alerts ?? []).filter((alert) => alert.state === "unacknowledged").map((alert) => [`${alert.id} ${alert.raised_at}`, alert.severity]);
  annunciate(new Map(lostAt && Date.now() - lostAt > LOST_SOUNDS_AFTER_MS ? [...alarms, ["lost", "unknown"]] : alarms));
}
