// The light and the dark theme. page.css holds the colours of both; the system chooses until the operator does.

import { remembered } from "./dom.js";

const chosen = remembered("theme");
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const resolved = new Map();

// Not asked of `prefersDark`: Chromium sends no event for a change that has been read already.
export const isDark = () => document.documentElement.dataset.theme === "dark";

function apply() {
  document.documentElement.dataset.theme = chosen.get() ?? (prefersDark.matches ? "dark" : "light");
  resolved.clear();
  dispatchEvent(new Event("themechange"));
}

export function switchTheme() {
  chosen.set(isDark() ? "light" : "dark");
  apply();
}

/** Canvases and plotly.js know no CSS variables. Given the name of one, such as "--ink", this gives its colour. */
export function colour(name) {
  if (!name.startsWith("--")) return name;
  if (!resolved.has(name)) {
    const probe = document.body.appendChild(document.createElement("i"));
    probe.style.color = `var(${name})`;
    resolved.set(name, getComputedStyle(probe).color);
    probe.remove();
  }
  return resolved.get(name);
}

export function onThemeChange(scope, redraw) {
  addEventListener("themechange", redraw);
  scope.atEnd(() => removeEventListener("themechange", redraw));
}

prefersDark.onchange = apply;
apply();
