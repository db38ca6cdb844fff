// A tile for each pressure zone of a city.

import { address, badge, h, prose } from "./dom.js";
import { length, margin, pressureRange, RANK, some } from "./format.js";
import { flow, fullness } from "./schematic.js";
import * as symbols from "./symbols.js";

/** Its class and word. "Safe" is said only of a whole zone, so a quiet part of one that is at risk has no word. */
function state({ measured, threat, doubt, zone_status: status, past_limit_steadily: steady }) {
  if (measured.length) return ["critical", "Measured past a limit"];
  const acts = threat?.needs_action && threat.severity;
  if (acts === "critical" || (acts && !doubt)) return [acts];
  if (doubt) return ["unknown"];
  if (steady === "new") return ["warning", "Steadily past a limit"];
  if (threat?.severity || steady) return ["accepted", "Known risk"];
  return status === "safe" ? ["ok", "Safe"] : [];
}

const urgency = (zone) => 10 * Boolean(zone.measured.length) + (RANK[state(zone)[0]] ?? 0);

/** Tiles keep their places, so that the eye finds them. Only where there are over `most` do the worst go first. */
export function zoneTiles(zones, { chosen, most = Infinity } = {}) {
  const kept = new Set(zones.toSorted((zone, other) => urgency(other) - urgency(zone)).slice(0, most));
  return h("div.zones", zones.filter((zone) => kept.has(zone)).map((zone) => tile(zone, zone.name === chosen)));
}

function tile(zone, isChosen) {
  const [kind, word] = state(zone);
  const { name, title, threat, doubt, measured, pumps, tanks } = zone;
  const running = Object.keys(pumps).filter((pump) => pumps[pump].value > 0);
  const pumping = Object.values(pumps).some((pump) => pump.value == null) ? "?" : some(running.slice(0, 3), running.length) || "stopped";
  const level = ([tank, held]) => h("span.item", symbols.tank(fullness(held)), `${tank} ${held.level_m.value == null ? "?" : `${held.level_m.origin === "modelled" ? "≈ " : ""}${length(held.level_m.value)}`}`);
  const told = measured[0] ?? (kind === "unknown" ? doubt : threat && `${threat.description}: margin ${margin(threat.margin_pa)}`);
  return h(
    `a.zone.${kind ?? "quiet"}`,
    { key: name, href: address("plant", { zone: name }), "aria-current": isChosen && "true" },
    h("div.heading", h("strong", title), kind && badge(kind, word)),
    told && h("p", prose(told)),
    h("div.items", Object.keys(pumps).length > 0 && h("span.item", symbols.pump(pumping === "?" ? null : running.length), pumping), Object.entries(tanks).slice(0, 4).map(level)),
    zone.lowest_pa != null && h("small", prose(`≈ ${pressureRange(zone.lowest_pa, zone.highest_pa)}, ${flow(zone.demand_m3_s)} drawn`)),
  );
}
