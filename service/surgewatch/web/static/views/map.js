// The network, with each pipe drawn by its margin.

import { CanvasMap } from "../canvas_map.js";
import { button, facts, field, form, h, muted, options, panel, problem, show, table } from "../dom.js";
import { called, count, margin, pressure, unitOf, words } from "../format.js";
import { live } from "../live.js";
import { contingencyLink, distinct, inWords } from "../parts.js";

export const title = "Map";

const MOST_LISTED = 10;
// About 0.5 and 2 bar, as round numbers in the site's unit.
const round = (pascals) => (pascals * unitOf("pressure").factor).toPrecision(1) / unitOf("pressure").factor;
const [near, far] = [() => round(50_000), () => round(200_000)];
// Width grows as the margin shrinks, so the map reads without its colours. page.css draws the legend alike.
const CLASSES = [
  { name: "none", stroke: "--faint", width: 1.2, dashes: [3, 3], holds: (value) => value == null, label: () => "Unknown, or no limit applies" },
  { name: "far", stroke: "--pipework", width: 1.2, holds: (value) => value >= far(), label: () => `Over ${pressure(far())}` },
  { name: "middle", stroke: "--held", width: 2.4, holds: (value) => value >= near(), label: () => `${pressure(near())} to ${pressure(far())}` },
  { name: "near", stroke: "--water", width: 4, holds: (value) => value >= 0, label: () => `Under ${pressure(near())}` },
  { name: "known", stroke: "--ink", width: 5, holds: (value, acts) => !acts, label: () => "Past a limit, and accepted" },
  { name: "crossed", stroke: "--crossed", width: 6, holds: () => true, label: () => "Past a limit" },
];

export function open(root, parameters, scope) {
  let [name, margins] = [parameters.get("name") ?? "", null];
  const [note, legend, chosen, tightest] = [h("div", muted("Drawing the network…")), h("ul.legend"), h("div"), h("div")];
  const select = (index, centre) => {
    map.selected = index;
    if (centre) map.centreOn(index);
    draw();
  };
  const map = new CanvasMap(scope, select);
  const choice = h("select", { onchange: () => [(name = choice.value), reload()] });
  const search = form(field("Find a pipe, pump, valve or node", h("input", { name: "id", required: true, autocomplete: "off" })), "Find", async ({ id }) => select(find(map.network, id), true));
  const zoom = h("div.actions", button("Zoom in", () => map.zoom(1.5)), button("Zoom out", () => map.zoom(1 / 1.5)), button("Fit", () => map.fit()));
  root.append(h(
    "div.columns",
    panel("Margin to the pressure limits", h("div.row", field("Contingency", choice), zoom), note, map.element, legend, h("ul.legend", ["○ Pump", "⋈ Valve", "□ Tank", "▽ Reservoir"].map((text) => h("li", text)))),
    h("div", h("section.panel.inline", search, chosen), panel("Least margins", tightest)),
  ));

  function draw() {
    if (!map.network) return;
    const { links } = map.network;
    // While the state is in doubt, only the bad news stands.
    const values = links.ids.map((_, index) => (margins?.current || margins?.margin_pa[index] < 0 ? margins.margin_pa[index] : null));
    map.layers = CLASSES.map((style) => ({ ...style, links: [] }));
    const joints = { stroke: "--equipment", width: 1.2, links: [] };
    values.forEach((value, index) => (links.kind[index] === "pipe" ? map.layers.find((layer) => layer.holds(value, margins?.needs_action[index])) : joints).links.push(index));
    show(legend, map.layers.filter((layer) => layer.links.length).reverse().map((layer) => h("li", h(`i.${layer.name}`), `${layer.label()}: ${count(layer.links.length, "pipe")}`)));
    map.layers.unshift(joints);
    map.redraw();
    const cause = (index) => values[index] != null && contingencyLink(margins.names[margins.contingency[index]]);
    const least = [...values.keys()].filter((index) => values[index] != null).sort((pipe, other) => values[pipe] - values[other]).slice(0, MOST_LISTED);
    const rows = least.map((index) => [index, button(called(links.ids[index]), () => select(index, true), { class: "link" }), margin(values[index]), cause(index)]);
    show(tightest, table(["Pipe", "Margin#", "Contingency"], rows, "None is known."));
    const at = map.selected;
    const ends = () => [links.start, links.end].map((end) => called(map.network.nodes.ids[end[at]], true)).join(" and ");
    show(chosen, at != null && facts([[words(links.kind[at]), called(links.ids[at])], ["Between", ends()], values[at] != null && ["Margin", margin(values[at])], values[at] != null && ["Contingency", cause(at)]]));
  }

  const reload = scope.every(3, async () => {
    if (!map.network) {
      map.network = await scope.get("network");
      map.fit();
    }
    margins = await scope.get("margins", name ? { name } : null);
    show(note, !margins.current && muted("Not every contingency is known, so only crossed limits are shown."), map.network.laid_out && muted("Laid out automatically, since coordinates are missing. Not to scale."));
    draw();
  }, (error) => {
    margins = null;
    show(note, problem(error));
    draw();
  });
  return () => {
    const names = new Set([...distinct(live.overview.contingencies).map((contingency) => contingency.name), name].filter(Boolean).sort());
    show(choice, options([["", "The worst of all"], ...[...names].map((listed) => [listed, inWords(listed)])], name));
  };
}

/** A node stands for its first link. */
function find(network, id) {
  const position = (ids) => (ids.includes(id) ? ids.indexOf(id) : ids.findIndex((known) => known.toLowerCase() === id.trim().toLowerCase()));
  const [named, node] = network ? [position(network.links.ids), position(network.nodes.ids)] : [-1, -1];
  const found = named >= 0 || node < 0 ? named : network.links.start.findIndex((start, at) => start === node || network.links.end[at] === node);
  if (found < 0) throw new Error(`The network has nothing called “${id}”.`);
  return found;
}
