// The queue, and the folder's runs.

import { byId, element, holding, part, setText, utc } from "../dom.js";
import { confirmStart, worded } from "./campaigns.js";
import { button, certificates, disabled, linkTo, post, sentence } from "./talk.js";

function standing({ entries, going, why }, busy) {
  if (going) {
    const text = "The queue goes on when the run in hand has come to its end, for as long as the console is running.";
    return [element("p", text), button("Hold the queue", () => post("queue/hold"))];
  }
  const release = busy
    ? button("Go on after the run in hand", () => post("queue/follow"), "primary")
    : button("Start the first", () => confirmStart(`Start "${entries[0].title}"`, "prepare", { key: entries[0].key }), "primary");
  return [element("p", `The queue is on hold: ${why}.`), release];
}

function entry({ key, title, campaign, instruction, needs }, place) {
  const words = [element("h2", `${place + 1}. ${title}`), element("small", campaign), worded("p", instruction)];
  const tools = holding("div", "tools",
    disabled(button("Sooner", () => post("queue/forward", { key })), !place && "It is the first"),
    button("Remove", () => post("queue/remove", { key })),
  );
  return holding("div", "entry sheet", holding("div", "", ...words, needs && element("p", needs, "notice")), tools);
}

export function showQueue({ queue, live }) {
  setText("queue-count", queue.entries.length ? ` (${queue.entries.length}${queue.going ? "" : ", on hold"})` : "");
  const busy = live.some((run) => !run.rehearsal);
  part("queue", [queue, busy], (holder) => {
    if (queue.problem) return holder.replaceChildren(element("p", `${sentence(queue.problem)}.`, "notice"));
    if (!queue.entries.length) return holder.replaceChildren(element("p", "The queue is empty. Choose a campaign, and add it.", "hint"));
    holder.replaceChildren(holding("div", `standing ${queue.going ? "sheet" : "notice"}`, ...standing(queue, busy)), ...queue.entries.map(entry));
  });
}

const ticked = new Set();

function showJoint() {
  const hint = element("span", "Tick several runs for one certificate.", "group");
  byId("joint").replaceChildren(ticked.size ? certificates([...ticked].sort()) : hint);
}

function row({ name, title, status, began, rehearsal, simulated, identity, doing }) {
  const tick = Object.assign(element("input"), { type: "checkbox", checked: ticked.has(name), disabled: !identity, ariaLabel: name });
  tick.onchange = () => (ticked[tick.checked ? "add" : "delete"](name), showJoint());
  const cells = [
    tick, linkTo(name, title || name), element("span", status, `state ${status.replace(" ", "-")}`),
    rehearsal ? "rehearsal, SIMULATED" : simulated ? "SIMULATED" : "", began ? utc(began).slice(0, 16) : "", name,
  ];
  return Object.assign(holding("tr", "", ...cells.map((cell) => holding("td", "label", cell))), { title: doing });
}

export function showRuns({ runs, more }) {
  for (const name of ticked) if (!runs.some((run) => run.name === name)) ticked.delete(name);
  const none = byId("find").value ? "No run has that in its title or file name." : "This folder holds no run yet.";
  setText("more", more ? `${more} older runs are not shown. Find one by its title or file.` : runs.length ? "" : none);
  const steady = runs.map((run) => (run.live ? { ...run, doing: "", began: run.identity && run.began } : run));
  part("runs", steady, (table) => {
    const names = ["", "Campaign", "State", "", "Began (UTC)", "File"];
    table.replaceChildren(holding("tr", "", ...names.map((name) => element("th", name, "label"))), ...steady.map(row));
    showJoint();
  });
}
