export const byId = (id) => document.getElementById(id);

// Everything from the link goes in as text, never as markup.
export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function row(...cells) {
  const line = element("tr", "");
  for (const cell of cells) line.appendChild(element("td", "")).append(cell);
  return line;
}

export function setTexts(texts) {
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
}
