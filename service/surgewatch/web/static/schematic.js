// Stations and mains as the service has laid them out, with their present values. It turns upright where it does not fit.

import { address, badge, h, link, muted, problem, show } from "./dom.js";
import { count, length, margin, percent, plainName, pressure, pressureRange, quantity, unitOf } from "./format.js";
import * as symbols from "./symbols.js";

// In pixels. A bank is wider than a stop, and a main narrower.
const [LEAST_CELL, WIDEST_CELL] = [74, 150];
const [BANK, MAIN] = [1.4, 0.9];
// By which a long name may reach beyond its stop.
const OVERHANG = 12;
const STILL_M3_S = 5e-5;

export const flow = (value) => quantity(unitOf("flow"), Math.abs(value) < STILL_M3_S ? 0 : Math.abs(value));
export const volume = (value) => quantity(unitOf("volume"), value);

/** A sensor's value is bold and leads to its trend, and the model's is marked as such. */
export function reading({ value, origin, tag, past_limit: past }, format) {
  if (value == null) return h("span.reading.unknown", { title: tag ? `${tag} has no current value` : "The model has no current state" }, "?");
  if (origin === "stated") return h("span.reading", { title: "Stated by an operator" }, format(value));
  if (origin === "modelled") return h("span.reading.modelled", { title: tag ? `The model's value; ${tag} is not used` : "The model's value" }, `≈ ${format(value)}`);
  return h("a.reading", { href: address("trends", { tag }), title: tag }, past ? badge("critical", format(value)) : format(value));
}

export const fullness = ({ level_m: level, highest_m: highest }) => (level.value == null ? null : level.value / highest);

/** Colour is for a risk that needs action. One that does not is marked in grey. */
const tone = (threat) => (!threat?.severity ? "" : `.threatened.${threat.needs_action ? threat.severity : "accepted"}`);

function threatNote(threat) {
  const attributes = threat?.severity && { href: address("contingency", { name: threat.name }), title: `${threat.description}: margin ${margin(threat.margin_pa)}` };
  // In words, since a margin among present pressures would be read as one.
  return attributes && h("a.threat", attributes, threat.needs_action ? badge(threat.severity, "At risk") : badge("accepted", "Known"));
}

/** It goes below the symbol, where there is room for it to wrap. */
const alias = (id, isNode) => plainName(id, isNode) && h("small.alias", plainName(id, isNode));

function fitting({ name, table, air }) {
  if (!air) return h("div.fitting", symbols.fitting(table), h("span", name, h("small", ` ${table.replace(/(?<=ss)es$|s$/, "").replaceAll("_", " ")}`)));
  const { air_m3: held, usual_m3: usual, volume_m3: whole } = air;
  const unusual = held.value != null && usual != null && Math.abs(held.value / usual - 1) > 0.15;
  return h("div.fitting", symbols.vessel(held.value == null ? null : held.value / whole), h("span", `${name} air `, reading(held, volume), unusual && [" ", h("small.whole", `normally ${Number(usual.toPrecision(2))}`)]));
}

const cell = (kind, name, symbol, ...values) => h(`div.cell.${kind}`, h("div.name", name), h("div.pipe", symbol), h("div.values", values));

function unit({ name, kind, position, flow_m3_s: passed, fittings }, forwards) {
  const share = position.value;
  const told = kind === "pump" ? (value) => (!value ? "stopped" : Math.abs(value - 1) < 0.015 ? "running" : `at ${percent(value)}`) : (value) => (!value ? "shut" : value > 0.995 ? "open" : percent(value));
  const symbol = kind === "pump" ? symbols.pump(share) : symbols.valve(share, kind === "control valve");
  const passes = share !== 0 || (passed.origin === "measured" && Math.abs(passed.value) > STILL_M3_S);
  return cell(`unit${forwards ? "" : ".backwards"}`, [h("span.id", name), " ", reading(position, told)], symbol, alias(name), position.origin === "stated" && h("small", "as stated"), passes && reading(passed, flow), fittings.map(fitting));
}

function way({ units, forwards, pipe, flow_m3_s: passed, length_m: metres, fittings, threat }) {
  if (units.length) return h(`div.bank${units.length > 1 ? ".several" : ""}${tone(threat)}`, units.map((each) => unit(each, forwards)), threatNote(threat));
  const moves = Math.abs(passed.value) > STILL_M3_S;
  const name = h("small", { title: `The flow is that of pipe ${pipe}` }, length(metres));
  return cell(`main${passed.value < 0 ? ".backwards" : ""}${tone(threat)}`, name, moves && symbols.arrow(), reading(passed, flow), threatNote(threat), fittings.map(fitting));
}

function stop({ name, kind, pressures_pa: pressures, level, mesh, fittings, threat, pressure_zone: other }, ends) {
  const symbol = kind === "tank" ? symbols.tank(fullness(level)) : symbols[kind]();
  const title = { mesh: () => count(mesh.junctions, "node"), loop: () => `to ${name}` }[kind]?.() ?? name;
  const named = pressures.length > 1 || kind !== "junction";
  return cell(
    `stop${ends}${tone(threat)}`,
    h("span.id", { title }, other ? link(title, "plant", { zone: other }) : title),
    symbol,
    !mesh && kind !== "loop" && alias(name, true),
    level && [reading(level.level_m, length), h("small", kind === "tank" ? `of ${length(level.highest_m)}` : "water level")],
    mesh && (mesh.lowest_pa == null ? reading({}) : [h("span.reading.modelled.long", `≈ ${pressureRange(mesh.lowest_pa, mesh.highest_pa)}`), h("small", `${flow(mesh.demand_m3_s)} drawn`)]),
    pressures.map((each) => h("span", named && each.tag && h("small", `${each.tag} `), reading(each, pressure))),
    threatNote(threat),
    fittings.map(fitting),
  );
}

/** The tree of each source, its longest branch first, and the width of the widest in cells. */
function trees(stops) {
  const branches = stops.map((own) => ({ own, onward: [] }));
  const roots = [];
  for (const branch of branches.toReversed()) {
    const { way: before, parent } = branch.own;
    branch.onward.sort((one, other) => other.width - one.width);
    branch.width = 1 + (before ? (before.units.length ? BANK : MAIN) : 0) + (branch.onward[0]?.width ?? 0);
    (parent == null ? roots : branches[parent].onward).unshift(branch);
  }
  const draw = ({ own, onward }) => h("div.tree", own.way && way(own.way), stop(own, `${own.way ? "" : ".first"}${onward.length ? "" : ".last"}`), onward.length > 0 && h("div.onward", onward.map(draw)));
  return [roots.map(draw), Math.max(...roots.map((root) => root.width))];
}

export class Schematic {
  element = h("div.schematic");
  #cells = 1;

  constructor(scope) {
    const observer = new ResizeObserver(() => requestAnimationFrame(() => this.#fit()));
    observer.observe(this.element);
    scope.atEnd(() => observer.disconnect());
  }

  draw(sheet, error) {
    if (!sheet) return show(this.element, error ? problem(error) : muted("Drawing…"));
    const [drawn, cells] = trees(sheet.stops);
    this.#cells = cells;
    show(this.element, drawn);
    this.#fit();
  }

  #fit() {
    const width = Math.floor((this.element.clientWidth - 2 * OVERHANG) / this.#cells);
    this.element.classList.toggle("upright", width < LEAST_CELL);
    this.element.classList.toggle("across", width >= LEAST_CELL);
    this.element.style.setProperty("--cell", `${Math.min(width, WIDEST_CELL)}px`);
  }
}
