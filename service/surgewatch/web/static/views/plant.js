// Each station and main, with its present pressures, flows, levels and air.

import { h, muted, panel, problem, show } from "../dom.js";
import { Schematic } from "../schematic.js";
import { zoneTiles } from "../zone_tiles.js";

export const title = "Plant";

export function open(root, parameters, scope) {
  const [tiles, name, schematic] = [h("div"), h("h3"), new Schematic(scope)];
  const legend = muted(h("strong", "Bold"), " values are measured, those with ≈ are the model's, and ? is not known at present. A pump that runs and a valve that is open are filled. A mark shows where a contingency would cross a limit or come close to one, and leads to it.");
  root.append(panel("Stations and mains", name, schematic.element, legend), tiles);
  let shown = null;
  scope.poll(1, "schematic", parameters.has("zone") ? { pressure_zone: parameters.get("zone") } : {}, (sheet, error) => {
    shown = sheet?.pressure_zone;
    show(name, shown && sheet.title);
    schematic.draw(sheet, error);
  });
  scope.poll(2, "pressure-zones", {}, (answer, error) => {
    show(tiles, error ? problem(error) : answer?.pressure_zones.length > 1 && panel("Pressure zones", zoneTiles(answer.pressure_zones, { chosen: shown })));
  });
}
