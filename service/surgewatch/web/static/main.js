// The frame of the page: the choice of view, and what is shown when the connection is lost.

import { request, Scope } from "./api.js";
import { drawBanner, headline } from "./banner.js";
import { address, badge, button, field, form, h, muted, notify, panel, prose, show, table } from "./dom.js";
import { dateTime, span, when } from "./format.js";
import { soundState, switchSound } from "./horn.js";
import { follow, live, mustSignIn, refresh } from "./live.js";
import { sounds } from "./parts.js";
import { isDark, switchTheme } from "./theme.js";
import * as alarms from "./views/alarms.js";
import * as commissioning from "./views/commissioning.js";
import * as contingency from "./views/contingency.js";
import * as events from "./views/events.js";
import * as health from "./views/health.js";
import * as map from "./views/map.js";
import * as operate from "./views/operate.js";
import * as overview from "./views/overview.js";
import * as plant from "./views/plant.js";
import * as register from "./views/register.js";
import * as reports from "./views/reports.js";
import * as shift from "./views/shift.js";
import * as trends from "./views/trends.js";
import * as whatIf from "./views/what_if.js";

/** A view has a `title`, and `open(root, parameters, scope)`, which may return a function to call on every update. */
const VIEWS = new Map(Object.entries({ overview, plant, alarms, contingency, operate, "what-if": whatIf, map, trends, events, shift, register, reports, health, commissioning }));

const element = (id) => document.getElementById(id);
const [root, cover] = [h("div"), h("div.narrow")];
let [opened, visit] = [null, 0];

function route() {
  const [, name, query] = location.hash.match(/^#\/([^?]*)\??(.*)$/s) ?? [];
  return { name: VIEWS.has(name) ? name : "overview", parameters: new URLSearchParams(query) };
}

function drawBar() {
  const { session, site, overview: now } = live;
  show(element("views"), [...VIEWS].map(([name, view]) => h("a", { href: address(name), "aria-current": name === route().name && "page" }, view.title)));
  const sound = { on: "Sound on", off: "Sound off", blocked: "Press to allow sound" }[soundState()];
  show(element("tools"), button(sound, () => switchSound().then(draw), { key: "sound", class: soundState() }), button(isDark() ? "Light" : "Dark", switchTheme, { key: "theme", title: "Change the theme" }));
  document.title = [headline()[1], site?.name, VIEWS.get(route().name).title].filter(Boolean).join(" · ");
  show(element("site"), site?.name ?? "surgewatch");
  show(element("clock"), !live.lost && `${dateTime(now.time).slice(11)} ${site.timezone}`);
  show(element("age"), !live.lost && (now.data_age_s == null ? "No data" : `Data ${span(now.data_age_s)} old`));
  const signOut = () => request("DELETE", "session").then(() => location.reload(), (error) => notify(error.message));
  show(element("user"), session?.needs_sign_in && session.role && [`${session.user} (${session.role}) `, button("Sign out", signOut)]);
}

function signInForm() {
  const fields = [
    field("Name", h("input", { name: "user", required: true, autocomplete: "username", autocapitalize: "none" })),
    field("Password", h("input", { name: "password", type: "password", required: true, autocomplete: "current-password" })),
  ];
  return h("div", { key: "sign-in" }, panel("Sign in", form(fields, "Sign in", (body) => request("POST", "session", { body }).then(refresh))));
}

/** The view is hidden, not greyed: old good news must not be read as current. */
function drawCover() {
  root.hidden = Boolean(live.lost);
  if (!live.lost || mustSignIn()) {
    if (!live.lost || cover.firstChild?.dataset.key !== "sign-in") show(cover, live.lost && signInForm());
    return;
  }
  const last = live.overview?.alerts.filter(sounds) ?? [];
  const row = (alert) => [alert.id, badge(alert.severity), h("time", when(alert.raised_at)), [prose(alert.message), alert.advice && muted(prose(alert.advice))]];
  show(cover, live.overview && panel(
    "No current information",
    h("p", "Do not rely on this page. It keeps trying, and returns by itself once the service answers."),
    last.length > 0 && [muted(`Alarms that were active at ${when(live.overview.time)}:`), table(["Severity", "Since", "Alarm"], last.map(row))],
  ));
}

function draw() {
  drawBanner();
  drawBar();
  if (root.hidden && !live.lost) opened?.scope.pollAfresh();
  drawCover();
  if (live.lost) return;
  // A recalibration gives the site a new revision too, and must not wipe a form that is half filled in.
  const key = JSON.stringify([visit, live.session.role, { ...live.site, revision: null, valves: Object.keys(live.site.valves) }]);
  if (opened?.key !== key) {
    opened?.scope.end();
    const { name, parameters } = route();
    root.replaceChildren(h("h1", VIEWS.get(name).title));
    opened = { key, scope: new Scope() };
    opened.update = VIEWS.get(name).open(root, parameters, opened.scope);
  }
  opened.update?.();
}

element("view").replaceChildren(cover, root);
element("skip").onclick = () => element("view").focus();
const openMenu = (open) => (element("menu").ariaExpanded = String(open));
element("menu").onclick = () => openMenu(element("menu").ariaExpanded !== "true");
element("views").onclick = () => openMenu(false);
addEventListener("hashchange", () => {
  visit += 1;
  draw();
  scrollTo(0, 0);
  if (document.activeElement === document.body) element("view").focus({ preventScroll: true });
});
addEventListener("themechange", drawBar);
follow(draw);
