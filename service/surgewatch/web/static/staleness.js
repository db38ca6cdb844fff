// Whether an answer that was worked out on request still holds for the plant.

import { badge, h, show } from "./dom.js";
import { live } from "./live.js";

const SAME_MARGIN_PA = 25_000;

/** Once risks are accepted the status is always the same, so it alone cannot tell that the plant has changed. */
export function plantState() {
  const { status, urgency, running_pumps: pumps, contingencies } = live.overview;
  return { whole: JSON.stringify([status, urgency, pumps]), margins: new Map(contingencies.map(({ name, margin_pa: least }) => [name, least])) };
}

export function hasChanged(before) {
  const { whole, margins } = plantState();
  const hasMoved = ([name, least]) => !before.margins.has(name) || Math.abs(least - before.margins.get(name)) > SAME_MARGIN_PA;
  return whole !== before.whole || margins.size !== before.margins.size || [...margins].some(hasMoved);
}

/** Shows the result of a search for advice, until `update` finds that the plant has changed since it began. */
export class AdviceOnDemand {
  element = h("div", { "aria-live": "polite" });
  #state = null;

  constructor(scope) {
    this.scope = scope;
  }

  async ask(query, draw) {
    this.#state = null;
    show(this.element, h("p.muted", "Searching…"));
    const [state, found] = [plantState(), await this.scope.get("advice", query).finally(() => show(this.element))];
    this.#state = state;
    show(this.element, draw(found));
    this.update();
  }

  update() {
    if (this.#state && hasChanged(this.#state)) show(this.element, h("p", badge("unknown", "Out of date"), " The plant has changed since. Ask again."));
  }
}
