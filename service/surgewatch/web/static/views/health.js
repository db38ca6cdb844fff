// Whether the service can see: links, tags, outputs, its own tasks, and what the model assumes.

import { badge, field, h, link, muted, panel, problem, show, table } from "../dom.js";
import { called, figures, measured, NONE, quantity, secondsSince, some, span, words } from "../format.js";
import { live } from "../live.js";
import { overrideButton, overrideTable } from "../overrides.js";

export const title = "Health";

const MOST_TAGS = 200;

export function open(root, parameters, scope) {
  const [tags, connections, outputs, model, assumed] = [h("div"), h("div"), h("div"), h("div"), h("div")];
  const overrides = h("div");
  const filter = h("input", { type: "search", oninput: () => reload() });
  root.append(h(
    "div.columns.side-first",
    h("div", panel("Overrides", overrides), panel("Tags, those with a problem first", h("div.row", field("Filter", filter)), tags)),
    h("div", panel("Data links", connections), panel("Outputs", outputs), panel("Service and model", model, h("p", link("Alarm rate, floods and the audit trail", "alarms")))),
  ), assumed);
  const reload = scope.every(2, async () => {
    const [health, { overrides: inForce, history }] = await Promise.all([scope.get("health"), scope.get("overrides", { limit: 5 })]);
    show(overrides, overrideTable([...inForce, ...history.filter((override) => override.ended_at)]), overrideButton());
    show(tags, tagTable(health.tags, filter.value.trim().toLowerCase()));
    show(connections, table(["Source", "State", "Samples#", "Bad#"], Object.entries(health.links).map(connectionRow), "The site has no source."));
    show(outputs, table(["Output", "State", "Waiting#", "Lost#"], Object.entries(health.outputs).map(outputRow), "None is set up."));
    show(model, serviceAndModel(health));
    show(assumed, health.assumptions.length > 0 && panel("Assumed, since the model file does not say", table(["Setting", "For", "Assumption"], health.assumptions.map(assumedRow))));
  }, (error) => [tags, overrides, connections, outputs, model].forEach((part) => show(part, problem(error))));
}

function connectionRow([name, { connected, error, samples, bad_messages: bad, clock_offset_s: offset }]) {
  const clock = offset != null && h("p", badge("warning", `Clock ${span(Math.abs(offset))} ${offset > 0 ? "ahead" : "behind"}`));
  return [name, name, [connected ? "Connected" : [badge("critical", "Lost"), error && muted(error)], clock], String(samples), String(bad)];
}

function outputRow([name, { working, error, backlog, lost }]) {
  return [name, name, working ? "Working" : [badge("warning", "Failing"), error && muted(error)], String(backlog), String(lost)];
}

function assumedRow({ parameter, first, count, message }, at) {
  return [at, words(parameter), some(first.map((id) => called(id, parameter === "elevation")), count) || "The whole model", message];
}

function tagTable(health, wanted) {
  const { tags } = live.site;
  const matching = Object.entries(health).filter(([name]) => Object.hasOwn(tags, name) && [name, measured(tags[name]), tags[name].source].join(" ").toLowerCase().includes(wanted));
  matching.sort(([, tag], [, other]) => Boolean(other.problem) - Boolean(tag.problem));
  const rows = matching.slice(0, MOST_TAGS).map(([name, tag]) => {
    const { measures, unit } = tags[name];
    const states = { running: ["Stopped", "Running"], health: ["Out of touch", "In touch"] }[measures];
    const value = states && tag.value != null ? states[Number(Math.abs(tag.value) >= 0.5)] : quantity(unit, tag.value);
    const state = tag.problem ? badge("warning", tag.problem[0].toUpperCase() + tag.problem.slice(1)) : "Good";
    return [name, link(name, "trends", { tag: name }), measured(tags[name]), value, tag.modelled != null && quantity(unit, tag.modelled), tag.time ? span(secondsSince(tag.time)) : NONE, state];
  });
  return [table(["Tag", "Measures", "Value#", "Model#", "Age#", "State"], rows), h("small", "A source that sends only changes leaves a steady value old, but good."), matching.length > MOST_TAGS && muted(`${matching.length - MOST_TAGS} more; use the filter.`)];
}

function serviceAndModel({ faults, mismatches, screening_s: seconds }) {
  return [
    Object.entries(faults).map(([task, cause]) => h("p", badge("warning", task), " ", cause)),
    mismatches.map((message) => h("p", badge("warning", "Mismatch"), " ", message)),
    seconds != null && h("p", `The last screening took ${figures(seconds)} s.`),
  ];
}
