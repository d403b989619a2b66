// Asks the server for the newest picture, draws it, and only then asks again. A slow page
// therefore gets fewer pictures, and nothing queues up anywhere.
import { drawFrequency, drawHum, drawSpectrum, drawTraces } from "./plots.js";

const PAGE = 8; // channels drawn at once
const TRACES_MS = 100;
const STATE_MS = 1000;
const REST = 2; // after drawing, idle this many times as long: the graph needs the processor

const element = (id) => document.getElementById(id);
const view = { first: 0, worst: null, paused: false, state: null, stateDue: 0 };

function shownChannels() {
  const count = view.state?.labels.length ?? 0;
  const page = Array.from({ length: PAGE }, (_, i) => view.first + i);
  return (view.worst ?? page).filter((channel) => channel < count);
}

function show(first, worst = null) {
  Object.assign(view, { first, worst, stateDue: 0 });
  pause(false);
}

function pause(paused) {
  view.paused = paused;
  element("pause").textContent = paused ? "Resume" : "Pause";
}

function tagged(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Only on a change, or a screen reader would read the verdicts out every second.
function fill(id, children) {
  const wanted = children.map((child) => child.textContent).join("");
  if (element(id).textContent !== wanted) element(id).replaceChildren(...children);
}

function showWords(state) {
  element("name").textContent = state.name;
  const facts = state.facts.map(([name, value]) => {
    const pair = document.createElement("div");
    pair.append(tagged("dt", name), tagged("dd", value));
    return pair;
  });
  fill("facts", facts);
  const warnings = state.warnings.map((text) => tagged("li", text, "warning"));
  fill("verdicts", [...warnings, tagged("li", state.verdict)]);
}

function showPager(count, shown) {
  element("pager").hidden = count <= PAGE;
  const range = `${view.first + 1}–${view.first + shown.length}`;
  element("shown").textContent = `${view.worst ? `worst ${shown.length}` : range} of ${count}`;
  element("previous").disabled = !view.worst && view.first === 0;
  element("next").disabled = !view.worst && view.first + PAGE >= count;
}

async function get(path, query) {
  const answer = await fetch(`${path}?${new URLSearchParams(query)}`);
  if (!answer.ok) throw new Error(await answer.text());
  return answer.json();
}

async function refreshState() {
  view.stateDue = performance.now() + STATE_MS;
  const state = await get("state", { channels: shownChannels() });
  const count = state.labels.length;
  if (count !== view.state?.labels.length) show(0); // another stream
  view.state = state;
  showWords(state);
  document.querySelector("main").hidden = !count;
  if (!count || view.paused) return;
  const shown = shownChannels();
  showPager(count, shown);
  element("spectrum-of").textContent = shown.length > 1 ? "mean of the channels shown" : "";
  await drawHum(element("hum"), state, shown, (channel) => show(channel - (channel % PAGE)));
  await drawSpectrum(element("spectrum"), state);
  await drawFrequency(element("frequency"), state);
}

async function refreshTraces() {
  const channels = shownChannels();
  if (!channels.length || view.paused) return;
  const frame = await get("traces", { channels, seconds: element("seconds").value });
  await drawTraces(element("traces"), frame, view.state.flagged);
}

async function refresh() {
  const began = performance.now();
  let wait = STATE_MS;
  try {
    if (!document.hidden) {
      if (began >= view.stateDue) await refreshState();
      await refreshTraces();
      document.querySelector("main").classList.remove("stale");
      const took = performance.now() - began;
      wait = Math.min(Math.max(TRACES_MS - took, REST * took), STATE_MS);
    }
  } catch (error) {
    console.error(error);
    view.stateDue = 0;
    document.querySelector("main").classList.add("stale");
    fill("facts", []);
    fill("verdicts", [tagged("li", "Not live: the graph has ended or doesn't answer.", "warning")]);
  }
  setTimeout(refresh, wait);
}

element("previous").onclick = () => show(view.worst ? view.first : view.first - PAGE);
element("next").onclick = () => show(view.worst ? view.first : view.first + PAGE);
element("worst").onclick = () => show(view.first, view.state.worst.slice(0, PAGE));
element("pause").onclick = () => pause(!view.paused);
refresh();
