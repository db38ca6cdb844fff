// The page's knowledge of the service, and the watch on whether that knowledge is still fresh.

import { pause, request } from "./api.js";

const ANSWER_WITHIN_MS = 3000;
const FRESH_FOR_MS = 4500;
const FROZEN_AFTER_MS = 15_000;

/** `lost` says why nothing that the page holds can be trusted, and is null while all is well. */
export const live = { site: null, session: null, overview: null, lost: "Connecting to the service." };
export const mayOperate = () => ["operator", "engineer"].includes(live.session?.role);
export const mayAccept = () => live.session?.role === "engineer" || live.session?.needs_sign_in === false;
export const mustSignIn = () => live.session?.role === null;

let changed = () => {};
let heardAt = 0;
let advancedAt = 0;
let asked = 0;
let answered = 0;

function lose(reason) {
  live.lost = reason;
  changed();
}

export async function refresh() {
  const turn = ++asked;
  const get = (path) => request("GET", path, { patience: ANSWER_WITHIN_MS });
  try {
    if (live.lost) live.session = await get("session");
    if (!live.session.role) return lose("Sign in to see the state of the system.");
    const overview = await get("overview");
    if (overview.revision !== live.site?.revision) [live.session, live.site] = [await get("session"), await get("site")];
    if (turn < answered) return;
    [answered, heardAt] = [turn, Date.now()];
    if (overview.time !== live.overview?.time) advancedAt = performance.now();
    live.overview = overview;
    live.lost = performance.now() - advancedAt > FROZEN_AFTER_MS ? "The service answers, but has stopped updating." : null;
  } catch (error) {
    if (turn < answered) return;
    live.lost = error.message;
  }
  changed();
}

export async function follow(listener) {
  changed = listener;
  // A tablet that wakes from sleep must not show what it knew before.
  const check = () => !live.lost && Math.abs(Date.now() - heardAt) > FRESH_FOR_MS && lose("The service does not answer.");
  setInterval(check, 250);
  document.addEventListener("visibilitychange", () => {
    check();
    if (!document.hidden) refresh();
  });
  for (;;) {
    await refresh().catch(reportError);
    await pause(1);
  }
}
