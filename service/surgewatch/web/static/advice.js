// What to do, as the service has worked it out.

import { address, badge, h, link, muted, prose } from "./dom.js";
import { called, dateTime, margin, secondsSince, span, when } from "./format.js";
import { mayOperate } from "./live.js";

/** One press simulates it. */
export const tryIt = (body, question) => body && mayOperate() && h("a.button", { href: address("what-if", { question, body: JSON.stringify(body) }) }, "Try in what-if");

export function remedies(list) {
  const orders = list.map((remedy) => remedy.action);
  const capital = (text) => text[0].toUpperCase() + text.slice(1);
  const headline = (text, at) => (orders.slice(0, at).some(Boolean) ? `Or ${text}` : capital(text));
  return h("ul.remedies", list.map((remedy, at) => h("li", h("div", orders[at] && h("strong", prose(headline(orders[at], at))), prose(remedy.message)), tryIt(remedy.what_if, capital(orders[at] ?? remedy.message)))));
}

export function advice(contingency) {
  if (contingency.severity === "ok") return null;
  const box = (...content) => h("div.advice", h("h3", !contingency.needs_action && contingency.advice?.remedies.some((remedy) => remedy.action) ? "What would cure it" : "What to do"), content);
  if (contingency.severity === "unknown") return box(h("p", "Treat it as unsafe until it is known again."));
  if (contingency.supposes) return box(h("p", `Find out whether ${contingency.supposes}. Until a tag can be trusted to tell, state the position under `, link("Health", "health"), "."));
  if (!contingency.advice) return contingency.needs_action && box(h("p", "Advice is being worked out. Until then, make no quick change and do not raise the flow."));
  return box(contingency.advice.cause && h("p.cause", prose(contingency.advice.cause)), remedies(contingency.advice.remedies));
}

export function acceptanceNote({ accepted, needs_action: acts }) {
  if (!accepted) return null;
  const signed = `${accepted.by} on ${dateTime(accepted.at).slice(0, 10)}, down to a margin of ${margin(accepted.margin_pa)}: ${accepted.reason}`;
  return [acts && accepted.exceeded.length > 0 && h("p", h("strong", "Worse than was accepted: "), prose(`${accepted.exceeded.join("; ")}.`)), muted(link("Accepted", "register"), prose(` by ${signed}`))];
}

export function restart({ pumps, stopped_at: stopped, not_before: from, allowed, message, what_if: body, doubt }) {
  const wait = from && -secondsSince(from);
  const named = pumps.map((pump) => called(pump)).join(", ");
  const inTime = wait > 0 ? `Wait ${span(wait)}, until ${when(from)}, before restarting ${named}` : `The wait before restarting ${named} is over`;
  const headline = allowed === "no" ? `Do not restart ${named} yet` : from ? inTime : `To restart ${named}`;
  return h(
    "div.advice",
    { key: `restart ${named}` },
    h("h3", `Stopped at ${when(stopped)}`),
    h("ul.remedies", h("li", h("div", h("strong", headline), prose(message)), tryIt(body, `Restart ${named}`))),
    doubt && muted(badge("unknown"), " ", prose(doubt)),
  );
}
