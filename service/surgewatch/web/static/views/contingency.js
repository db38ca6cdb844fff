// All contingencies, or one with its advice, margin in time, profile, wave and traces.

import { acceptanceNote, advice, remedies } from "../advice.js";
import { badge, facts, form, h, link, muted, panel, problem, prose, show } from "../dom.js";
import { figures, margin, percent, place, pressures, when } from "../format.js";
import { live } from "../live.js";
import { followMargins, MarginTrend } from "../margin_trend.js";
import { inWords, notAllowed, ranking, severityBadge } from "../parts.js";
import { AdviceOnDemand } from "../staleness.js";
import { WaveView } from "../wave.js";

export const title = "Contingencies";

export function open(root, parameters, scope) {
  return parameters.has("name") ? openOne(root, parameters.get("name"), scope) : openAll(root, scope);
}

function openAll(root, scope) {
  const lastDay = followMargins(scope);
  const ranked = h("div");
  const explanation = muted("The margin is the smallest distance to a pressure limit. Room used is how far the surge goes from the steady pressure towards a limit.");
  root.append(panel("Contingencies, worst first", explanation, ranked));
  return () => show(ranked, ranking(live.overview.contingencies, { named: true, trend: lastDay }), live.overview.left_out && muted(live.overview.left_out));
}

function openOne(root, name, scope) {
  const [verdict, extremes, more] = [h("div"), h("div"), new AdviceOnDemand(scope)];
  const [wave, trend] = [new WaveView(scope, true), new MarginTrend(scope, name)];
  const current = () => live.overview.contingencies.find((ranked) => ranked.name === name);
  let told = [];
  const search = form([], "Search for every remedy", () => more.ask({ contingency: name }, (answer) => {
    const further = answer.remedies.filter(({ kind, subject }) => !told.some((remedy) => remedy.kind === kind && remedy.subject === subject));
    return h("div.advice", h("h3", `${told.length ? "Further remedies" : "Remedies"}, from the state at ${when(answer.state_time)}`), answer.doubt && h("p", badge("unknown"), " ", answer.doubt), further.length ? remedies(further) : h("p", "None was found."));
  }));
  root.append(h("div.columns", panel("Contingency", verdict, more.element, search), panel("Extremes", extremes, h("p", link("Show on the map", "map", { name })))), panel("Margin in time", trend.element), panel("Profile and traces", wave.element));
  const clear = (content) => [show(verdict, content), show(extremes)];
  scope.every(1, async () => {
    search.hidden = more.element.hidden = !["warning", "critical"].includes(current()?.severity);
    if (!current()) return clear(muted(`“${inWords(name)}” is not a contingency of the present state. `, link("See those that are.", "contingency")));
    const contingency = await scope.get("contingency", { name });
    if (!current()) return;
    const known = contingency.severity !== "unknown";
    told = contingency.advice?.remedies ?? [];
    show(verdict, h("div.heading.large", severityBadge(contingency), h("strong", contingency.description), h("small", contingency.name)), h("p", prose(known || !contingency.upper ? contingency.message : live.overview.doubt ?? "")), notAllowed(current()), acceptanceNote(contingency), advice(contingency));
    show(extremes, known ? details(contingency) : muted("Not known at present."));
  }, (error) => clear(problem(error)));
  wave.follow(scope, current, "There is nothing to draw.");
  return () => [trend.update(), more.update()];
}

function details({ upper, lower, margin_pa: least, uncertainty, findings }) {
  const told = (extreme) => {
    const [reached, limit] = pressures(extreme.pressure_pa, extreme.limit_pa);
    return [h("strong", reached), prose(` (limit ${limit}) at ${place(extreme)}, after ${figures(extreme.time_s)} s`)];
  };
  return [
    facts([
      ["Margin", margin(least)],
      ["Upsurge", told(upper)],
      ["Downsurge", told(lower)],
      uncertainty && ["Margin, 90 % band", `${margin(uncertainty.margin_pa.low)} to ${margin(uncertainty.margin_pa.high)}`],
      uncertainty && ["Chance of crossing", percent(uncertainty.crossing_probability)],
      uncertainty?.matters_most && ["Largest doubt", uncertainty.matters_most.description],
    ]),
    findings.filter((finding) => finding.level === "note").map((finding) => muted(prose(finding.message))),
  ];
}
