// The register of accepted risks, and the study from which an engineer accepts them.

import { ask, badge, button, field, h, link, muted, notify, panel, problem, prose, show, table } from "../dom.js";
import { count, dateTime, gist, length, margin, percent, some, words } from "../format.js";
import { live, mayAccept, refresh } from "../live.js";
import { contingencyLink, distinct, inWords, reasonField } from "../parts.js";

export const title = "Register";

const YEAR_MS = 365 * 86_400_000;
const day = (time) => dateTime(time).slice(0, 10);
const grey = (severity) => badge(`${severity}.grey`, words(severity));
const extent = (own) => (own ? [margin(own.lower_margin_pa), margin(own.upper_margin_pa), length(own.length_past_limit_m)] : ["", "", ""]);
const EXTENT = ["Lower margin#", "Upper margin#", "Past a limit#"];

export function open(root, parameters, scope) {
  const [accepted, present, study, history] = [h("div"), h("div"), h("div"), h("div")];
  const explanation = muted("An accepted risk is still a risk. It alarms only when it gets worse than the figures here.", !mayAccept() && " Changing the register needs the engineer role.");
  root.append(panel("Accepted risks", explanation, accepted), panel("Risks of normal operation", study), present, panel("History of the register", history));

  async function send(path, body, done) {
    await scope.post(`acceptances${path}`, body);
    notify(done);
    reload();
    await refresh();
  }

  const which = (names) => (names ? { risks: names } : { all: true });

  function accept(names, basis, what) {
    const now = Date.parse(live.overview.time);
    const review = field("Review by", h("input", { type: "date", name: "review_by", required: true, value: day(now + YEAR_MS), min: day(now + 86_400_000), max: day(now + 5 * YEAR_MS) }));
    const terms = basis === "study" ? "At the worst that the study found." : "As it stands at this moment, which may not be an ordinary one.";
    const fields = [h("p", prose(what)), muted(`${terms} From then on it alarms only when it is worse. Your name and reason go into the audit trail.`), reasonField(), review];
    ask(names ? "Accept this risk" : "Accept all these risks", fields, "Accept", (values) => send("", { ...which(names), ...values, basis }, "Accepted"));
  }

  function withdraw(names) {
    const fields = [h("p", names ? inWords(names[0]) : "Every accepted risk"), muted("It alarms again."), reasonField()];
    ask("Withdraw the acceptance", fields, "Withdraw", (values) => send("/withdraw", { ...which(names), ...values }, "Withdrawn"));
  }

  const runStudy = () => send("/study", undefined, "The study has begun").catch((error) => notify(`Not done. ${error.message}`));
  const reload = scope.every(2, async () => {
    const register = await scope.get("acceptances");
    show(accepted, acceptedTable(register.accepted, withdraw));
    show(study, studyOf(register, runStudy, accept));
    show(history, historyTable(register.history));
  }, (error) => show(accepted, problem(error)));
  return () => {
    const { contingencies } = live.overview;
    const news = distinct(contingencies).filter((each) => each.needs_action && each.severity !== "unknown");
    const withTwins = (name) => contingencies.filter((each) => each.name === name || each.same_as === name).map((each) => each.name);
    const row = ({ name, severity, description, margin_pa: least, is_accepted: was }) => [name, badge(severity), [contingencyLink(name), was && ", worse than was accepted"], margin(least), mayAccept() && button("Accept as it stands…", () => accept(withTwins(name), "present", description))];
    show(present, news.length > 0 && panel("Not accepted at present", table(["Severity", "Contingency", "Margin#", ""], news.map(row))));
  };
}

/** One event that was accepted under two names at once, with the same figures, goes by one of them. */
function eventOf(own, accepted) {
  const first = live.overview.contingencies.find(({ name }) => name === own.name)?.same_as;
  const isAlike = (other) => other.name === first && other.at === own.at && String(extent(other)) === String(extent(own));
  return accepted.some(isAlike) ? first : own.name;
}

function acceptedTable(accepted, withdraw) {
  const events = Map.groupBy(accepted, (each) => eventOf(each, accepted));
  const rows = [...events].map(([name, names]) => [names.find((each) => each.name === name), names.map((each) => each.name)]).map(([each, names]) => [
    each.name,
    grey(each.severity),
    [contingencyLink(each.name), each.findings.length > 0 && h("small.line", each.findings.map(words).join(", "))],
    ...extent(each),
    [`${each.by}, ${day(each.at)}: ${each.reason}`, h("small.line", `Review by ${each.review_by}`), each.review && badge("warning", `Review: ${each.review}`)],
    mayAccept() && button("Withdraw…", () => withdraw(names)),
  ]);
  return [table(["Severity", "Risk", ...EXTENT, "Accepted by", ""], rows, "No risk has been accepted."), rows.length > 1 && mayAccept() && h("div.actions", button("Withdraw all…", () => withdraw(null)))];
}

function studyOf({ study }, run, accept) {
  const again = (label) => mayAccept() && button(label, run);
  if (!study) return [muted("The study screens every state in which the site normally runs, and finds each risk at its worst. It can take minutes."), h("div.actions", again("Run the study"))];
  if (!study.time) return h("p", h("progress", { value: study.progress, "aria-label": "The study" }), ` The study is running: ${percent(study.progress)}`);
  if (study.error) return [problem({ message: study.error }), h("div.actions", again("Run it again"))];
  const judged = distinct(study.risks).filter((risk) => risk.extent);
  const rows = distinct(study.risks).map((risk) => [
    risk.name,
    risk.extent ? grey(risk.extent.severity) : grey("unknown"),
    [prose(gist(risk.message)), h("small.line", `${risk.name}, at its worst: ${risk.state}`)],
    ...extent(risk.extent),
    risk.extent ? mayAccept() && button("Accept…", () => accept([risk.name], "study", risk.message)) : "Cannot be accepted",
  ]);
  const all = judged.length > 0 && mayAccept() && button(`Accept all ${judged.length}…`, () => accept(null, "study", `${count(judged.length, "risk")} of normal operation. They replace all earlier acceptances.`), { class: "primary" });
  return [h("div.actions", all, again("Run it again"), h("span.state", { key: "time" }, `Studied at ${dateTime(study.time)}`)), table(["Severity", "Risk", ...EXTENT, ""], rows, "The study found no risk.")];
}

function historyTable(acts) {
  const named = (verb, names) => names.length > 0 && h("div", `${verb} ${some(names.slice(0, 6), names.length)}`);
  const rows = acts.slice(0, 50).map((act, at) => [acts.length - at, h("time", dateTime(act.at)), act.by, [named("Accepted", act.accepted), named("Withdrew", act.withdrawn)], act.reason]);
  return table(["Time", "By", "What", "Reason"], rows, "Nothing has been entered.");
}
