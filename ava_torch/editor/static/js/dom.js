// Building and binding elements. Strings only ever become text nodes, never markup.

import { state, update, watch } from "./store.js";

const SVG = "http://www.w3.org/2000/svg";

export const $ = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function icon(name) {
  const svg = document.createElementNS(SVG, "svg");
  const use = svg.appendChild(document.createElementNS(SVG, "use"));
  svg.setAttribute("class", "icon");
  svg.setAttribute("aria-hidden", "true");
  use.setAttribute("href", `/static/icons.svg#${name}`);
  return svg;
}

/** An entry of a description list. */
export function figure({ label, value, unit, help = "" }) {
  const suffix = unit && value !== "–" ? [element("small", {}, unit)] : [];
  const term = element("dt", {}, label);
  return element("div", { title: help }, term, element("dd", {}, value, ...suffix));
}

/** Let a group of buttons show and choose `state[key]`. */
export function bindChoice(group, key, choose = (value) => update({ [key]: value })) {
  const show = () => {
    for (const button of group.children) {
      button.setAttribute("aria-pressed", button.value === state[key]);
    }
  };
  for (const button of group.children) button.onclick = () => choose(button.value);
  watch([key], show);
  show();
}

export const toggle = (key) => update({ [key]: !state[key] });

export function bindToggle(button, key) {
  const show = () => button.setAttribute("aria-pressed", state[key]);
  button.onclick = () => toggle(key);
  watch([key], show);
  show();
}

export function bindSelect(select, key) {
  select.onchange = () => {
    update({ [key]: select.value });
    select.blur(); // Gives the arrow keys back to the list.
  };
  watch([key], () => (select.value = state[key]));
  select.value = state[key];
}

/** Let a button ask for a file, through a hidden file input. */
export function bindFile(button, input, receive) {
  button.onclick = () => input.click();
  input.onchange = () => {
    const [file] = input.files;
    input.value = ""; // So that the same file can be chosen twice.
    if (file) receive(file);
  };
}
