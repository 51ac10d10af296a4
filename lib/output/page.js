// Adds searching to the page's lists, and replaces its flame graph with one that zooms.
// Text from the program only ever goes into text nodes.
"use strict";

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function searchBox(label, oninput) {
  return element("input", { type: "search", placeholder: label, ariaLabel: label, oninput });
}

function button(label, onclick) {
  return element("button", { type: "button", onclick }, label);
}

// A test of whether a text in lower case has all the words that were typed.
function matcherOf(input) {
  const words = input.value.toLowerCase().split(/\s+/).filter(Boolean);
  return text => words.every(word => text.includes(word));
}

function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

function size(bytes) {
  const unit = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  return `${+(bytes / 1024 ** unit).toFixed(1)} ${["B", "KiB", "MiB", "GiB", "TiB"][unit]}`;
}

function percent(part, whole) {
  return `${+(100 * part / (whole || 1)).toPrecision(3)}%`;
}

function makeSearchable(list) {
  const FIRST_PAGE = 15, PAGE = 200;
  const entries = [...list.children];
  const tags = new Set(entries.flatMap(entry => Object.values(entry.dataset)));
  let texts, matches, shown = [];

  function show(limit) {
    shown.forEach(entry => entry.classList.remove("shown"));
    shown = matches.slice(0, limit);
    shown.forEach(entry => entry.classList.add("shown"));
    status.value = `${matches.length.toLocaleString("en")} of ${entries.length.toLocaleString("en")}`;
    more.hidden = shown.length === matches.length;
    more.textContent = `Show ${Math.min(PAGE, matches.length - shown.length)} more`;
  }

  function index() {
    texts ??= entries.map(entry => entry.textContent.toLowerCase());
  }

  function filter() {
    const isMatch = matcherOf(search);
    if (search.value) index();
    matches = entries.filter((entry, at) =>
      (!choice.value || Object.values(entry.dataset).includes(choice.value)) && (!search.value || isMatch(texts[at])));
    show(FIRST_PAGE);
  }

  const search = searchBox("Search functions, files, source and commands", filter);
  search.onfocus = () => setTimeout(index);
  const choice = element("select", { ariaLabel: "Kind", hidden: tags.size < 2, onchange: filter },
    new Option("all kinds", ""), ...[...tags].map(tag => new Option(tag)));
  const status = element("output");
  const more = button("", () => {
    const next = matches[shown.length];
    show(shown.length + PAGE);
    next.firstChild.focus();
  });
  const unfold = isOpen => () => shown.forEach(entry => { entry.open = isOpen; });
  list.before(element("div", { className: "tools" }, search, choice, button("Unfold all", unfold(true)), button("Fold all", unfold(false)), status));
  list.after(more);
  list.classList.add("paged");
  filter();
}

// A tree is an array of nodes, each after its parent. `own` has what the node's function allocated itself.
function addNode(tree, parent, fn) {
  const node = { parent, fn, children: [], own: null, bytes: 0, blocks: 0, inferred: 0 };
  parent?.children.push(node);
  tree.push(node);
  return node;
}

function addAmount(node, amount) {
  node.bytes += amount.bytes;
  node.blocks += amount.blocks;
  node.inferred += amount.inferred;
}

function readTree(functions, numbers) {
  const tree = [];
  for (let at = 0; at < numbers.length; at += 5) {
    const node = addNode(tree, tree[numbers[at]], functions[numbers[at + 1]]);
    node.own = { bytes: numbers[at + 2], blocks: numbers[at + 3], inferred: numbers[at + 4] };
  }
  for (const node of [...tree].reverse()) {
    addAmount(node, node.own);
    if (node.parent) addAmount(node.parent, node);
  }
  return tree;
}

// The functions that allocate come first, with their callers below them.
function invert(tree) {
  const inverted = [];
  const root = addNode(inverted, undefined, tree[0].fn);
  addAmount(root, tree[0]);
  for (const leaf of tree.filter(node => node.own.blocks)) {
    for (let from = leaf, to = root; from.parent; from = from.parent) {
      to.byFunction ??= new Map();
      if (!to.byFunction.has(from.fn)) to.byFunction.set(from.fn, addNode(inverted, to, from.fn));
      to = to.byFunction.get(from.fn);
      addAmount(to, leaf.own);
    }
  }
  return inverted;
}

class FlameGraph {
  static ROW_HEIGHT = 21;
  static NARROWEST = 4; // pixels
  static HELP = "Click or press Enter to zoom, and Escape to zoom out. The arrow keys move. " +
    "Stripes mark stacks that were cut short, whose callers are inferred from other stacks.";

  constructor(area, data) {
    this.area = area;
    this.functions = data.functions.map(([name, file, isLibrary], index) =>
      ({ name, file, isLibrary, tint: index * 7 % 40, text: `${name} ${file}`.toLowerCase() }));
    this.upright = readTree(this.functions, data.nodes);
    this.search = searchBox("Search the flame graph", () => this.markMatches());
    this.inverter = button("Inverted", () => this.use(this.tree === this.upright ? this.inverted ??= invert(this.upright) : this.upright));
    this.reset = button("Reset zoom", () => this.zoomTo(this.tree[0]));
    this.matched = element("output");
    this.status = element("p", { id: "flame-status" }, FlameGraph.HELP);
    area.before(element("div", { className: "tools" }, this.search, this.inverter, this.reset, this.matched), this.status);
    Object.assign(area, { role: "group", ariaLabel: "Flame graph" });
    area.onclick = event => event.target.node && this.zoomTo(event.target.node);
    area.onmouseover = event => this.describe(event.target.node);
    area.onmouseleave = () => this.describe(document.activeElement.node);
    area.addEventListener("focusin", event => this.describe(event.target.node));
    area.onkeydown = event => this.onKey(event);
    addEventListener("resize", () => this.draw());
    this.use(this.upright);
  }

  use(tree) {
    this.tree = tree;
    this.zoomed = tree[0];
    this.inverter.ariaPressed = tree !== this.upright;
    this.markMatches();
  }

  // `matched` counts each byte once, however many of its stack's functions match.
  markMatches() {
    const isMatch = matcherOf(this.search), isSearching = this.search.value.trim() !== "";
    for (const fn of this.functions) fn.isMatch = isSearching && fn !== this.tree[0].fn && isMatch(fn.text);
    for (const node of this.tree) node.matched = 0;
    for (let at = this.tree.length; at--;) {
      const node = this.tree[at];
      if (node.fn.isMatch) node.matched = node.bytes;
      if (node.parent) node.parent.matched += node.matched;
    }
    const root = this.tree[0];
    this.matched.value = isSearching ? `${size(root.matched)} match, ${percent(root.matched, root.bytes)} of all` : "";
    this.draw();
  }

  zoomTo(node) {
    this.zoomed = node;
    this.draw();
    this.focus(this.boxes.find(box => box.node === node));
  }

  // Children that are too narrow to see become one box, which zooms like any other.
  visibleChildren(node, leastBytes) {
    const children = node.children.sort((one, other) => other.bytes - one.bytes);
    const wide = children.findIndex(child => child.bytes < leastBytes);
    if (wide < 0) return children;
    if (node.isGroup && node === this.zoomed && !wide) return this.split(node);
    if (node.isGroup && !wide) return [];
    const rest = this.group(node, children.slice(wide));
    return [...children.slice(0, wide), ...rest.bytes >= leastBytes ? [rest] : []];
  }

  // Too many to see even at full width: it takes several zooms to reach one.
  split(node) {
    const PARTS = 20, length = Math.ceil(node.children.length / PARTS), parts = [];
    for (let at = 0; at < node.children.length; at += length) parts.push(this.group(node, node.children.slice(at, at + length)));
    return parts;
  }

  group(parent, children) {
    const fn = { name: count(children.length, "small function"), file: "", isLibrary: true, tint: 0 };
    const group = { parent, fn, children, isGroup: true, bytes: 0, blocks: 0, inferred: 0 };
    children.forEach(child => addAmount(group, child));
    return group;
  }

  addBox(node, row, left, width, above) {
    const box = element("div", { node, row, above, role: "button", tabIndex: -1, className: "box" }, node.fn.name);
    box.classList.toggle("library", node.fn.isLibrary);
    box.classList.toggle("inferred", node.inferred > node.bytes / 2);
    box.classList.toggle("match", Boolean(node.fn.isMatch));
    box.style.cssText = `top:${row * FlameGraph.ROW_HEIGHT}px;left:${left * 100}%;width:${width * 100}%;--tint:${node.fn.tint}`;
    this.boxes.push(box);
    return box;
  }

  drawSubtree(node, row, left, above, leastBytes) {
    const total = this.zoomed.bytes || 1;
    const box = this.addBox(node, row, left, node === this.zoomed ? 1 : node.bytes / total, above);
    const matchedIn = part => part.isGroup ? part.children.reduce((sum, child) => sum + child.matched, 0) : part.matched;
    let hidden = node.fn.isMatch ? 0 : matchedIn(node);
    for (const child of this.visibleChildren(node, leastBytes)) {
      this.drawSubtree(child, row + 1, left, box, leastBytes);
      left += child.bytes / total;
      hidden -= matchedIn(child);
    }
    box.classList.toggle("hides-match", hidden > 0);
  }

  draw() {
    const path = [];
    for (let node = this.zoomed.parent; node; node = node.parent) path.unshift(node);
    this.boxes = [];
    path.forEach((node, row) => this.addBox(node, row, 0, 1, this.boxes.at(-1)).classList.add("above"));
    const leastBytes = Math.max(this.zoomed.bytes * FlameGraph.NARROWEST / this.area.clientWidth, 1);
    this.drawSubtree(this.zoomed, path.length, 0, this.boxes.at(-1), leastBytes);
    this.area.style.height = `${(1 + this.boxes.reduce((most, box) => Math.max(most, box.row), 0)) * FlameGraph.ROW_HEIGHT}px`;
    this.area.replaceChildren(...this.boxes);
    this.tabStop = this.boxes[path.length];
    this.tabStop.tabIndex = 0;
    this.reset.disabled = !path.length;
  }

  focus(box) {
    this.tabStop.tabIndex = -1;
    this.tabStop = box;
    box.tabIndex = 0;
    box.focus();
  }

  onKey(event) {
    const box = event.target, row = this.boxes.filter(other => other.row === box.row);
    const moves = {
      ArrowUp: box.above,
      ArrowDown: this.boxes.find(other => other.above === box),
      ArrowLeft: row[row.indexOf(box) - 1],
      ArrowRight: row[row.indexOf(box) + 1],
    };
    if (event.key === "Enter" || event.key === " ") this.zoomTo(box.node);
    else if (event.key === "Escape") this.zoomTo(this.tree[0]);
    else if (!(event.key in moves) || event.altKey) return;
    else if (moves[event.key]) this.focus(moves[event.key]);
    event.preventDefault();
  }

  describe(node) {
    if (!node) return this.status.replaceChildren(FlameGraph.HELP);
    const inferred = node.inferred ? ` The outer callers of ${size(node.inferred)} are inferred; --stacks=64 records more.` : "";
    this.status.replaceChildren(element("b", {}, node.fn.name), ` ${node.fn.file}`, element("br"),
      `${size(node.bytes)} in ${count(node.blocks, "block")}, ${percent(node.bytes, this.tree[0].bytes)} of all.${inferred}`);
  }
}

document.documentElement.classList.add("scripted");
addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll(".entries").forEach(makeSearchable);
  const data = document.getElementById("call-tree");
  if (data) new FlameGraph(document.getElementById("flame"), JSON.parse(data.textContent));
});
addEventListener("keydown", event => {
  if (event.key !== "/" || event.target.matches("input")) return;
  const searches = [...document.querySelectorAll("input")];
  (searches.find(search => search.closest("section").getBoundingClientRect().bottom > innerHeight / 3) ?? searches[0])?.focus();
  event.preventDefault();
});
