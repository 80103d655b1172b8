// The server holds all the state. This shows it, and turns keys and clicks into requests.
// Items and classes go into the page only as text nodes, so nothing in them can run.

const DIGITS = [..."1234567890"];
const POLL_MS = 250;
const SHORT_FIELD = 24; // characters; such fields share a line
const $ = (selector) => document.querySelector(selector);
const percent = (share) => `${Math.round(100 * share)}%`;
const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}
const bold = (text) => element("b", {}, text);

const job = await (await fetch("job")).json();
const isSearched = job.classes.length > DIGITS.length;
// A rating of 0 to 9 is its own key.
const keys = job.classes.every((name) => DIGITS.includes(name)) ? job.classes : DIGITS;
const ticked = new Set();
let state = {};
let isSending = false;
let isFinished = false;
let nRequests = 0;
let poll;

// Talking to the server

async function ask(path, body) {
  const number = ++nRequests;
  clearTimeout(poll);
  try {
    const reply = await fetch(path, body && { method: "POST", body: JSON.stringify(body) });
    const found = await reply.json();
    if (number !== nRequests) return; // a later request knows better
    if (body || found.message) say(found.message);
    if ("item" in found) show(found);
    return reply.ok;
  } catch {
    if (number !== nRequests) return;
    say(`The review has stopped. Your earlier answers are in ${job.file}. Start it again to go on.`);
  }
}

// One at a time, so that a key cannot answer an item that is not on the screen yet.
async function send(path, body) {
  if (isSending || isFinished) return false;
  isSending = true;
  const isDone = await ask(path, body);
  isSending = false;
  return isDone;
}

const refresh = () => isSending || isFinished || ask("state");
const answer = (chosen) => state.item && send("answer", { key: state.item.key, chosen, note: $("#note").value });
const undo = () => state.last && send("undo", { key: state.last.key });

function choose(number) {
  if (!job.takes_sets) return answer([number]);
  ticked.has(number) ? ticked.delete(number) : ticked.add(number);
  $("#search").value = "";
  showClasses();
}

async function finish() {
  if (!(await send("finish", {}))) return;
  isFinished = true;
  for (const part of ["#question", "#last", "#finish", "#learning"]) $(part).hidden = true;
  showEnd("Thank you");
}

// Showing the state

function say(message) {
  $("#message").textContent = message ?? "";
  $("#message").hidden = !message;
}

function show(next) {
  const isNewItem = next.item?.key !== state.item?.key;
  state = next;
  $("#count").textContent = count(state.n_filled, "answer");
  $("#question").hidden = !state.item;
  $("#end").hidden = true;
  if (!state.item) showEnd("No item is left");
  else if (isNewItem) showItem(state.item);
  showLast(state.last);
  showProgress();
  if (state.is_learning) poll = setTimeout(refresh, POLL_MS);
}

function showItem({ key, fields, note }) {
  function field({ name, text, image }, isAlone) {
    const isWide = text === undefined || text.length > SHORT_FIELD || isAlone;
    const src = `image/${encodeURIComponent(key)}/${image}`;
    const value = text ?? element("img", { src, alt: "This image cannot be read." });
    const parts = [element("dt", {}, name), element("dd", { dir: "auto" }, value)];
    return element("div", { className: isWide ? "wide" : "" }, ...parts);
  }
  const inPanel = (panel) => fields.filter(({ name }) => job.panels.find((each) => `${name}_`.startsWith(`${each}_`)) === panel);
  const panels = job.panels.map((panel) => {
    const own = inPanel(panel).map((each) => field({ ...each, name: each.name.replace("_", " ") }, true));
    return element("div", { className: "panel" }, ...own);
  });
  $("#fields").replaceChildren(...inPanel(undefined).map((each) => field(each, fields.length === 1 || panels.length > 0)), ...panels);
  $("#fields").scrollTop = 0;
  Object.assign($("#note"), { value: note, hidden: !note });
  $("#search").value = "";
  ticked.clear();
  showClasses();
}

function showClasses() {
  const wanted = $("#search").value.trim().toLowerCase();
  buttons.forEach((button, number) => {
    button.hidden = !job.classes[number].toLowerCase().includes(wanted);
    if (job.takes_sets) button.ariaPressed = ticked.has(number);
  });
  const exact = buttons[job.classes.findIndex((name) => name.toLowerCase() === wanted)];
  activate(wanted ? (exact ?? buttons.find((button) => !button.hidden)) : undefined);
  const names = [...ticked].map((number) => job.classes[number]);
  $("#send span").textContent = names.length ? `Save ${names.join(", ")}` : "None of these";
}

function activate(chosen) {
  for (const button of buttons) button.classList.toggle("active", button === chosen);
  chosen?.scrollIntoView({ block: "nearest" });
}

function showLast(last) {
  $("#last").hidden = !last;
  if (!last) return;
  const inWords = (names) => names.join(", ") || "none";
  const agrees = last.yours && inWords(last.yours) === inWords(last.ours);
  const yours = last.yours ? ["you said ", bold(inWords(last.yours))] : ["you could not tell"];
  const ours = agrees ? [", and so did we"] : [". We had ", bold(inWords(last.ours))];
  $("#verdict").replaceChildren("On the last item ", ...yours, ...ours, ` (${percent(last.confidence)} sure).`);
  $("#votes").textContent = last.votes ? `Votes: ${last.votes}` : "It had no votes.";
  $("#last").className = `card ${last.yours ? (agrees ? "agrees" : "differs") : ""}`;
}

function showProgress() {
  const { accuracy, n_others, n_changed, n_recent, n_changed_recently, warnings } = state;
  $("#learning").hidden = !state.is_learning;
  $("#accuracy").hidden = $("#scale").hidden = !accuracy;
  $("#about-accuracy").textContent = state.item ? "After five answers, this estimates how many of the other labels are right." : "";
  if (accuracy) {
    const { value, low, high } = accuracy;
    $("#accuracy").replaceChildren(bold(percent(value)), " of the other labels seem right");
    $("#about-accuracy").textContent = `Between ${percent(low)} and ${percent(high)} of ${count(n_others, "label")}, with 95% confidence.`;
    Object.assign($("#interval").style, { left: percent(low), width: percent(high - low) });
    $("#estimate").style.left = percent(value);
  }
  const changed = n_changed === 1 ? " other label has changed" : " other labels have changed";
  $("#changed").replaceChildren(bold(n_changed.toLocaleString("en")), changed);
  const moved = n_changed_recently ? `moved ${count(n_changed_recently, "label")}.` : "moved no other label. More will mostly narrow the interval.";
  $("#recent").textContent = n_recent < state.n_filled ? `Your last ${n_recent} answers ${moved}` : "";
  $("#warnings").textContent = warnings.join(" ");
  $("#warnings").hidden = !warnings.length;
}

function showEnd(heading) {
  const [, words, command] = job.next_step.match(/^(run:)? ?(.*)$/s);
  $("#end").hidden = false;
  $("#end h2").textContent = heading;
  $("#saved").textContent = state.n_filled ? `${job.file} has your ${count(state.n_filled, "answer")}.` : "You answered no item.";
  $("#step").hidden = !state.n_filled;
  $("#step span").textContent = `For the new labels, ${words ?? `${command}.`}`;
  Object.assign($("#step code"), { textContent: command, hidden: !words });
}

// Keys and clicks

function openNote() {
  $("#note").hidden = false;
  $("#note").focus();
}

function onSearchKey(key) {
  const shown = buttons.filter((button) => !button.hidden);
  const active = shown.findIndex((button) => button.classList.contains("active"));
  const step = { ArrowDown: 1, ArrowUp: -1 }[key];
  if (step) return () => activate(shown.at((active + step) % shown.length));
  if (key !== "Enter") return;
  if (active >= 0) return () => shown[active].click();
  if (job.takes_sets && !$("#search").value) return () => answer([...ticked]);
}

function actionOf({ key, target }) {
  if (target instanceof HTMLInputElement) {
    const leaves = key === "Escape" || (key === "Enter" && target.id === "note");
    return leaves ? () => target.blur() : target.id === "search" && onSearchKey(key);
  }
  const number = keys.indexOf(key);
  if (number >= 0 && number < job.classes.length) return () => choose(number);
  if (key === "Enter" && job.takes_sets && !target.matches("button, summary, a")) return () => answer([...ticked]);
  return { "?": () => answer(null), u: undo, n: openNote, "/": () => $("#search").focus() }[key.toLowerCase()];
}

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  const action = actionOf(event);
  if (!action) return;
  event.preventDefault();
  if (!event.repeat || event.key.startsWith("Arrow")) action(); // a held key must not answer twice
});
// A click leaves no focus on its button, where Enter or the space bar would press it again.
document.addEventListener("mousedown", (event) => event.target.closest("button") && event.preventDefault());

const buttons = job.classes.map((name, number) => {
  const hint = number < keys.length ? [element("kbd", {}, keys[number])] : [];
  return element("button", { type: "button", onclick: () => choose(number) }, ...hint, name);
});
const longest = Math.max(...job.classes.map((name) => name.length));
$("#classes").style.setProperty("--class-width", `calc(${Math.min(longest, 18)}ch + 4.5rem)`);
$("#classes").append(...buttons);
$("#classes").classList.toggle("many", isSearched);
$("#finder").hidden = !isSearched;
$("#send").hidden = !job.takes_sets;
$("#guideline").hidden = !job.guideline;
$("#guideline > div").innerHTML = job.guideline ?? ""; // the server made it, from Markdown without HTML
for (const link of document.querySelectorAll("#guideline a")) link.target = "_blank";
$("#search").oninput = showClasses;
$("#send").onclick = () => answer([...ticked]);
$("#skip").onclick = () => answer(null);
$("#add-note").onclick = openNote;
$("#undo").onclick = undo;
$("#finish").onclick = finish;
window.onfocus = refresh; // another tab may have gone on
refresh();
