// The sound for new alarms. It repeats until they are acknowledged, or it is silenced at this screen.

import { remembered } from "./dom.js";
import { RANK } from "./format.js";

const REPEAT_MS = 10_000;
const BEEP_S = 0.16;
// In hertz. The graver the alarm, the more beeps and the higher.
const TUNES = { critical: [988, 740, 988, 740], unknown: [587, 587, 440], warning: [523, 523] };

const wanted = remembered("sound");
let audio = null;
/** Severities by alarm: of all that are unacknowledged, and of those among them that still sound. */
let [known, sounding] = [new Map(), new Map()];
let playedAt = -Infinity;

const isOn = () => wanted.get() === "on";

/** "blocked" is for a browser that plays nothing until someone has touched the page. */
export const soundState = () => (!isOn() ? "off" : audio?.state === "running" ? "on" : "blocked");
export const isSounding = () => soundState() === "on" && sounding.size > 0;
export const silence = () => sounding.clear();

function wake() {
  if (!isOn()) return;
  audio ??= new AudioContext();
  return audio.resume();
}

export async function switchSound() {
  wanted.set(soundState() === "on" ? "off" : "on");
  await wake();
  // So that the volume can be checked.
  if (isOn()) play([523]);
}

function play(pitches) {
  pitches.forEach((frequency, at) => {
    const begins = audio.currentTime + 1.4 * BEEP_S * at;
    const [tone, volume] = [new OscillatorNode(audio, { type: "triangle", frequency }), new GainNode(audio, { gain: 0 })];
    volume.gain.setValueCurveAtTime([0, 0.5, 0.5, 0.5, 0.5, 0], begins, BEEP_S);
    tone.connect(volume).connect(audio.destination);
    tone.start(begins);
    tone.stop(begins + BEEP_S);
  });
}

/** Call it at every update, with the severity of each thing that awaits the operator. */
export function annunciate(calling) {
  const news = [...calling].filter(([id, severity]) => !known.has(id) || RANK[severity] > RANK[known.get(id)]);
  known = calling;
  sounding = new Map([...[...calling].filter(([id]) => sounding.has(id)), ...news]);
  if (!isSounding() || (!news.length && performance.now() - playedAt < REPEAT_MS)) return;
  playedAt = performance.now();
  play(TUNES[Object.keys(TUNES).find((severity) => [...sounding.values()].includes(severity)) ?? "warning"]);
}

for (const gesture of ["click", "keyup"]) addEventListener(gesture, wake);
wake();
