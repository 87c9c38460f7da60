// Keeps a live page current by asking for it again, and says so when that fails.

import { plot } from "./plot.js";

const PERIOD = 500, PATIENCE = 3000, PLOT_SECONDS = 300;
const main = document.querySelector("main");
const banner = document.getElementById("lost"), notice = document.getElementById("notice");
const series = new Map();
let heardAt = Date.now();

// Changes only what differs, so that the focus and a selection stay where they are.
function morph(old, fresh) {
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  if (old.matches(".plot") || (old.matches("[data-holds]") && document.getElementById("hold")?.checked)) return;
  const olds = [...old.childNodes], freshes = [...fresh.childNodes];
  freshes.forEach((child, index) => (olds[index] ? morph(olds[index], child) : old.append(child)));
  olds.slice(freshes.length).forEach((child) => child.remove());
}

function sample() {
  const now = Date.now() / 1000;
  for (const { dataset } of main.querySelectorAll("[data-series]")) {
    const points = (series.get(dataset.series) ?? []).filter(([at]) => at > now - PLOT_SECONDS && at <= now);
    if (points.length && now - points.at(-1)[0] > PATIENCE / 1000) points.push([now, null]);
    points.push([now, dataset.number ? Number(dataset.number) : null]);
    series.set(dataset.series, points);
  }
}

function draw() {
  const now = Date.now() / 1000;
  for (const svg of main.querySelectorAll("[data-series]")) {
    const points = (series.get(svg.dataset.series) ?? []).map(([at, value]) => [at - now, value]);
    plot(svg, points, Math.min(-30, points[0]?.[0] ?? 0), 0);
  }
  for (const svg of main.querySelectorAll("[data-points]")) {
    const points = JSON.parse(svg.dataset.points);
    plot(svg, points, points[0][0], points.at(-1)[0]);
  }
}

// Goes by the clock, so that a gateway that hangs, or a laptop that has slept, shows as one that is gone does.
function showContact() {
  const isLost = Math.abs(Date.now() - heardAt) > PATIENCE;
  if (isLost === !banner.hidden) return;
  document.body.classList.toggle("lost", isLost);
  banner.hidden = !isLost;
  if (!isLost) return;
  banner.textContent = `No contact with the gateway since ${new Date(heardAt).toLocaleString()}. Trying again.`;
  for (const element of main.querySelectorAll("[data-current]")) element.textContent = "—";
}

async function refresh() {
  const askedAt = Date.now();
  const response = await fetch(location.pathname, { signal: AbortSignal.timeout(PATIENCE) });
  if (response.status === 404) return location.reload(); // The instrument has left the mapping.
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main[data-live]");
  if (!fresh || Date.now() - askedAt > PATIENCE) return;
  morph(main, fresh);
  heardAt = Date.now();
  showContact();
  sample();
  draw();
}

async function keepCurrent() {
  await refresh().catch(() => {}); // The banner tells of it.
  setTimeout(keepCurrent, PERIOD);
}

async function copy(code) {
  getSelection().selectAllChildren(code);
  // Over plain HTTP, only localhost has the clipboard API.
  const done = navigator.clipboard
    ? await navigator.clipboard.writeText(code.textContent).then(() => true, () => false)
    : document.execCommand("copy");
  notice.textContent = done ? "Copied" : "Selected: press Ctrl+C to copy it";
  setTimeout(() => (notice.textContent = ""), 2500);
}

main.addEventListener("click", ({ target }) => {
  if (target.matches("[data-copy]")) copy(target.parentElement.querySelector("code"));
});
addEventListener("resize", draw);
sample();
draw();
if (main.matches("[data-live]")) {
  setInterval(showContact, PERIOD / 2);
  document.addEventListener("visibilitychange", showContact);
  setTimeout(keepCurrent, PERIOD);
}
