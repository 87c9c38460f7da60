// Keeps a page current by asking for it again, and says so when that fails.

import { sendCommands } from "./commands.js";
import { morph } from "./morph.js";
import { drawPlots } from "./plot.js";

const PERIOD = 500, PATIENCE = 3000;
const main = document.querySelector("main");
const banner = document.getElementById("lost"), notice = document.getElementById("notice");
const isLive = main.matches("[data-live]");
const address = isLive ? location.href : `/frame${document.getElementById("standing") ? "?attention" : ""}`;
let heardAt = Date.now(), asked = 0, shown = 0;

// Goes by the clock, so that a gateway that hangs, or a laptop that has slept, shows as one that is gone does.
function showContact() {
  const isLost = Math.abs(Date.now() - heardAt) > PATIENCE;
  if (isLost === !banner.hidden) return;
  document.body.classList.toggle("lost", isLost && isLive);
  banner.hidden = !isLost;
  if (!isLost) return;
  banner.textContent = `No contact with the gateway since ${new Date(heardAt).toLocaleString()}. Trying again.`;
  for (const element of document.querySelectorAll("[data-current]")) element.textContent = element.matches(".mark") ? "" : "—";
}

async function refresh() {
  const askedAt = Date.now(), number = ++asked;
  const headers = { "Labgate-Refresh": main.dataset.version || "none" };
  const response = await fetch(address, { headers, signal: AbortSignal.timeout(PATIENCE) });
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  const { user = document.body.dataset.user } = fresh.body.dataset;
  if (!user && document.body.dataset.user) return location.assign(`/login?back=${encodeURIComponent(location.pathname + location.search)}`);
  // Someone has logged in from another tab. The address is asked for anew, since a reload could send a form again.
  if (user !== document.body.dataset.user) return location.assign(isLive ? location.pathname + location.search : "/");
  if ([403, 404].includes(response.status)) return location.reload(); // The instrument has left the mapping.
  if (!response.ok || number < shown || Date.now() - askedAt > PATIENCE) return;
  shown = number;
  document.body.dataset.ticket = fresh.body.dataset.ticket;
  for (const part of fresh.querySelectorAll("[data-live]")) {
    const old = document.getElementById(part.id);
    if (old) morph(old, part);
  }
  heardAt = Date.now();
  showContact();
  drawPlots();
}

const tryToRefresh = () => refresh().catch(() => {}); // The banner tells of it.

async function keepCurrent() {
  await tryToRefresh();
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
  if (target.matches("[data-print]")) print();
});
sendCommands(tryToRefresh);
drawPlots();
setInterval(showContact, PERIOD / 2);
document.addEventListener("visibilitychange", showContact);
setTimeout(keepCurrent, PERIOD);
