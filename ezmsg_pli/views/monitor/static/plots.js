// The four plots. Orange and blue stay apart in every kind of colour blindness.
const BEFORE = "#e69f00";
const AFTER = "#0072b2";
const ALERT = "#b34700";
const SOFT = "#566270";
const GRID = "#e6eaee";
const LANE = 0.47; // a trace's reach, where lanes are 1 apart
const LABEL_LETTERS = 14;
const CONFIG = { displayModeBar: false, responsive: true };

// Plotly reads a few HTML tags in any text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const short = (text) =>
  plain(text.length > LABEL_LETTERS ? `${text.slice(0, LABEL_LETTERS - 1)}…` : text);
const marked = (text, flagged) =>
  flagged ? `<span style="color:${ALERT}"><b>▲ ${short(text)}</b></span>` : short(text);

function floats(base64) {
  const letters = atob(base64);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

function axis(title, more = {}) {
  return {
    title: { text: title, standoff: 6, font: { size: 13 } },
    gridcolor: GRID, linecolor: SOFT, showline: true, zeroline: false, ticks: "outside", ticklen: 3,
    fixedrange: true, ...more,
  };
}

function layout(more) {
  return {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2530" },
    margin: { l: 64, r: 12, t: 22, b: 42 },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", itemclick: false },
    hovermode: false, showlegend: true, ...more,
  };
}

const note = (text, more = {}) => ({
  text, xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false, font: { color: SOFT }, ...more,
});

function drawNote(plot, text) {
  const hidden = () => ({ visible: false, fixedrange: true });
  const empty = layout({ xaxis: hidden(), yaxis: hidden(), annotations: [note(text)] });
  return Plotly.react(plot, [], empty, CONFIG);
}

// Each lane keeps its scale until the signal has clearly outgrown it or shrunk.
const scales = new Map();
function steadyScale(lane) {
  const key = `${lane.index} ${lane.label} ${lane.unit}`;
  const old = scales.get(key);
  if (old && lane.reach <= 1.2 * old && lane.reach > 0.3 * old) return old;
  const decade = 10 ** Math.floor(Math.log10(lane.reach || 1));
  scales.set(key, decade * [1, 2, 3, 5, 10].find((step) => step * decade >= lane.reach));
  return scales.get(key);
}

function scaleText(scale, unit) {
  if (unit === "µV" && scale >= 1000) return scaleText(scale / 1000, "mV");
  return `±${Number(scale.toPrecision(1))} ${plain(unit)}`;
}

export function drawTraces(plot, frame, flagged) {
  const sides = [["raw", "Raw", BEFORE], ["cleaned", "Cleaned", AFTER]].filter(([key]) => frame[key]);
  const reach = frame.lanes.map(steadyScale);
  const ticktext = frame.lanes.map((lane, row) => {
    const scale = `<span style="font-size:11px;color:${SOFT}">${scaleText(reach[row], lane.unit)}</span>`;
    return `${marked(lane.label, flagged.includes(lane.index))}<br>${scale}`;
  });
  const look = layout({
    showlegend: false, annotations: [], margin: { l: 80, r: 12, t: 28, b: 42 },
    yaxis: axis("", {
      range: [0.5 - frame.lanes.length, 0.5], tickvals: reach.map((_, row) => -row), ticktext,
      showgrid: false, automargin: true,
    }),
  });
  const width = 0.5 - 14 / (plot.clientWidth - 90); // leaves room for two tick labels
  const data = sides.flatMap(([key, title, color], side) => {
    const domain = sides.length === 1 ? [0, 1] : [side * (1 - width), side * (1 - width) + width];
    const suffix = side ? "2" : "";
    look[`xaxis${suffix}`] = axis("Time (s)", { domain, range: [-frame.seconds, 0], tickangle: 0 });
    const above = { x: (domain[0] + domain[1]) / 2, xanchor: "center", y: 1, yanchor: "bottom" };
    look.annotations.push(note(`<b>${title}</b>`, { ...above, font: { size: 13 } }));
    const { step_s: step, rows } = frame[key];
    return rows.map((row, lane) => {
      const y = floats(row).map((v) => LANE * Math.max(-1, Math.min(1, v / reach[lane])) - lane);
      return {
        y, x0: -step * y.length, dx: step, xaxis: `x${suffix}`, mode: "lines",
        line: { color, width: 1, simplify: false },
      };
    });
  });
  return Plotly.react(plot, data, look, { ...CONFIG, staticPlot: true });
}

export async function drawHum(plot, state, shown, onPick) {
  const { labels, flagged, hum } = state;
  if (!hum) return drawNote(plot, "No hum to show");
  const count = labels.length;
  const room = Math.max(1, Math.floor((plot.clientWidth - 80) / 18));
  const every = Math.ceil(count / room);
  const named = flagged.slice(0, room);
  const clear = (i) => named.every((other) => Math.abs(other - i) >= every);
  const apart = named.filter((i, n) => !named.slice(0, n).some((o) => Math.abs(o - i) < every));
  const ticks = [...labels.keys()].filter((i) => apart.includes(i) || (i % every === 0 && clear(i)));
  const size = count > 64 ? 5 : 9;
  const dots = ([name, color, shape]) => ({
    name, y: hum[name].size, mode: "markers",
    marker: { color, size, symbol: hum[name].visible.map((seen) => (seen ? shape : `${shape}-open`)) },
    text: labels.map((label, i) => `${plain(label)}: ${hum[name].visible[i] ? "" : "under "}`),
    hovertemplate: `%{text}%{y:.3~g} ${plain(hum.unit)}<extra>${name}</extra>`,
  });
  const sides = [["before", BEFORE, "circle"], ["after", AFTER, "square"]];
  const data = sides.filter(([name]) => hum[name]).map(dots);
  const band = (i) => ({
    type: "rect", x0: i - 0.5, x1: i + 0.5, yref: "paper", y0: 0, y1: 1,
    fillcolor: "#e3e9ef", line: { width: 0 }, layer: "below",
  });
  const look = layout({
    margin: { l: 64, r: 12, t: 22, b: 26 },
    hovermode: "x", shapes: shown.length < count ? shown.map(band) : [],
    xaxis: axis("", {
      range: [-0.6 - count / 100, count - 0.4 + count / 100], tickvals: ticks, showgrid: false,
      ticktext: ticks.map((i) => marked(labels[i], flagged.includes(i))), automargin: true,
    }),
    yaxis: axis(`Amplitude (${plain(hum.unit)})`, {
      type: "log", range: hum.decades, dtick: 1, tickformat: "~g",
    }),
  });
  await Plotly.react(plot, data, look, CONFIG);
  plot.removeAllListeners("plotly_click");
  plot.on("plotly_click", (event) => onPick(event.points[0].pointIndex));
}

export function drawSpectrum(plot, { spectrum }) {
  if (!spectrum) return drawNote(plot, "Nothing to measure yet");
  const data = [["before", BEFORE, 1.3], ["after", AFTER, 1.4]]
    .filter(([name]) => spectrum[name])
    .map(([name, color, width]) => ({
      name, y: floats(spectrum[name].db), dx: spectrum[name].step_hz, mode: "lines", line: { color, width },
    }));
  const look = layout({
    xaxis: axis("Frequency (Hz)", { range: [0, spectrum.top_hz] }),
    yaxis: axis(plain(spectrum.label), { range: spectrum.range_db, nticks: 6 }),
  });
  return Plotly.react(plot, data, look, CONFIG);
}

export function drawFrequency(plot, { frequency }) {
  const known = frequency.hz.filter((hz) => hz !== null);
  if (!known.length) return drawNote(plot, "No mains line to follow");
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const pad = Math.max(0.02, 0.15 * (high - low));
  const line = {
    x: frequency.time_s, y: frequency.hz, mode: known.length > 30 ? "lines" : "lines+markers",
    line: { color: AFTER, width: 1.5 }, marker: { size: 4 },
  };
  const look = layout({
    showlegend: false, margin: { l: 64, r: 12, t: 8, b: 42 },
    xaxis: axis("Time since the start (s)"),
    yaxis: axis("Frequency (Hz)", { range: [low - pad, high + pad], tickformat: ".2f", nticks: 5 }),
  });
  return Plotly.react(plot, [line], look, CONFIG);
}
