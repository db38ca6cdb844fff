// Whether the system is safe, what threatens it, and what to do.

import { acceptanceNote, advice, restart } from "../advice.js";
import { glance, standsStill } from "../banner.js";
import { badge, facts, h, link, muted, panel, problem, prose, show, table } from "../dom.js";
import { Envelopes } from "../envelope.js";
import { called, count, gist, length, margin, percent, secondsSince, span, when } from "../format.js";
import { live } from "../live.js";
import { followMargins } from "../margin_trend.js";
import { overrideTable } from "../overrides.js";
import { alarmCard, awaitsOperator, distinct, ranking, severityBadge, sounds } from "../parts.js";
import { Schematic } from "../schematic.js";
import { WaveView } from "../wave.js";
import { zoneTiles } from "../zone_tiles.js";
import { inBrief } from "./events.js";

export const title = "Overview";

const MOST_RANKED = 6;
const MOST_ALARMS = 3;
const MOST_COMING = 3;
const MOST_TILES = 12;
const STOP_IS_NEWS_FOR_S = 1200;
const SURGE_IS_NEWS_FOR_S = 3600;

export function open(root, parameters, scope) {
  const [present, restarts, threat, certainty, ahead, ranked] = [h("div"), h("div"), h("div"), h("div"), h("div"), h("div")];
  const [alarms, surge, stated, data, otherRestarts] = [h("div"), h("div"), h("div"), h("div"), h("div")];
  const [wave, envelopes, lastDay] = [new WaveView(scope, false), new Envelopes(scope), followMargins(scope)];
  const envelope = panel("Operating envelope", envelopes.element);
  const later = (element) => h("div.later", element);
  root.append(h(
    "div.overview",
    present,
    later(plantAtAGlance(scope)),
    h(
      "div.columns",
      h("div", h("div.group", restarts, panel("Worst contingency", threat, wave.element, certainty), otherRestarts, later(ahead)), h("div.later.ranked", panel("Contingencies, worst first", ranked))),
      h("div", h("div.group", panel("Active alarms", alarms), surge, stated, later(envelope)), h("div.later.data", panel("Data and model", data))),
    ),
  ));
  wave.follow(scope, () => live.overview.foremost, "");
  scope.poll(2, "guidance", {}, (guidance) => {
    const content = restartPanel(guidance?.restarts ?? []);
    show(restarts, standsStill(live.overview) && content);
    show(otherRestarts, !standsStill(live.overview) && content);
    const shown = (guidance?.envelopes ?? []).filter((each) => each.vessel).slice(0, 1);
    envelope.hidden = !shown.length;
    return envelopes.draw(shown);
  });
  scope.poll(5, "events", { limit: 1 }, (answer) => {
    const latest = answer?.events.find((event) => secondsSince(event.end) < SURGE_IS_NEWS_FOR_S);
    show(surge, latest && panel("Latest surge, as measured", inBrief(latest)));
  });
  return () => {
    const now = live.overview;
    const all = distinct(now.contingencies).length;
    show(present, now.measured.length > 0 && h("section.panel.measured.critical", h("h2", "Measured now"), now.measured.slice(0, MOST_ALARMS).map((text) => h("p.large", badge("critical", "Past a limit"), " ", prose(text)))));
    show(threat, worst(now), otherThreats(now));
    show(certainty, now.foremost?.severity !== "unknown" && now.foremost?.uncertainty && h("small", prose(now.foremost.uncertainty.message)));
    show(ahead, now.coming.length > 0 && panel("Risks in the forecast", comingRisks(distinct(now.coming))));
    show(ranked, ranking(now.contingencies, { most: MOST_RANKED, trend: lastDay }), all > MOST_RANKED && h("p", link(`All ${all} contingencies`, "contingency")), now.left_out && muted(now.left_out));
    show(alarms, activeAlarms(now.alerts));
    show(stated, now.overrides.length > 0 && panel("Overrides", overrideTable(now.overrides)));
    show(data, dataAndModel(now));
  };
}

/** The schematic of a site that fits one sheet, and else a tile for each pressure zone. */
function plantAtAGlance(scope) {
  const [tiles, schematic] = [h("div"), new Schematic(scope)];
  const [city, sheet] = [panel("Pressure zones", tiles), h("section.panel", { "aria-label": "Schematic" }, schematic.element)];
  city.hidden = sheet.hidden = true;
  scope.poll(2, "pressure-zones", {}, (answer, error) => {
    const zones = answer?.pressure_zones ?? [];
    if (answer?.fits_one_sheet || zones.length === 1) {
      if (sheet.hidden) scope.poll(1, "schematic", {}, (drawn, failure) => schematic.draw(drawn, failure));
      sheet.hidden = false;
    }
    city.hidden = !sheet.hidden;
    show(tiles, error ? problem(error) : !city.hidden && zoneTiles(zones, { most: MOST_TILES }), zones.length > MOST_TILES && h("p", link(`All ${zones.length} pressure zones`, "plant")));
  });
  return [city, sheet];
}

const named = (pumps) => pumps.map((pump) => called(pump)).join(", ");

/** For stations that have stopped as a whole, and for any pump that stopped a short while ago. All are under Operate. */
function restartPanel(restarts) {
  const { stopped_pumps: stopped } = live.overview;
  const ready = restarts.filter(({ pumps, stopped_at: at }) => pumps.some((pump) => stopped.includes(pump)) || secondsSince(at) < STOP_IS_NEWS_FOR_S);
  return stopped.length + ready.length > 0 && panel("Restart", ready.length ? ready.slice(0, MOST_ALARMS).map(restart) : muted(`No advice on restarting ${named(stopped)} is ready for the present state.`));
}

function worst(now) {
  const { foremost: contingency, urgency, reason, doubt } = now;
  if (!contingency) return muted(reason);
  const known = contingency.severity !== "unknown";
  const told = known || !doubt ? contingency.message : doubt;
  return [
    h("div.heading.large", severityBadge(contingency), h("strong", link(contingency.description, "contingency", { name: contingency.name })), known && h("span", `Margin ${margin(contingency.margin_pa)}`)),
    known && urgency === "unknown" && h("p", badge("unknown", "Do not rely on this while the banner says UNKNOWN.")),
    !glance(now).includes(gist(told)) && h("p", prose(gist(told))),
    acceptanceNote(contingency),
    (contingency.needs_action || !contingency.accepted) && advice(contingency),
  ];
}

function otherThreats(now) {
  const { standing, standing_needs_action: acts, without_vessel: bare } = now;
  return [standing && !glance(now).includes(standing) && h("p", badge(acts ? "warning" : "accepted", "Steady"), " ", prose(standing)), bare && muted(prose(bare.message))];
}

function comingRisks(coming) {
  const rows = coming.slice(0, MOST_COMING).map(({ since_in_words: since, contingency }) => [contingency.name, h("time", badge("warning", since)), [prose(contingency.message), " ", link("Its margin", "contingency", { name: contingency.name })]]);
  return [table(["From about", "Risk"], rows), coming.length > MOST_COMING && muted(`And ${coming.length - MOST_COMING} more.`)];
}

function activeAlarms(alerts) {
  const shown = alerts.filter((alert) => sounds(alert) || awaitsOperator(alert));
  const [more, silenced] = [shown.length - MOST_ALARMS, alerts.length - shown.length];
  return [
    shown.length ? shown.slice(0, MOST_ALARMS).map((alert) => alarmCard(alert, { brief: true })) : muted("None."),
    more > 0 && h("p", link(count(more, "more alarm"), "alarms")),
    silenced > 0 && h("p", link(`${silenced} shelved, suppressed or out of service`, "alarms")),
  ];
}

function dataAndModel(now) {
  const { accuracy, running_pumps: pumps } = now;
  const tally = ({ good, total }, state) => (good < total ? link(badge("warning", `${good} of ${total} ${state}`), "health") : `${good} of ${total} ${state}`);
  const forecast = Object.values(accuracy.forecast).map((score) => score.rmse_m);
  // While a surge passes, or the gauges are lost, what agrees with the model says little.
  const isUnchecked = accuracy.pressure_rmse_m == null && Object.values(live.site.tags).some(({ measures, source }) => source && measures === "pressure");
  return facts([
    ["Pumps running", pumps == null ? "Unknown" : pumps.length > 6 ? `${pumps.length} of ${live.site.pumps.length}` : named(pumps) || "None"],
    ["Newest data", now.data_age_s == null ? "None yet" : `${span(now.data_age_s)} old`],
    ["Screened state", now.state_time ? `${span(secondsSince(now.state_time))} old${now.waiting ? `, ${now.waiting} still to simulate` : ""}` : "None yet"],
    ["Data links", tally(now.links, "connected")],
    ["Tags", tally(now.tags, "current")],
    now.outputs.total && ["Outputs", tally(now.outputs, "working")],
    now.faults && ["Service", link(badge("warning", count(now.faults, "task failing", "tasks failing")), "health")],
    ["Pressure error", accuracy.pressure_rmse_m == null ? (isUnchecked ? "Not checked at present" : "Not checked by any sensor") : `${length(accuracy.pressure_rmse_m)} of head, RMS`],
    accuracy.confidence != null && !isUnchecked && ["Confidence", percent(accuracy.confidence)],
    ["Surge peak error", accuracy.events ? `${percent(accuracy.events.peak_error)} over ${count(accuracy.events.events, "event")}` : "No surge compared yet"],
    forecast.length && ["Forecast error", `Up to ${length(Math.max(...forecast))}, RMS`],
    ["Calibration", accuracy.calibration ? `Version ${accuracy.calibration}, ${when(accuracy.calibrated_at)}` : "Not calibrated"],
    accuracy.assumptions && ["Assumed values", link(String(accuracy.assumptions), "health")],
  ]);
}
