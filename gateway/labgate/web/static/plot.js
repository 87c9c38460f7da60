// A line plot in an <svg>. A point is [seconds, value], and a null value is a gap.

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

export function plot(svg, points, start, end) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  const values = points.map(([, value]) => value).filter((value) => value !== null);
  if (!values.length) {
    add(svg, "text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, "No values");
    return;
  }
  const low = Math.min(...values), high = Math.max(...values);
  const margin = high - low > Math.abs(high) * 1e-12 ? 0 : Math.abs(high) / 100 || 1;
  const levels = ticks(low - margin, high + margin, 4);
  const left = 12 + 7 * Math.max(...levels.map(({ text }) => text.length));
  const right = width - 18, top = 8, bottom = height - 22, span = end - start || 1;
  const x = (seconds) => left + ((seconds - start) / span) * (right - left);
  const y = (value) => bottom - ((value - levels[0].at) / (levels.at(-1).at - levels[0].at)) * (bottom - top);

  for (const { at, text } of levels) {
    add(svg, "line", { x1: left, x2: right, y1: y(at), y2: y(at) });
    add(svg, "text", { x: left - 8, y: y(at) + 4, "text-anchor": "end" }, text);
  }
  const [size, unit] = span > 3 * 3600 ? [3600, "h"] : span > 180 ? [60, "min"] : [1, "s"];
  for (const { at, text } of ticks(start / size, (start + span) / size, Math.max(2, width / 110))) {
    const place = x(at * size);
    if (place > left - 1 && place < right + 1) {
      add(svg, "text", { x: place, y: height - 4, "text-anchor": "middle" }, `${text} ${unit}`);
    }
  }
  const steps = points.map(([seconds, value], index) => {
    if (value === null) return "";
    const place = `${x(seconds).toFixed(1)} ${y(value).toFixed(1)}`;
    return index && points[index - 1][1] !== null ? `L${place}` : `M${place}h0`;
  });
  add(svg, "path", { d: steps.join("") });
}
