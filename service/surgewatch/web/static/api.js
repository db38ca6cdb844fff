// Requests to the service. Addresses are relative, so the page also works under a proxy's path.

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

const PATIENCE_MS = 130_000;
const POLL_PATIENCE_MS = 8000;

export const url = (path, query) => `api/v1/${path}${query ? `?${new URLSearchParams(query)}` : ""}`;

export async function request(method, path, { query, body, signal, patience = PATIENCE_MS } = {}) {
  const signals = AbortSignal.any([AbortSignal.timeout(patience), signal].filter(Boolean));
  let response, answer;
  try {
    response = await fetch(url(path, query), { method, body: body && JSON.stringify(body), signal: signals });
    answer = await response.json();
  } catch (error) {
    throw signal?.aborted ? signal.reason : new Refusal("The service does not answer.", 0);
  }
  if (!response.ok) throw new Refusal(answer.detail, response.status);
  return answer;
}

export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

/** A view's requests and timers, all of which end when the operator leaves it. */
export class Scope {
  #controller = new AbortController();
  #cleanups = [];
  #polled = [];

  get = (path, query) => request("GET", path, { query, signal: this.#controller.signal });
  post = (path, body) => request("POST", path, { body, signal: this.#controller.signal });
  atEnd = (cleanup) => this.#cleanups.push(cleanup);

  /** Runs `load` now and again, one at a time. Returns a function that runs it at once. */
  every(seconds, load, failed) {
    let wake = () => {};
    let asked = false;
    (async () => {
      while (!this.#controller.signal.aborted) {
        asked = false;
        let wait = seconds;
        try {
          await load();
        } catch (error) {
          if (error instanceof Refusal) failed(error);
          else if (error.name !== "AbortError") reportError(error);
          wait = Math.min(Math.max(seconds, 3), 5);
        }
        if (!asked) await Promise.race([pause(wait), new Promise((resolve) => (wake = resolve))]);
      }
    })();
    return () => {
      asked = true;
      wake();
    };
  }

  /** For present values. `draw` gets null, and any error, as soon as the last answer may be out of date. */
  poll(seconds, path, query, draw) {
    const load = async () => draw(await request("GET", path, { query, signal: this.#controller.signal, patience: POLL_PATIENCE_MS }));
    draw(null);
    this.#polled.push({ draw, reload: this.every(seconds, load, (error) => draw(null, error)) });
  }

  /** After a time without the service. */
  pollAfresh() {
    for (const { draw, reload } of this.#polled) {
      draw(null);
      reload();
    }
  }

  end() {
    this.#controller.abort();
    this.#cleanups.forEach((cleanup) => cleanup());
  }
}
