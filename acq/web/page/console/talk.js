// Talking to the console's server, and to the person. Nothing here is modal, so STOP is always in reach.

import { byId, element, holding } from "../dom.js";

const token = new URLSearchParams(location.search).get("token");
export const polls = new EventTarget();
export const refresh = () => polls.dispatchEvent(new Event("wanted"));

async function send(path, query, options) {
  let reply;
  try {
    reply = await fetch(`${path}?${new URLSearchParams({ ...query, token })}`, options);
  } catch {
    throw new Error("The console does not answer.");
  }
  if (reply.ok) return reply;
  const type = reply.headers.get("Content-Type") ?? "";
  if (type.includes("json")) throw new Error((await reply.json()).error);
  throw new Error(type.includes("plain") ? await reply.text() : `The console answered ${reply.status} ${reply.statusText}.`);
}

const posted = (path, body) => send(path, {}, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
export const get = async (path, query = {}, within = 120_000) => (await send(path, query, { signal: AbortSignal.timeout(within) })).json();
export const post = async (path, body = {}) => (await (await posted(path, body)).json()).answer;

export const sentence = (text) => text.replace(/^[a-z]+ /, (word) => word[0].toUpperCase() + word.slice(1));
let fading = 0;

// `kind` is "bad", "busy", "lasting", "safe" for what holds only until a run starts, or "" for what may fade.
export function tell(text, kind = "") {
  const box = byId("message");
  Object.assign(box, { hidden: !text, className: kind });
  box.querySelector("p").textContent = sentence(text);
  clearTimeout(fading);
  if (text && !kind) fading = setTimeout(() => tell(""), 8000);
}
byId("message").querySelector("button").onclick = () => tell("");

async function attempt(control, act) {
  control.disabled = true;
  try {
    await act();
  } catch (error) {
    tell(error.message, "bad");
  }
  control.disabled = false;
  refresh();
}

export function button(text, act, className = "") {
  const made = Object.assign(element("button", text, className), { type: "button" });
  made.onclick = () => attempt(made, act);
  return made;
}

export const disabled = (control, why) => Object.assign(control, { disabled: Boolean(why), title: why || "" });

export function field(label, properties = {}) {
  const input = Object.assign(element("input"), { maxLength: 1000, autocomplete: "off", ...properties });
  return [holding("label", "", ...(input.type === "checkbox" ? [input, ` ${label}`] : [`${label} `, input])), input];
}

export function dismiss() {
  byId("question").hidden = true;
  byId("question").replaceChildren();
}

// Each choice is a button's text, and what it does. Enter chooses nothing.
export function ask(heading, content, ...choices) {
  const buttons = choices.map(([text, act]) => button(text, () => (dismiss(), act()), "primary"));
  const tools = holding("div", "tools", ...buttons, button("Cancel", dismiss));
  tell("");
  byId("question").replaceChildren(element("h2", heading), holding("div", "content", ...content), tools);
  Object.assign(byId("question"), { hidden: false, onsubmit: (event) => event.preventDefault() });
  byId("question").querySelector("input[type=text]")?.focus();
}

export function downloads(what, path, body, stem, endings) {
  const save = (ending) => async () => {
    tell(`Writing the ${what.toLowerCase()}…`, "busy");
    const reply = await posted(path, { ...body, ending }), href = URL.createObjectURL(await reply.blob());
    const warnings = decodeURIComponent(reply.headers.get("Nullpoint-Warnings"));
    const download = `${stem.replace(/^.*\//, "").replace(/\.\w+$/, "")}-${what.toLowerCase()}.${ending}`;
    Object.assign(element("a"), { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    tell(`${download} is among the browser's downloads.${warnings && ` Read its warnings:\n${warnings}`}`, warnings && "lasting");
  };
  const buttons = endings.map((ending) => {
    const name = ending === "xml" ? "DCC" : ending.toUpperCase();
    return Object.assign(button(name, save(ending)), { ariaLabel: `${what} as ${name}` });
  });
  return holding("span", "group", what, ...buttons);
}

export const certificates = (runs) => downloads("Certificate", "certificate", { runs }, runs[0], ["pdf", "html", "xml"]);
export const addressOf = (run) => `#run/${encodeURIComponent(run)}`;
export const linkTo = (run, text, className = "") => Object.assign(element("a", text, className), { href: addressOf(run) });

export async function makeSafe(campaign) {
  tell("Putting every source in standby…", "busy");
  tell(await post("safe", { campaign }), "safe");
}
