// Choosing a campaign, what `check` says of it, and starting it.

import { byId, element, holding, part, setText } from "../dom.js";
import { addressOf, ask, button, disabled, dismiss, field, makeSafe, post, refresh, sentence, tell } from "./talk.js";

let chosen = null, asked = 0;

const isHazard = (text) => text.includes("HAZARD");
export const worded = (tag, text) => element(tag, text.trim(), isHazard(text) ? "hazard" : "");

function block(each) {
  if (each.kind === "Facts") {
    // A hazard comes first, and a long list stands in two columns, so that the wiring is on the first screen.
    const pairs = [...each.pairs].sort(([, a], [, b]) => isHazard(b) - isHazard(a));
    const half = (value) => (pairs.length > 10 && value.length < 30 ? "half" : "");
    return holding("dl", "", ...pairs.map(([name, value]) => holding("div", half(value), element("dt", name), worded("dd", value))));
  }
  if (each.kind === "Table") {
    const row = (tag, cells) => holding("tr", "", ...cells.map((cell, n) => element(tag, cell, n >= each.labels ? "" : cell.length > 36 ? "label long" : "label")));
    const table = holding("table", "", each.caption && element("caption", each.caption), row("th", each.header));
    table.append(...each.rows.map((cells) => row("td", cells)));
    return holding("div", "wide", table);
  }
  return each.kind === "Notice" ? element("p", each.text, "notice") : worded(each.kind === "Heading" ? "h2" : "p", each.text);
}

const findings = ({ warnings, blocks }) => [...warnings.map((text) => element("p", sentence(text), "notice")), ...blocks.map(block)];

// The bench is made safe before anybody is asked to wire it. `failed` says that a resume has failed points.
export async function confirmStart(heading, path, body, failed = false) {
  tell("Making the bench safe, and asking each instrument who it is…", "busy");
  const found = await post(path, body);
  if (found.error) return tell(found.error, "bad");
  const [label, input] = field("Leave out the points that failed", { type: "checkbox" });
  const content = [element("p", "Is it wired so, and may the sources be switched on?", "lead"), failed && label, ...findings(found)];
  const start = async () => (location.hash = addressOf(await post("start", { consent: found.consent, skip_failed: input.checked })));
  ask(heading, content, ["It is wired so: start", start]);
}

function tools(name, found) {
  const { key, error, busy } = found;
  const wrong = !key && "The campaign's files have mistakes";
  const enqueue = async () => {
    await post("queue/add", { key });
    location.hash = "#queue";
  };
  return holding("div", "tools",
    disabled(button("Start", () => confirmStart(`Start "${found.title}"`, "prepare", { key }), "primary"), wrong || (error && "The check has not passed")),
    disabled(button("Add to the queue", enqueue), wrong || (error && !busy && "The check has not passed")),
    disabled(button("Rehearse", async () => (location.hash = addressOf(await post("rehearse", { key })))), wrong),
    button("Check again", () => check(name)),
    button("Make the bench safe", () => makeSafe(name), "apart"),
  );
}

async function check(name) {
  const mine = ++asked;
  chosen = name;
  dismiss();
  refresh();
  byId("check").replaceChildren(element("p", `Checking ${name}, and asking each instrument who it is…`, "hint"));
  const found = await post("check", { campaign: name }).catch((error) => ({ error: error.message, warnings: [], blocks: [] }));
  if (mine !== asked) return;
  const later = "It can join the queue. Its instruments are asked when its turn comes.";
  const verdict = found.busy ? element("p", `${later}\n${found.error}`, "notice") : found.error && element("p", sentence(found.error), "error");
  byId("check").replaceChildren(tools(name, found), holding("div", "sheet", verdict, ...findings(found)));
}

export function showCampaigns({ campaigns, folder }) {
  setText("folder", folder);
  part("campaigns", [campaigns, chosen], (list) => {
    const choice = ({ name, title }) => {
      const made = Object.assign(element("button", title, name === chosen ? "chosen" : ""), { onclick: () => check(name) });
      made.append(element("small", name));
      return made;
    };
    const none = element("p", "This folder holds no campaign. nullpoint init writes an example.", "hint");
    list.replaceChildren(...(campaigns.length ? campaigns.map(choice) : [none]));
  });
}
