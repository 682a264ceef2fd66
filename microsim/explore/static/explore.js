// The form of inputs: what was changed, searching and resetting. The server checks every value.
"use strict";

const PAUSE = 350; // Milliseconds after the last key before a value is sent. Enter sends at once.
const typed = new Map(); // By field, the text that differs from the scenario's.
const sets = new Set();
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
  for (const box of all("[data-key]")) {
    const mistake = mistakes[box.dataset.key] ?? "";
    box.parentElement.classList.toggle("changed", typed.has(box.dataset.key));
    box.parentElement.querySelector(".mistake").textContent = mistake;
    box.setAttribute("aria-invalid", mistake !== "");
  }
  const count = typed.size + sets.size;
  byId("reset-all").textContent = count ? `Reset all (${count})` : "Reset all";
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
  const before = new Map(typed);
  typed.clear();
  for (const box of all("[data-key]")) {
    box.value = before.get(box.dataset.key) ?? box.dataset.original;
    note(box);
  }
  const chosen = new Set(sets);
  sets.clear();
  for (const box of all("[data-set]")) {
    box.checked = chosen.has(box.dataset.set);
    note(box);
  }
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
