// Whether each pump and valve may be operated now and how fast, and the envelope to stay within.

import { restart, tryIt } from "../advice.js";
import { badge, button, h, muted, panel, problem, prose, show, table } from "../dom.js";
import { Envelopes } from "../envelope.js";
import { called, figures, words } from "../format.js";
import { live } from "../live.js";

export const title = "Operate";

// A model with more valves has many that nobody operates, and only those with an answer are listed.
const MOST_AWAITED = 12;
const DIRECT_ON_LINE_S = 1;
// Nothing here calls for action, so only the shapes differ, and not the colours.
const ANSWERS = { yes: ["ok", "Yes"], slowly: ["warning.grey", "Only slowly"], accepted: ["accepted", "At an accepted risk"], no: ["critical.grey", "No"], unknown: ["unknown.grey", "Unknown"] };

export function open(root, parameters, scope) {
  const [restarts, list, note, envelopes] = [h("div"), h("div"), h("div"), new Envelopes(scope)];
  root.append(
    restarts,
    panel("May it be operated now?", muted("Each answer is for that operation alone, from the present state."), list),
    panel("Operating envelopes", note, envelopes.element),
  );
  const unfolded = new Set();
  scope.poll(2, "guidance", {}, function draw(guidance, error) {
    // In a city nearly every operation has an accepted risk, and their stories would bury the few that are not allowed.
    const why = ({ element, allowed, message }) => (allowed !== "accepted" || unfolded.has(element) ? prose(message) : ["No worse than was accepted. ", button("More", () => [unfolded.add(element), draw(guidance)], { class: "link" })]);
    show(restarts, guidance?.restarts.length > 0 && panel("Restart", guidance.restarts.map(restart)));
    show(list, error ? problem(error) : operations(guidance?.operability ?? [], why));
    show(note, !guidance?.envelopes.length && muted(live.site.pumps.length ? "None has been worked out for the present state yet." : "The model has no pump."));
    return envelopes.draw(guidance?.envelopes ?? []);
  });
}

/** Each pump and valve keeps its row while its answer is being worked out. */
function operations(found, why) {
  const answers = new Map(found.map((answer) => [answer.element, answer]));
  const { pumps, valves } = live.site;
  const rows = [...new Set([...pumps, ...(Object.keys(valves).length <= MOST_AWAITED ? Object.keys(valves) : []), ...answers.keys()])].map((element) => {
    if (!answers.has(element)) return [element, h("strong", called(element)), badge(...ANSWERS.unknown), "", "It has not been worked out for the present state yet.", ""];
    const { operation, allowed, duration_s: seconds, what_if: body } = answers.get(element);
    const question = `${words(operation)} ${called(element)}`;
    const isRamp = seconds > (allowed === "slowly" ? 0 : DIRECT_ON_LINE_S);
    const pace = seconds == null || allowed === "no" ? "" : isRamp ? `${figures(seconds)} s or more` : "At once";
    return [element, h(question.length > 16 ? "strong" : "strong.whole", question), badge(...ANSWERS[allowed]), pace, why(answers.get(element)), tryIt(body, isRamp ? `${question} in ${figures(seconds)} s` : question)];
  });
  return table(["Operation", "Allowed", "How fast#", "Why", ""], rows, "The model has no pump or valve to operate.");
}
