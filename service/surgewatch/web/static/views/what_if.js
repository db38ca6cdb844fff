// The verdict on an operation before it is done, and advice on demand.

import { remedies } from "../advice.js";
import { badge, button, field, form, h, link, muted, options, panel, problem, prose, show } from "../dom.js";
import { called, figures, unitOf, when } from "../format.js";
import { live, mayOperate } from "../live.js";
import { ranking } from "../parts.js";
import { AdviceOnDemand, hasChanged, plantState } from "../staleness.js";
import { WaveView } from "../wave.js";

export const title = "What-if";

const VERDICTS = { ok: "Within the limits", warning: "Take care", critical: "Not safe", unknown: "Unknown" };
const named = (names) => names.map((name) => [name, called(name)]);
const choice = (label, key, names) => field(label, h("select", { "data-for": key }, options(named(names))));
const number = (label, key, value, most) => field(label, h("input", { type: "number", "data-for": key, value, min: 0, max: most, step: "any", required: true }));
const text = (label, key, list) => field(label, h("input", { "data-for": key, list, required: true, autocomplete: "off" }));

/** For each operation that the site allows: its name, its fields, and the event that their values make. */
function operations({ pumps, valves, turbines }) {
  const inches = unitOf("length").name === "ft";
  const [firstValve, stroke] = Object.entries(valves)[0] ?? ["", 60];
  const valveField = () => field("Valve or pipe", h("input", { "data-for": "valve", list: "valves", value: firstValve, required: true, autocomplete: "off" }));
  return [
    ["Move a valve", () => [valveField(), number("To opening (%)", "to", 0, 100), number("Over (s)", "over", figures(stroke))], (to) => ({ kind: "valve_move", valve: to.valve, to: to.to / 100, over: +to.over })],
    pumps.length && ["Trip a pump", () => [choice("Pump", "pump", pumps)], ({ pump }) => ({ kind: "pump_trip", pumps: [pump] })],
    pumps.length && ["Start, stop or ramp a pump", () => [choice("Pump", "pump", pumps), number("To speed (%)", "to", 100, 200), number("Over (s)", "over", 10)], (to) => ({ kind: "pump_speed", pump: to.pump, to: to.to / 100, over: +to.over })],
    pumps.length && ["Power failure of all pumps", () => [], () => ({ kind: "pump_trip", pumps })],
    turbines.length && ["Load rejection", () => [choice("Turbine", "turbine", turbines)], ({ turbine }) => ({ kind: "load_rejection", turbine })],
    ["Change a demand", () => [text("Node", "node"), number(`To (${unitOf("flow").name})`, "to", 0), number("Over (s)", "over", 5)], (to) => ({ kind: "demand_change", node: to.node, to: to.to / unitOf("flow").factor, over: +to.over })],
    ["Burst", () => [text("Node", "node"), number(`Hole (${inches ? "in" : "mm"})`, "hole", inches ? 2 : 50)], ({ node, hole }) => ({ kind: "burst", node, diameter: hole * (inches ? 0.0254 : 0.001), over: 0.1 })],
  ].filter(Boolean);
}

function operationRow(known) {
  const fields = h("div.row");
  const kind = h("select", { onchange: () => fill() }, options([["", "None"], ...known.map(([name], at) => [at, name])]));
  const fill = () => fields.replaceChildren(...(kind.value ? [...known[kind.value][1](), number("Starting at (s)", "start", 0)] : []));
  fill();
  const read = () => {
    const values = Object.fromEntries([...fields.querySelectorAll("[data-for]")].map((control) => [control.dataset.for, control.value]));
    return kind.value ? [{ ...known[kind.value][2](values), start: +values.start }] : [];
  };
  return { element: h("div.row.operation", field("Operation", kind), fields), read };
}

export function open(root, parameters, scope) {
  const { site } = live;
  const [verdict, afterwards, list] = [h("div"), h("div"), h("div")];
  const wave = new WaveView(scope, true);
  const caption = h("h3");
  const [outcome, figure] = [h("div", { "aria-live": "polite" }, verdict), panel("Profile and traces", caption, wave.element)];
  const rows = [];
  let [answered, edits] = [null, 0];
  const add = () => list.append(rows[rows.push(operationRow(operations(site))) - 1].element);
  const devices = site.devices.map(({ name }) => h("input", { type: "checkbox", value: name }));
  const outOfService = devices.length > 0 && h("fieldset", h("legend", "Take out of service"), site.devices.map(({ name, kind }, at) => h("label.check", devices[at], `${called(name)}, ${kind}`)));
  const clear = () => {
    [answered, figure.hidden] = [null, true];
    show(verdict);
    show(afterwards);
    return ++edits;
  };
  async function simulate(body) {
    const asked = clear();
    show(verdict, muted("Simulating… A large network can take a minute."));
    const [state, answer] = [plantState(), await scope.post("what-if", body).finally(() => show(verdict))];
    if (asked !== edits) return;
    [answered, figure.hidden] = [{ answer, state }, !answer.wave];
    update();
    if (!answer.wave) return;
    const { name, description } = answer.wave.assessment;
    show(caption, answer.operation?.name === name ? description : `After the change: ${description[0].toLowerCase()}${description.slice(1)}`);
    await wave.draw(answer.wave);
  }
  const composed = () => form([list, outOfService], "Simulate", async () => {
    const body = { events: rows.flatMap((row) => row.read()), out_of_service: devices.filter((box) => box.checked).map((box) => box.value) };
    if (body.events.length || body.out_of_service.length) return simulate(body);
    throw new Error("Choose an operation, or a device to take out of service.");
  }, button("Add an operation", () => [add(), clear()]));
  const asking = advicePanel(site, scope);
  const given = remedyIn(parameters);
  const question = given ? form(h("p.large", h("strong", prose(parameters.get("question") ?? "A remedy"))), "Simulate again", () => simulate(given), link("Ask something else", "what-if")) : composed();
  // A verdict must never stand beside a question that it does not answer.
  question.oninput = clear;
  add();
  clear();
  root.append(
    h("datalist", { id: "valves" }, options(named(Object.keys(site.valves)))),
    h("div.columns", panel("What if…", muted("Simulated from the live state. Nothing is sent to the plant."), mayOperate() ? question : h("p", "A what-if needs the operator role."), outcome), asking.element),
    figure,
    afterwards,
  );
  if (given && mayOperate()) simulate(given).catch((error) => error.name !== "AbortError" && show(verdict, problem(error)));
  function update() {
    asking.update();
    if (!answered) return;
    const { answer, state } = answered;
    show(verdict, verdictOf(answer, hasChanged(state)));
    const { contingencies: ranked = [], not_reached: unreached, worse, remaining } = answer.afterwards ?? {};
    const marked = (each) => ([...worse, ...remaining].includes(each.name) || each.severity === "unknown" ? each : { ...each, needs_action: false, is_accepted: answer.afterwards.accepted.includes(each.name) || live.overview.contingencies.some(({ name, is_accepted: is }) => is && name === each.name) });
    show(afterwards, ranked.length > 0 && !answer.doubt && panel("Contingencies after the change, worst first", ranking(ranked.slice(0, 10).map(marked), { linked: false }), unreached > 0 && muted(`Time ran out before ${unreached} more were simulated.`)));
  }
  return update;
}

/** A remedy's button brings its request along in the address. */
function remedyIn(parameters) {
  try {
    return JSON.parse(parameters.get("body"));
  } catch {
    return null;
  }
}

function verdictOf({ severity, message, state_time: time, operation, afterwards, doubt, wait }, outdated) {
  // Risks that the change leaves as they were are not held against it, but then the plant is not within its limits.
  const ofAState = { ok: afterwards && afterwards.worst_severity !== "ok" && "Makes nothing worse", warning: afterwards?.accepted.length > 0 && !afterwards.worse.length && "At an accepted risk" };
  const word = (level, ofTheState) => (ofTheState && ofAState[level]) || VERDICTS[level];
  const part = (label, outcome) => outcome && [h("h3", badge(outcome.severity, `${label}: ${word(outcome.severity, outcome === afterwards).toLowerCase()}`)), h("p", prose(outcome.message.replace(/^Afterwards: /, "")))];
  if (outdated) return h("div.verdict.unknown", h("div.heading.large", badge("unknown", "Out of date")), h("p", "The plant has changed since this was simulated. Simulate it again."));
  return h(
    `div.verdict.${severity}`,
    h("div.heading.large", badge(severity, wait && severity === "warning" ? "Not yet" : word(severity, true)), h("small", `From the state at ${when(time)}`)),
    operation && afterwards && !doubt ? [wait && h("p", h("strong", wait)), part("The operation itself", operation), part("The state it leads to", afterwards)] : h("p", prose(message)),
  );
}

function advicePanel({ pumps, valves, devices }, scope) {
  const vessels = devices.filter(({ kind }) => kind === "air vessel").map(({ name }) => name);
  const questions = [
    ...Object.keys(valves).flatMap((valve) => [[`How fast may valve ${called(valve)} close?`, { valve }], [`How fast may valve ${called(valve)} open?`, { valve, opening: true }]]),
    ...pumps.map((pump) => [`How may pump ${called(pump)} stop and start?`, { pump }]),
    ...vessels.map((vessel) => [`How much air does ${called(vessel)} need?`, { vessel }]),
  ];
  if (!questions.length) return { element: panel("Ask for advice", muted("The model has no pump, valve or vessel.")), update() {} };
  const answer = new AdviceOnDemand(scope);
  const choose = field("Question", h("select", { name: "question" }, options(questions.map(([wording], at) => [at, wording]))));
  const element = panel("Ask for advice", form(choose, "Find what is safe", ({ question }) => {
    const [wording, query] = questions[question];
    return answer.ask(query, (found) => h("div.advice", h("h3", wording), found.doubt && h("p", badge("unknown"), " ", found.doubt), remedies(found.remedies), muted(`From the state at ${when(found.state_time)}.`)));
  }), answer.element);
  return { element, update: () => answer.update() };
}
