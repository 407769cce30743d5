// Keeps an open page up to date, and says so plainly when it cannot: a stale "nothing unusual" would mislead.
"use strict";

const POLL_MS = 3000, HIDDEN_POLL_MS = 30000, TIMEOUT_MS = 20000;
const IN_USE_MS = 30000; // views that were touched this lately are not redrawn under the reader's hands

const served = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, part.innerHTML]));
const [views, newer, offline] = ["views", "newer", "offline"].map((id) => document.getElementById(id));
let heard = new Date(), touched = -Infinity, waiting = null, timer = null;

function replacePart(part, fresh) {
  if (!fresh || served.get(part.id) === fresh.innerHTML) return;
  const stops = () => [...part.querySelectorAll("a, button, select, [tabindex]")], focused = stops().indexOf(document.activeElement);
  served.set(part.id, fresh.innerHTML);
  part.replaceChildren(...fresh.childNodes);
  stops()[focused]?.focus({ preventScroll: true });
}

function showWaiting() {
  views.dataset.version = waiting.dataset.version;
  views.replaceChildren(...waiting.childNodes);
  for (const each of views.querySelectorAll("noscript")) each.remove();
  [waiting, newer.hidden] = [null, true];
  drawViews();
}

async function refresh() {
  const address = new URL(location.href), seen = (waiting ?? views)?.dataset.version;
  if (seen) address.searchParams.set("seen", seen);
  const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.redirected) return location.assign(response.url);
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  document.title = page.title;
  for (const id of served.keys()) replacePart(document.getElementById(id), page.getElementById(id));
  if (views && page.getElementById("views").dataset.version !== seen) waiting = page.getElementById("views");
  if (waiting && (performance.now() - touched < IN_USE_MS || views.querySelector(":focus-visible"))) newer.hidden = false;
  else if (waiting) showWaiting();
}

async function poll() {
  timer = null;
  try {
    await refresh();
    [heard, offline.hidden] = [new Date(), true];
  } catch {
    if (offline.hidden) offline.textContent = `The service is not answering. This page is from ${heard.toLocaleString()}, and may be out of date.`;
    [document.title, offline.hidden] = ["Not answering · episcan", false];
  }
  timer = setTimeout(poll, document.hidden ? HIDDEN_POLL_MS : POLL_MS);
}

function rememberName(field) {
  try {
    field.value ||= localStorage.getItem("episcan-name") ?? "";
    field.form.addEventListener("submit", () => localStorage.setItem("episcan-name", field.value));
  } catch {} // a browser may forbid storage
}

timer = setTimeout(poll, POLL_MS);
document.addEventListener("visibilitychange", () => {
  if (document.hidden || timer === null) return;
  clearTimeout(timer);
  poll();
});
for (const event of ["pointerdown", "keydown"]) views?.addEventListener(event, () => (touched = performance.now()));
newer?.querySelector("button").addEventListener("click", showWaiting);
document.querySelectorAll("[name=by]").forEach(rememberName);
