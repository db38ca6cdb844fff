// The operating envelope of a station: where its power failure keeps the limits, and where the station is now.

import { badge, h, muted, prose, show } from "./dom.js";
import { allInUnit, count, inUnit, percent, unitOf } from "./format.js";
import { COLOURS, Figure, LEAST_PRESSURE_SPAN, line, plain, roomy } from "./plot.js";
import { volume } from "./schematic.js";

const dutyName = ({ pumps, speed }) => `${pumps.join(" + ")}${Math.abs(speed - 1) < 0.005 ? "" : ` at ${percent(speed)}`}`;

/** Only the duties were simulated, so each is a bar. The shading between neighbours guides the eye. */
function airRanges(duties, x, key, name, shade, colour, width) {
  const ranges = duties.map((duty) => duty[key] && allInUnit(unitOf("volume"), duty[key]));
  const between = ranges.flatMap((range, at) => (range && ranges[at + 1] ? [[x[at], range[0]], [x[at + 1], ranges[at + 1][0]], [x[at + 1], ranges[at + 1][1]], [x[at], range[1]], [null, null]] : []));
  const bars = ranges.flatMap((range, at) => (range ? [[x[at], range[0], at], [x[at], range[1], at], [null, null, at]] : []));
  const column = (rows, at) => rows.map((row) => row[at]);
  return [
    line(name, column(between, 0), column(between, 1), shade, { width: 0, fill: "toself", fillcolor: shade, showlegend: false, hoverinfo: "skip" }),
    line(name, column(bars, 0), column(bars, 1), colour, { width, text: column(bars, 2).map((at) => plain(dutyName(duties[at]))), hovertemplate: "%{text}: %{y}<extra></extra>" }),
  ];
}

function figureOf({ duties, vessel, vessel_volume_m3: whole, flow_m3_s: flow, air_m3: air, air_is_measured: measured, doubt }) {
  const [flows, volumes, pressures] = ["flow", "volume", "pressure"].map(unitOf);
  const [x, present] = [duties.map((duty) => inUnit(flows, duty.flow_m3_s)), inUnit(flows, flow)];
  const axis = { title: `Flow (${flows.name})`, range: [0, 1.15 * Math.max(present, ...x)] };
  const annotations = duties.length > 4 ? [] : duties.map((duty, at) => ({ text: plain(duty.speed > 0.995 ? (at ? duty.pumps.length : count(duty.pumps.length, "pump")) : percent(duty.speed)), x: x[at], yref: "paper", y: 1, yanchor: "top", showarrow: false, font: { size: 11, color: COLOURS.grey } }));
  if (!vessel) {
    const y = duties.map((duty) => (duty.margin_pa == null || duty.severity === "unknown" ? null : duty.margin_pa * pressures.factor));
    const curve = line("Margin", x, y, COLOURS.water, { dash: "dot", mode: "lines+markers", marker: { size: 9 }, text: duties.map((duty) => plain(dutyName(duty))), hovertemplate: "%{text}: %{y}<extra></extra>" });
    const shapes = [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: 0, y1: 0, line: { color: COLOURS.ink, width: 1.2, dash: "dash" } }];
    annotations.push({ text: "At the limit", xref: "paper", x: 0, xanchor: "left", y: 0, yanchor: "bottom", showarrow: false, font: { size: 12 } });
    if (!doubt) {
      shapes.push({ type: "line", yref: "paper", y0: 0, y1: 0.88, x0: present, x1: present, line: { color: COLOURS.ink, width: 2 } });
      annotations.push({ text: "Now", x: present, xanchor: "left", yref: "paper", y: 0, yanchor: "bottom", showarrow: false });
    }
    return [[curve], { x: axis, y: { title: `Margin (${pressures.name})`, ...roomy([0, ...y.flatMap((value) => (value == null ? [] : [value, 1.15 * value]))], LEAST_PRESSURE_SPAN * pressures.factor) }, shapes, annotations }];
  }
  const point = { name: "Now", text: [measured ? " Now" : " Now, air assumed"], textposition: "top right", showlegend: false, x: [present], y: [inUnit(volumes, air)], mode: "markers+text", cliponaxis: false, marker: { size: 12, symbol: measured ? "diamond" : "diamond-open", color: COLOURS.ink, line: { color: measured ? COLOURS.paper : COLOURS.ink, width: 2 } }, hovertemplate: "Now: %{y}<extra></extra>" };
  const [safe, ok] = [airRanges(duties, x, "safe_air_m3", "Keeps the limits", COLOURS.band, COLOURS.paleWater, 3), airRanges(duties, x, "ok_air_m3", "With a reserve", COLOURS.band, COLOURS.water, 8)];
  return [[safe[0], ok[0], safe[1], ok[1], ...(doubt ? [] : [point])], { x: axis, y: { title: `Air in ${vessel} (${volumes.name})`, range: [0, 1.12 * inUnit(volumes, whole)] }, annotations, showlegend: true }];
}

/** Near the edge a figure cannot be read closely enough. */
function inFigures({ duties, vessel, flow_m3_s: flow, air_m3: air }) {
  const range = vessel && duties.find((duty) => Math.abs(duty.flow_m3_s - flow) <= 0.03 * flow)?.safe_air_m3;
  const side = range && (air < range[0] ? "too little" : air > range[1] ? "too much" : null);
  return range && h("p", side && h("strong", `Outside: ${side} air. `), prose(`It holds ${volume(air)}. At this flow, ${volume(range[0])} to ${volume(range[1])} keep the limits.`));
}

/** A figure for each station. */
export class Envelopes {
  element = h("div.tiles");
  #tiles = new Map();

  constructor(scope) {
    this.scope = scope;
  }

  async draw(envelopes) {
    const tiles = envelopes.map(({ station }) => this.#tile(station));
    if (tiles.length !== this.element.children.length || tiles.some((tile, at) => tile.element !== this.element.children[at])) this.element.replaceChildren(...tiles.map((tile) => tile.element));
    for (const [at, envelope] of envelopes.entries()) {
      const tile = tiles[at];
      const { station, pumps, vessel, duties, doubt } = envelope;
      const hopeless = duties.filter((duty) => (vessel ? !duty.safe_air_m3 : duty.margin_pa < 0));
      const ways = hopeless.length === duties.length ? "however the station runs" : `with ${hopeless.map(dutyName).join(", or ")}`;
      show(tile.title, `A power failure at ${pumps.includes(station) || station.endsWith(`(${pumps[0]})`) ? `the station of ${pumps.join(", ")}` : station}`);
      show(tile.note, !doubt && inFigures(envelope), doubt && h("p", badge("unknown"), " ", prose(doubt)), hopeless.length > 0 && muted(`${vessel ? "No amount of air keeps the limits" : "It would cross a limit"} ${ways}.`));
      if (tile.drawn === JSON.stringify(envelope)) continue;
      const [traces, layout] = figureOf(envelope);
      await tile.figure.draw(traces, { ...layout, hovermode: "closest" });
      tile.drawn = tile.element.isConnected && JSON.stringify(envelope);
    }
  }

  #tile(station) {
    if (!this.#tiles.has(station)) {
      const [title, note, figure] = [h("h3"), h("div"), new Figure(this.scope, `The operating envelope of station ${station}`)];
      this.#tiles.set(station, { title, note, figure, element: h("div.envelope", title, figure.element, note) });
    }
    return this.#tiles.get(station);
  }
}
