// The form of inputs: what was changed, searching and resetting. The server checks every value.
"use strict";

const PAUSE = 350; // Milliseconds after the last key before a value is sent. Enter sends at once.
// The changes belong to the user. Only the user removes one, whatever becomes of the file.
const STORE = `microsim ${document.querySelector("aside").dataset.scenario}`;
const stored = JSON.parse(sessionStorage.getItem(STORE) ?? "{}");
const typed = new Map(stored.typed); // By field, the text that was entered.
const labels = new Map(stored.labels); // By field, what it was called then.
const sets = new Set(stored.sets);
let mistakes = {};
let timer, focused;
let sent = JSON.stringify({ typed: {}, sets: [] });

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const byId = (id) => document.getElementById(id);

function send() {
  clearTimeout(timer);
  const changes = { typed: Object.fromEntries(typed), sets: [...sets] };
  if (sent !== JSON.stringify(changes)) Shiny.setInputValue("changes", changes);
  sent = JSON.stringify(changes);
}

function mark() {
  const absent = new Map([...typed].map(([key, text]) => [key, `${labels.get(key)} (${text})`]));
  for (const box of all("[data-key]")) {
    const { key, original } = box.dataset;
    const mistake = mistakes[key] ?? "";
    absent.delete(key);
    box.parentElement.classList.toggle("changed", (typed.get(key) ?? original).trim() !== original);
    box.parentElement.querySelector(".mistake").textContent = mistake;
    box.setAttribute("aria-invalid", mistake !== "");
  }
  const offered = all("[data-set]").map((box) => box.dataset.set);
  const idle = [...absent.values(), ...[...sets].filter((name) => !offered.includes(name))];
  byId("kept").hidden = !idle.length || !all("[data-key]").length;
  byId("kept").textContent =
    `The model no longer has these inputs, so your changes are kept but not applied: ${idle.join(", ")}.`;
  const count = typed.size + sets.size;
  byId("reset-all").textContent = count ? `Reset all (${count})` : "Reset all";
  const kept = { typed: [...typed], labels: [...labels], sets: [...sets] };
  sessionStorage.setItem(STORE, JSON.stringify(kept));
}

function search() {
  const plain = (text) => text.toLowerCase().replaceAll("_", " ");
  const words = plain(byId("search").value).split(" ").filter(Boolean);
  for (const field of all(".field")) {
    const changed = field.matches(".changed, .from-set") ? " changed" : "";
    field.hidden = !words.every((word) => plain(field.dataset.words + changed).includes(word));
  }
  for (const group of all("#form details")) {
    group.hidden = all(".field", group).every((field) => field.hidden);
    group.open ||= words.length > 0;
  }
  byId("no-match")?.toggleAttribute("hidden", all(".field").some((field) => !field.hidden));
}

// The server sends a new form when the file or the input sets change. Changes outlive it.
function fill() {
  for (const box of all("[data-key]")) box.value = typed.get(box.dataset.key) ?? box.dataset.original;
  for (const box of all("[data-set]")) box.checked = sets.has(box.dataset.set);
  if (focused && document.activeElement === document.body) {
    const same = (box) => box.dataset.key === focused.key && box.dataset.set === focused.set;
    all("[data-key], [data-set]").find(same)?.focus();
  }
  mark();
  search();
  send();
}

function note(box) {
  if ("set" in box.dataset) sets[box.checked ? "add" : "delete"](box.dataset.set);
  else if (box.value.trim() === box.dataset.original) typed.delete(box.dataset.key);
  else typed.set(box.dataset.key, box.value);
  if ("key" in box.dataset) labels.set(box.dataset.key, box.dataset.label);
}

const form = byId("form");
new MutationObserver(fill).observe(form, { childList: true });
form.addEventListener("input", ({ target }) => {
  note(target);
  mark();
  clearTimeout(timer);
  timer = setTimeout(send, PAUSE);
});
form.addEventListener("change", send);
form.addEventListener("click", ({ target }) => {
  if (!target.matches(".reset")) return;
  const box = target.parentElement.querySelector("[data-key]");
  box.value = box.dataset.original;
  box.focus();
  note(box);
  mark();
  send();
});
document.addEventListener("focusin", ({ target }) => {
  focused = target.matches("[data-key], [data-set]") ? { ...target.dataset } : null;
});
byId("search").addEventListener("input", search);
byId("reset-all").addEventListener("click", () => {
  typed.clear();
  sets.clear();
  fill();
});
Shiny.addCustomMessageHandler("mistakes", (message) => {
  mistakes = message;
  mark();
});
$(document).on("shiny:disconnected", () => {
  byId("lost").hidden = false;
  document.body.classList.add("disconnected");
  document.querySelector("aside").inert = true;
  for (const button of all("main button")) button.disabled = true;
});
