// Sends a form with the page's latest ticket, once, and shows the gateway's reply beside it.

const REST = 1000, STALLED = 3000, GOOD_NEWS = 8000;
const TYPED_INTO = "input:not([type=file]), textarea, select";
const sending = new WeakSet(), sentAt = new WeakMap();
const UNKNOWN = "The gateway did not answer, so it is not known whether this was done. Look before you try again.";

function note(text) {
  const reply = Object.assign(document.createElement("p"), { className: "reply bad", textContent: text });
  reply.setAttribute("role", "alert");
  return reply;
}

function show(slot, reply) {
  const place = slot?.isConnected ? slot : document.querySelector("#stops .replies");
  place.replaceChildren(reply);
  reply.scrollIntoView({ block: "nearest" });
  if (reply.matches(".good") && !reply.querySelector("a")) setTimeout(() => reply.remove(), GOOD_NEWS);
  if (place.closest("#stops") && !reply.querySelector("form")) reply.addEventListener("click", () => reply.remove());
}

async function ask(body) {
  try {
    const response = await fetch("/commands", { method: "POST", body, headers: { "Labgate-Script": "1" } });
    const text = await response.text();
    const reply = new DOMParser().parseFromString(text, "text/html").querySelector("body > .reply");
    return { reply: reply ?? note(response.status === 403 ? text : UNKNOWN), isDone: response.ok };
  } catch {
    return { reply: note(UNKNOWN), isDone: false };
  }
}

// `origin` is the form that the person has filled in, and `form` that one or the question that it led to.
async function send(form, origin, slot, onDone) {
  const body = new FormData(form), sample = origin.querySelector("[data-sample]"), typed = body.get("sample");
  body.set("ticket", document.body.dataset.ticket);
  if (sample) sample.value = ""; // The next one can be scanned while this one is measured.
  sending.add(origin);
  slot.replaceChildren(Object.assign(document.createElement("p"), { className: "reply plain", textContent: `Waiting${typed ? ` for ${typed}` : ""}…` }));
  const { reply, isDone } = await ask(body);
  await onDone();
  sending.delete(origin);
  sentAt.set(origin, performance.now());
  const early = slot.querySelector("[data-early]");
  show(slot, reply);
  if (early) reply.after(early); // Otherwise "Stored" would seem to be said of the sample that came too early.
  const question = reply.querySelector("[data-confirms]");
  if (question) {
    question.origin = origin;
    sentAt.set(question, performance.now() - REST + 300); // The second press of a double Enter answers nothing.
    return question.querySelector("button").focus({ preventScroll: true });
  }
  if (reply.dataset.goesTo) return location.assign(reply.dataset.goesTo);
  if (isDone && !sample && !origin.matches(".stack:has(.fields)")) origin.reset();
  if (!isDone && sample && !sample.value) Object.assign(sample, { value: typed }).select();
  returnTo(origin);
}

function returnTo(origin) {
  const isTyping = document.activeElement.matches("input, textarea, select") && !origin.contains(document.activeElement);
  const next = document.querySelector("[data-sample]") ?? (document.activeElement === document.body && origin.querySelector("button"));
  if (next && !isTyping) next.focus({ preventScroll: true });
}

export function sendCommands(onDone) {
  let pressedAt = Infinity;
  addEventListener("click", (event) => {
    pressedAt = event.timeStamp; // Enter in a field clicks its button, too.
    if (event.detail > 1 && event.target.closest("form[action='/commands'] button")) event.preventDefault();
    const question = event.target.closest(".replies [data-cancel]")?.closest("form");
    if (question) {
      event.preventDefault();
      question.closest(".reply").remove();
      returnTo(question.origin);
    }
  });
  addEventListener("keydown", (event) => {
    if (event.repeat && event.key === "Enter") event.preventDefault();
    // A scanner types wherever the focus is, and its Enter would press that button or answer that question.
    const sample = document.querySelector("[data-sample]"), isShortcut = (event.ctrlKey && !event.altKey) || event.metaKey;
    const isScan = sample && /^\S$/u.test(event.key) && !isShortcut && !event.target.matches(TYPED_INTO);
    if (event.key === "Escape" || isScan) document.querySelector(".replies [data-cancel]")?.click();
    if (isScan) {
      sample.focus();
      sample.select(); // An id that was left there must not become the start of this one.
    }
  });
  addEventListener("submit", (event) => {
    const form = event.target, origin = form.origin ?? form, sample = form.querySelector("[data-sample]");
    const slot = form.closest(".replies") ?? form.closest("[data-replies]")?.querySelector(".replies");
    if (!form.matches("[action='/commands']") || !slot) return;
    event.preventDefault();
    const now = performance.now(), waited = now - pressedAt, stops = form.querySelector(".stop, .off");
    pressedAt = Infinity;
    if (sending.has(origin)) {
      if (!sample?.value) return;
      sample.select();
      const early = note(`${sample.value} was not stored, since it came before the last sample was done. Send it again.`);
      early.dataset.early = "";
      slot.querySelector("[data-early]")?.remove();
      slot.append(early);
      return early.scrollIntoView({ block: "nearest" });
    }
    const isChanged = form.querySelector("[name=value], [name=text], [name=verdict]") || sample?.value;
    if (now - (sentAt.get(form) ?? -REST) < REST && !isChanged) return;
    if (waited > STALLED && !stops) return show(slot, note("This browser stood still, so nothing was sent."));
    send(form, origin, slot, onDone);
  });
}
