// Positions that an operator states because no tag can be trusted to.

import { request } from "./api.js";
import { ask, button, field, h, muted, notify, options, table } from "./dom.js";
import { called, percent, when } from "./format.js";
import { live, mayOperate, refresh } from "./live.js";
import { durationField, reasonField } from "./parts.js";

function inWords({ element, position }) {
  if (live.site.pumps.includes(element)) return position ? `Running${position === 1 ? "" : ` at ${percent(position)}`}` : "Stopped";
  return position === 0 ? "Shut" : position === 1 ? "Open" : `${percent(position)} open`;
}

async function send(path, body, done) {
  await request("POST", path, { body, patience: 10_000 });
  notify(`${done}: ${called(body.element)}`);
  await refresh();
}

function stateAPosition() {
  const fields = [
    muted("This changes what the service believes, not the plant. Sensors that contradict it are still heard."),
    field("Pump or valve", h("select", { name: "element", autofocus: true }, options(live.site.overridable.map((name) => [name, called(name)])))),
    field("Speed or opening in %; 0 is stopped or shut", h("input", { name: "position", type: "number", required: true, min: 0, max: 150, step: "any" })),
    reasonField(),
    durationField(live.site.max_override_s),
  ];
  ask("State a position", fields, "Override", ({ element, position, reason, duration }) => send("overrides", { element, position: position / 100, reason, duration_s: Number(duration) }, "Overridden"));
}

const endButton = ({ element }) => mayOperate() && button("End", () => send("overrides/end", { element }, "Override ended").catch((error) => notify(`Not done. ${error.message}`)));

export const overrideButton = () => mayOperate() && live.site.overridable.length > 0 && h("div.actions", button("State a position…", stateAPosition));

export function overrideTable(overrides) {
  const end = (override) => (override.ended_at ? `${override.ended_by ? `Ended by ${override.ended_by}` : "Ran out"}, ${when(override.ended_at)}` : [`Until ${when(override.until)} `, endButton(override)]);
  const rows = overrides.map((override) => [override.id, called(override.element), inWords(override), `${override.by}, ${when(override.since)}: ${override.reason}`, end(override)]);
  return table(["Element", "Stated", "By", "Lasts"], rows, "No position has been overridden.");
}
