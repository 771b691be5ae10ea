// Text enters a page only as text nodes, so a name can never become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function holding(tag, className, ...children) {
  const made = element(tag, "", className);
  made.append(...children.filter(Boolean));
  return made;
}

export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

const drawn = new Map();

// A part is rebuilt only when it changes, so that a selection or a scrolled list survives the next poll.
export function part(id, content, build) {
  const text = JSON.stringify(content);
  if (drawn.get(id) !== text) build(byId(id), content);
  drawn.set(id, text);
}

export const utc = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 19).replace("T", " ");
