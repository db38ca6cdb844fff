// The symbols of a schematic, each 32 pixels square with the pipe through its middle. What runs or is open is filled.

import { h } from "./dom.js";

const glyph = (kind, ...shapes) => h(`svg.glyph.${kind}`, { viewBox: "0 0 32 32", "aria-hidden": "true" }, shapes);
const path = (d, kind = "body") => h(`path.${kind}`, { d });
const mode = (position) => (position == null ? "doubted" : position > 0 ? "on" : "off");

/** Water up to a share of the space from `top` to `floor`. */
function water(share, left, right, top, floor) {
  const depth = Math.min(Math.max(share, 0), 1) * (floor - top);
  return share != null && h("rect.water", { x: left, width: right - left, y: (floor - depth).toFixed(1), height: depth.toFixed(1) });
}

export const pump = (position) => glyph(`turns.${mode(position)}`, h("circle.body", { cx: 16, cy: 16, r: 12 }), path("M11 9 25 16 11 23Z", "mark"));
export const valve = (position, regulates) => glyph(`turns.${mode(position)}`, path("M3 8 29 24V8L3 24Z"), regulates && path("M16 16V6M11 6a5 4 0 0 1 10 0Z"));
export const arrow = () => glyph("turns", path("M11 10 22 16 11 22Z", "solid"));
export const junction = () => glyph("still", h("circle.solid", { cx: 16, cy: 16, r: 4.5 }));
export const loop = () => glyph("turns", path("M2 9H20L29 16 20 23H2Z"));
export const mesh = () => glyph("still", path("M3 3H29V29H3ZM3 12H29M3 20H29M12 3V29M20 3V29"));
export const tank = (share) => glyph("still", path("M3 1H29V31H3Z"), water(share, 4, 28, 2, 30));
export const reservoir = () => glyph("still", path("M1 5 7 28H25L31 5"), path("M3.5 11H28.5L24.3 27H7.7Z", "water"));
export const vessel = (airShare) => glyph("still", path("M8 7a8 6 0 0 1 16 0V30H8Z"), water(airShare == null ? null : 1 - airShare, 9, 23, 5, 29));

const vent = () => glyph("still", path("M8 28H24L16 17ZM16 17 27 10V24ZM16 17V12L12 9 20 6 14 3"));
const FITTINGS = {
  surge_tanks: () => glyph("still", path("M10 2V30H22V2"), water(0.55, 11, 21, 2, 29)),
  air_valves: () => glyph("still", path("M16 30V22M7 22H25V9H7ZM16 9V2M12 5 16 1 20 5"), h("circle.solid", { cx: 16, cy: 15.5, r: 3.5 })),
  relief_valves: vent,
  anticipating_valves: vent,
  bursting_discs: () => glyph("still", path("M9 4V28M23 4V28M9 20Q16 6 23 20")),
};

/** Those without a symbol are only named. */
export const fitting = (table) => FITTINGS[table]?.();
