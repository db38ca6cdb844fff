// Numbers in the site's units, and times in its zone.

import { live } from "./live.js";

export const NONE = "–";
export const RANK = { ok: 0, warning: 1, unknown: 2, critical: 3 };
export const unitOf = (quantity) => live.site.units[quantity];
export const inUnit = (unit, value) => (value == null ? null : value * unit.factor + unit.offset);
export const allInUnit = (unit, values) => values.map((value) => inUnit(unit, value));

const usualDecimals = (value) => (Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2);
export const figures = (value, decimals = usualDecimals(value)) => String(Number(value.toFixed(decimals)));

export const quantity = (unit, value, decimals) => (value == null ? NONE : `${figures(inUnit(unit, value), decimals).replace("-", "−")} ${unit.name}`.trim());
export const pressure = (pascals) => quantity(unitOf("pressure"), pascals);

/** Two that are compared, with as many figures as it takes to tell them apart, down to a pascal. */
export function pressures(first, second) {
  const shown = (decimals) => [first, second].map((pascals) => quantity(unitOf("pressure"), pascals, decimals));
  return [undefined, 1, 2, 3, 4, 5, 6].map(shown).find(([one, other]) => one !== other || !(Math.abs(first - second) >= 1)) ?? shown();
}

export const pressureRange = (low, high) => (pressure(low) === pressure(high) ? pressure(low) : `${pressure(low).split(" ")[0]} to ${pressure(high)}`);
export const length = (metres) => quantity(unitOf("length"), metres);
export const percent = (share) => (share == null ? NONE : `${Math.round(100 * share)} %`);
export const count = (number, one, many = `${one}s`) => `${number} ${number === 1 ? one : many}`;
export const words = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");

/** A margin that is just below zero keeps its sign. The decimals are the same for all, so that a column lines up. */
export function margin(pascals) {
  if (pascals == null) return NONE;
  const { name, factor } = unitOf("pressure");
  const decimals = Math.max(-Math.round(Math.log10(1000 * factor)), 0);
  return `${pascals < 0 ? "−" : "+"}${Math.abs(pascals * factor).toFixed(decimals)} ${name}`;
}

/** Such as "A, B and 5 more". */
export const some = (first, total) => first.join(", ") + (total > first.length ? ` and ${total - first.length} more` : "");

/** The opening sentences of a message that is too long to take in at a glance. They hold its consequence. */
export const gist = (text) => (text.length > 260 && text.match(/^.{100,}?\.(?= [A-Z])/s)?.[0]) || text;

const lookUp = (names, id) => (Object.hasOwn(names, id) ? names[id] : null);
/** What the model calls a node, or else a link or a device. Null without such a name. */
export const plainName = (id, isNode = false) => lookUp(isNode ? live.site.node_names : live.site.link_names, id);
/** The id stays beside the name, as in the service's sentences. */
export const called = (id, isNode = false) => (plainName(id, isNode) ? `${plainName(id, isNode)} (${id})` : id);

const AT_NODES = ["pressure", "head", "demand", "temperature", "level"];
const MEASURES = { pressure: "Pressure at", head: "Head at", demand: "Demand at", temperature: "Temperature at", flow: "Flow through", running: "Status of", air_volume: "Air in" };
export const placeOfTag = ({ measures, element }) => called(element, AT_NODES.includes(measures));
export const measured = (tag) => `${MEASURES[tag.measures] ?? `${words(tag.measures)} of`} ${placeOfTag(tag)}`;

export const place = (extreme) => (extreme.node == null ? `${length(extreme.chainage_m)} along pipe ${called(extreme.pipe)}` : `node ${called(extreme.node, true)}`);

export function span(seconds) {
  if (seconds == null) return NONE;
  const [size, name] = seconds < 120 ? [1, "s"] : seconds < 7200 ? [60, "min"] : seconds < 172_800 ? [3600, "h"] : [86_400, "days"];
  return `${Math.round(Math.max(seconds, 0) / size)} ${name}`;
}

const formats = new Map();

/** Such as "2026-03-01 04:05:06". */
export function dateTime(time) {
  if (time == null) return NONE;
  const timeZone = live.site.timezone;
  if (!formats.has(timeZone)) formats.set(timeZone, new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" }));
  return formats.get(timeZone).format(new Date(time));
}

/** The date is left out when it is today's. */
export function when(time) {
  const text = dateTime(time);
  return text.slice(0, 10) === dateTime(live.overview.time).slice(0, 10) ? text.slice(11) : text;
}

/** By the service's clock, since that of a control-room screen may be wrong. */
export const secondsSince = (time) => (new Date(live.overview.time) - new Date(time)) / 1000;
