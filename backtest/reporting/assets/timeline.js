"use strict";
const DAY_MS = 86400000;
const MOST_BUCKETS = 1500;
const PANEL_PX = 110;
const toText = (ms) => new Date(ms).toISOString().slice(0, 19).replace("T", " ");
const toMs = (text) => Date.parse(text.replace(" ", "T") + "0000-01-01T00:00:00".slice(text.length) + "Z");

async function unpack({ packed, offset, decimals }) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / 4;
  return new Float64Array(count).map((_, row) => {
    let level = 0;
    for (let plane = 3; plane >= 0; plane--) level = level * 256 + planes[plane * count + row];
    return level ? (level + offset) / 10 ** decimals : NaN;
  });
}

// Every row if they fit the screen; else each bucket's lowest and highest, so no spike is lost.
function rowsToDraw(values, first, end) {
  const size = Math.ceil((end - first) / MOST_BUCKETS);
  const rows = [];
  for (let start = first; start < end; start += size) {
    let [low, high] = [start, start];
    for (let row = start; row < Math.min(start + size, end); row++) {
      if (values[row] < values[low] || Number.isNaN(values[low])) low = row;
      if (values[row] > values[high] || Number.isNaN(values[high])) high = row;
    }
    rows.push(...new Set([Math.min(low, high), Math.max(low, high)]));
  }
  return rows;
}

function addControls(plot, view, show, [startMs, endMs]) {
  const bar = Object.assign(document.createElement("div"), { className: "controls" });
  const add = (tag, properties) => bar.appendChild(Object.assign(document.createElement(tag), properties));
  const move = (spans) => show(view.from + spans * view.span, view.span);
  add("button", { textContent: "\u2039", ariaLabel: "Earlier", onclick: () => move(-1) });
  const picker = add("input", {
    type: "date",
    ariaLabel: "First day shown",
    min: toText(startMs).slice(0, 10),
    max: toText(endMs - 1).slice(0, 10),
    onchange: () => picker.value && picker.validity.valid && show(toMs(picker.value), view.span),
  });
  add("button", { textContent: "\u203a", ariaLabel: "Later", onclick: () => move(1) });
  for (const [textContent, days] of Object.entries({ Day: 1, Week: 7, Month: 31, All: Infinity })) {
    add("button", { textContent, onclick: () => show(view.from - (view.from % DAY_MS), days * DAY_MS) });
  }
  plot.before(bar);
  return picker;
}

// Plotly's legends cover the panel above once they wrap, so each panel has a key of our own.
function addKeys(plot, data, redraw) {
  const keys = new Map();
  for (const trace of data) {
    const axis = trace.yaxis.replace("y", "yaxis");
    if (!keys.has(axis)) keys.set(axis, Object.assign(document.createElement("div"), { className: "key" }));
    const name = new DOMParser().parseFromString(trace.name, "text/html").body.textContent;
    const entry = Object.assign(document.createElement("span"), { textContent: name, role: "button", tabIndex: 0 });
    entry.style.setProperty("--line", `2px ${trace.line.dash === "solid" ? "solid" : "dotted"} ${trace.line.color}`);
    entry.ariaPressed = trace.visible;
    entry.onclick = () => {
      entry.ariaPressed = trace.visible = !trace.visible;
      redraw();
    };
    entry.onkeydown = (event) => event.key === "Enter" && entry.click();
    keys.get(axis).append(entry);
  }
  return keys;
}

// Each panel stands below its key, which is as high as its names need at this width.
function stackPanels(plot, keys, layout) {
  plot.append(...keys.values());
  const panelsPx = [...keys.values()].reduce((sum, key) => sum + key.offsetHeight + PANEL_PX, 0);
  let topPx = 0;
  for (const [axis, key] of keys) {
    key.style.top = `${topPx}px`;
    topPx += key.offsetHeight + PANEL_PX;
    layout[axis].domain = [1 - topPx / panelsPx, 1 - (topPx - PANEL_PX) / panelsPx];
  }
  Object.assign(layout, { width: plot.clientWidth, height: panelsPx + layout.margin.b });
  plot.style.height = `${layout.height}px`;
}

async function drawTimeline(plot, { data, timeline }, layout, config) {
  const columns = await Promise.all(timeline.series.map(unpack));
  const count = columns[0].length;
  const timesMs = new Float64Array(count + 1).map((_, row) => 1000 * row * timeline.step_s);
  timeline.shifts.forEach(([first, shiftS], index) => {
    const end = timeline.shifts[index + 1]?.[0] ?? count + 1;
    for (let row = first; row < end; row++) timesMs[row] += 1000 * shiftS;
  });
  const [startMs, endMs] = [timesMs[0], timesMs[count]];
  const view = {};
  const picker = addControls(plot, view, show, [startMs, endMs]);
  plot.redraw = () => show(view.from, view.span);
  const keys = addKeys(plot, data, plot.redraw);

  function show(fromMs, spanMs) {
    view.span = Math.min(spanMs, endMs - startMs);
    view.from = Math.max(startMs, Math.min(fromMs, endMs - view.span));
    picker.value = toText(view.from).slice(0, 10);
    const first = Math.max(timesMs.findIndex((ms) => ms >= view.from) - 1, 0);
    const end = Math.min(timesMs.findLastIndex((ms) => ms <= view.from + view.span) + 1, count);
    data.forEach((trace, index) => {
      const [values, { lag }] = [columns[index], timeline.series[index]];
      const rows = rowsToDraw(values, first, end);
      trace.x = [...rows.map((row) => timesMs[row + lag]), timesMs[end]].map(toText);
      trace.y = [...rows, end - 1].map((row) => (Number.isNaN(values[row]) ? null : values[row]));
    });
    layout.xaxis = { ...layout.xaxis, autorange: false, range: [view.from, view.from + view.span].map(toText) };
    stackPanels(plot, keys, layout);
    return Plotly.react(plot, data, layout, { ...config, doubleClick: "autosize", displayModeBar: false });
  }

  const [fromS, toS] = timeline.view_s;
  await show(1000 * fromS, 1000 * (toS - fromS));
  plot.on("plotly_relayout", (change) => {
    if (change["xaxis.autorange"]) return show(startMs, Infinity);
    if (!Object.keys(change).some((key) => key.startsWith("xaxis.range"))) return;
    const [fromMs, untilMs] = plot.layout.xaxis.range.map(toMs);
    show(fromMs, untilMs - fromMs);
  });
}
