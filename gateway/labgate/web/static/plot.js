// Line plots in <svg> elements. A point is [seconds, value], and a null value is a gap.

const CLOCK_STEPS = [60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800, 432000, 864000];
const plots = new WeakMap();
let lastLoad = Promise.resolve();

function add(svg, tag, attributes, text = "") {
  const element = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  svg.append(element);
}

// Round numbers, from one at or below `low` to one at or above `high`.
function ticks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const decimals = Math.min(20, Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));
  const first = Math.floor(low / step + 1e-9);
  return Array.from({ length: Math.max(2, Math.ceil(high / step - 1e-9) - first + 1) }, (_, index) => {
    const at = (first + index) * step;
    return { at, text: at.toFixed(decimals) };
  });
}

// Times of day, or dates, in the gateway's zone.
function clockTicks(start, end, zone, count) {
  const step = CLOCK_STEPS.find((each) => (end - start) / each <= count) ?? CLOCK_STEPS.at(-1);
  const form = step < 86400 ? { hour: "2-digit", minute: "2-digit", hourCycle: "h23" } : { day: "numeric", month: "short" };
  const first = Math.ceil((start + zone) / step);
  return Array.from({ length: Math.floor((end + zone) / step) - first + 1 }, (_, index) => {
    const local = (first + index) * step;
    return { at: local - zone, text: new Date(local * 1000).toLocaleString("en-GB", { ...form, timeZone: "UTC" }) };
  });
}

function elapsedTicks(start, end, count) {
  const [size, unit] = end - start > 3 * 3600 ? [3600, "h"] : end - start > 180 ? [60, "min"] : [1, "s"];
  return ticks(start / size, end / size, count).map(({ at, text }) => ({ at: at * size, text: `${text} ${unit}` }));
}

// The history records only changes, so there each value holds until the next point.
function line(points, x, y, holds) {
  const steps = points.map(([seconds, value], index) => {
    const follows = index && points[index - 1][1] !== null, across = x(seconds).toFixed(1);
    if (value === null) return follows && holds ? `H${across}` : "";
    const up = y(value).toFixed(1);
    return !follows ? `M${across} ${up}h0` : holds ? `H${across}V${up}` : `L${across} ${up}`;
  });
  return steps.join("");
}

function draw(svg) {
  const { points, start, end, zone, limits = [], states = [], is_whole: isWhole = true } = plots.get(svg).data;
  const { width, height } = svg.getBoundingClientRect();
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const shown = points.slice(Math.max(points.findIndex(([at]) => at >= start) - 1, 0));
  const values = shown.map(([, value]) => value).filter((value) => value !== null);
  const middle = { x: width / 2, y: height / 2, "text-anchor": "middle" };
  if (!values.length) return add(svg, "text", middle, isWhole ? "No values in this time" : "Loading…");
  const low = Math.min(...values, ...limits), high = Math.max(...values, ...limits);
  const margin = high - low > Math.abs(high) * 1e-12 ? 0 : Math.abs(high) / 100 || 1;
  const named = states.map((text, at) => ({ at, text: text.slice(0, 16) }));
  const levels = named.length > 1 && named.length <= 12 ? named : ticks(low - margin, high + margin, 4);
  if (named.length > 12) for (const level of levels) level.text = named[level.at]?.text ?? "";
  const left = 12 + 7 * Math.max(...levels.map(({ text }) => text.length));
  const right = width - 18, top = 14, bottom = height - 22, span = end - start || 1;
  const x = (seconds) => left + (Math.max(seconds - start, 0) / span) * (right - left);
  const y = (value) => bottom - ((value - levels[0].at) / (levels.at(-1).at - levels[0].at)) * (bottom - top);

  for (const { at, text } of levels) {
    add(svg, "line", { x1: left, x2: right, y1: y(at), y2: y(at) });
    add(svg, "text", { x: left - 8, y: y(at) + 4, "text-anchor": "end" }, text);
  }
  const count = Math.max(2, width / 100);
  for (const { at, text } of zone === undefined ? elapsedTicks(start, start + span, count) : clockTicks(start, end, zone, count)) {
    if (at >= start && at <= start + span) add(svg, "text", { x: x(at), y: height - 4, "text-anchor": "middle" }, text);
  }
  for (const limit of limits) {
    add(svg, "line", { class: "limit", x1: left, x2: right, y1: y(limit), y2: y(limit) });
    add(svg, "text", { class: "limit", x: left + 4, y: y(limit) - 4 }, `limit ${limit}`);
  }
  add(svg, "path", { d: line(shown, x, y, zone !== undefined) });
  if (!isWhole) add(svg, "text", middle, "Loading older values…");
}

async function load(svg, plot) {
  try {
    const headers = { "Labgate-Refresh": "none" };
    const response = await fetch(svg.dataset.history, { headers, signal: AbortSignal.timeout(20000) });
    plot.data = await response.json();
    draw(svg);
  } catch {
    // The page's banner tells of a gateway that does not answer.
  }
  const { start = 0, end = 0, is_whole: isWhole = true } = plot.data ?? {};
  plot.due = Date.now() + (isWhole ? Math.min(Math.max(end - start, 1000), 60000) : 0);
}

const sizes = new ResizeObserver((changes) => changes.forEach(({ target }) => plots.get(target).data && draw(target)));

// Draws those that are new, and renews those that are due.
export function drawPlots() {
  for (const svg of document.querySelectorAll(".plot")) {
    if (!plots.has(svg)) {
      const points = JSON.parse(svg.dataset.points ?? "null");
      plots.set(svg, points ? { data: { points, start: points[0][0], end: points.at(-1)[0] }, due: Infinity } : { due: 0 });
      sizes.observe(svg);
    }
    const plot = plots.get(svg);
    if (Date.now() < plot.due || document.hidden) continue;
    plot.due = Infinity;
    // One at a time: a browser has six connections to the gateway, and a Stop must find one free.
    lastLoad = lastLoad.then(() => load(svg, plot));
  }
}
