// Stored reports, and one on any period.

import { url } from "../api.js";
import { field, form, h, muted, options, panel, problem, show, table } from "../dom.js";
import { dateTime } from "../format.js";
import { live } from "../live.js";

export const title = "Reports";

const DAY_MS = 86_400_000;

export function open(root, parameters, scope) {
  const list = h("div");
  const today = Date.parse(dateTime(live.overview.time).slice(0, 10));
  const day = (time) => new Date(time).toISOString().slice(0, 10);
  const date = (name, time) => h("input", { type: "date", name, required: true, min: "1970-01-01", max: "2999-12-31", value: day(time) });
  const period = form(h("div.row", field("First day", date("first", today - 6 * DAY_MS)), field("Last day", date("last", today)), field("Format", h("select", { name: "format" }, options([["html", "Page"], ["pdf", "PDF"]])))), "Open in a new tab", async ({ first, last, format }) => {
    if (first > last) throw new Error("The first day is after the last.");
    window.open(url("report", { start: `${first}T00:00`, end: `${day(Date.parse(last) + DAY_MS)}T00:00`, format }));
  });
  root.append(h("div.columns", panel("Scheduled reports", list), panel("A report on any period", muted("What to do, the pipes ranked by pressure and fatigue, and the operations that wear them."), period)));
  scope.every(30, async () => {
    const rows = (await scope.get("reports")).reports.map(({ name, written, bytes }) => (
      [name, h("a", { href: url(`reports/${encodeURIComponent(name)}`), target: "_blank" }, name), dateTime(written), `${Math.ceil(bytes / 1000)} kB`]
    ));
    show(list, table(["Report", "Written", "Size#"], rows, "None has been written yet."));
  }, (error) => show(list, problem(error)));
}
