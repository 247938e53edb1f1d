// Lists the findings from the data in the page. Whatever came from a capture is only ever set as text.
"use strict";

const FIRST = 15; // rows shown at first
const FIRST_INFOS = 4; // of those, unless a filter is set
const PAGE = 50; // rows added at a time
const MAX_PRINTED = 1000;
const RANKS = { error: 0, warning: 1, info: 2 };
const MARKS = { wrong: "at fault", required: "required a message", cited: "see this frame" };

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
const collator = new Intl.Collator("en", { numeric: true });

/** Make an element from "tag.class.class" and children, of which strings become text and falsy ones are dropped. */
function make(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  element.append(...children.filter(Boolean));
  return element;
}

/** A details element whose body is built when it is first opened. */
function disclosure(selector, summary, body) {
  const details = make(selector, summary);
  details.fill = () => details.children.length === 1 && details.append(body());
  details.addEventListener("toggle", () => details.open && details.fill());
  return details;
}

function setOpen(details, open) {
  if (open) details.fill?.();
  details.open = open;
}

// The evidence

/** Words that wrap after an underscore only if they do not fit on a line of their own. */
function breakable(text) {
  const word = (each) => make("span.word", ...each.split(/(?<=_)/).flatMap((part) => [part, make("wbr")]));
  return text.split(" ").filter(Boolean).flatMap((each) => [word(each), " "]);
}

function markText(mark, severity) {
  return mark === "wrong" && severity === "info" ? "noted" : MARKS[mark];
}

/** One line of a diagram. Each lane is two columns wide, with its lifeline between them. */
function step(diagram, when, from, to, kind, label) {
  const arrow = make(`div.${from === to ? "own" : from < to ? "right" : "left"}.arrow.${kind}`, label);
  const [low, high] = [Math.min(from, to), Math.max(from, to)];
  arrow.style.gridColumn = from === to ? `${2 * low + 1} / span 2` : `${2 * low + 2} / ${2 * high + 2}`;
  const route = from === to ? diagram.lanes[from][0] : `${diagram.lanes[from][0]} to ${diagram.lanes[to][0]}`;
  arrow.append(make("span.spoken", `, ${route}`));
  return make("div.step", make("div.when", ...when), make("div.track", arrow));
}

function sequence(row, example) {
  const { diagram } = example;
  const heads = diagram.lanes.map(([label, address], lane) =>
    make(`div.actor.${lane === diagram.blamed ? "blamed" : ""}`, label, address !== label && make("small", address)),
  );
  const figure = make(`div.sequence.${row.severity}`, make("div.step", make("div"), make("div.actors", ...heads)));
  figure.style.setProperty("--lanes", diagram.lanes.length);
  for (const { frame: index, sender, receiver, mark } of diagram.arrows) {
    const frame = data.frames[index];
    const when = [`frame ${frame.number}`, make("small", `${frame.seconds.toFixed(6)} s`)];
    const label = make("span", ...breakable(`${frame.name} ${frame.role}`), mark && make("em", markText(mark, row.severity)));
    figure.append(step(diagram, when, sender, receiver, mark, label));
  }
  if (diagram.missing_to !== null) {
    const label = make("span", example.expected || "the next message", " ", make("em", "missing"));
    figure.append(step(diagram, ["not seen"], diagram.blamed, diagram.missing_to, "missing", label));
  }
  return make("div.scroll", figure);
}

/** The fields of a frame, with those marked that the finding names. */
function fields(frame, named) {
  const lines = frame.fields.map((index) => {
    const [depth, label, text] = data.lines[index];
    const line = make(`div.${named.has(label) ? "named" : ""}`, make("span.dim", `${label}: `), text);
    line.style.setProperty("--depth", depth);
    return line;
  });
  return make("div", make("p.dim", frame.link), make("div.fields", ...lines));
}

function frames(row, example) {
  const named = new Set(example.diagram.wrong);
  return example.diagram.arrows.map(({ frame: index, mark }) => {
    const frame = data.frames[index];
    const title = make("span", make("span.strong", `Frame ${frame.number} ${frame.name} `), frame.details);
    const body = () => fields(frame, mark === "wrong" ? named : new Set());
    const details = disclosure(`details.frame.${row.severity}`, make("summary", title), body);
    setOpen(details, Boolean(mark));
    return details;
  });
}

function evidence(row, example) {
  const { diagram } = example;
  const facts = {
    Finding: row.examples.length > 1 && example.message,
    Expected: example.expected,
    Observed: example.observed,
    Affected: example.affected.join(", ") + (example.more_affected ? ` and ${example.more_affected} more` : ""),
    Category: row.category,
    Clause: example.reference,
    Repeats: example.count > 1 && `seen ${counted(example.count, "time")}`,
    Frames: (!diagram || diagram.left_out) && [example.frame, ...example.related].join(", "),
  };
  const known = Object.entries(facts).filter(([, value]) => value);
  const list = make("dl.facts", ...known.flatMap(([label, value]) => [make("dt", label), make("dd", value)]));
  if (!diagram) {
    const advice = `Folded: there was no room for these frames. A report with --entity ${row.entity} has more.`;
    return make("div", list, make("p.folded", advice));
  }
  const cut = diagram.left_out && make("p.folded", `Folded: ${counted(diagram.left_out, "frame")} not drawn.`);
  return make("div", list, sequence(row, example), cut, ...frames(row, example));
}

// The list

function rowBody(row, first) {
  let shown = evidence(row, first);
  const examples = [...row.examples].sort((a, b) => a.frame - b.frame);
  const choice = make("select", ...examples.map((each) => make("option", `frame ${each.frame}: ${each.message}`)));
  choice.selectedIndex = examples.indexOf(first);
  choice.addEventListener("change", () => {
    const next = evidence(row, examples[choice.selectedIndex]);
    shown.replaceWith(next);
    shown = next;
  });
  const some = examples.length < row.findings ? `${examples.length} of ` : "";
  const chooser = row.findings > 1 && make("label.chooser", some + counted(row.findings, "finding"), choice);
  const explanation = byId(`rule-${row.rule}`).querySelector(".explanation").cloneNode(true);
  return make("div.body", explanation, chooser, shown);
}

function rowElement({ row, example }) {
  const capture = form.capture.options.length > 2 && ` · ${form.capture.options[row.capture + 1].text}`;
  const times = row.findings > 1 && make("small", counted(row.findings, "finding"));
  const summary = make(
    "summary",
    make(`span.badge.${row.severity}`, row.severity),
    make(
      "span",
      make("code.strong", row.rule),
      row.category === "network" && make("span.tag", "network"),
      row.baseline && make(`span.tag.${row.baseline === "new" ? "error" : ""}`, row.baseline),
      make("span.dim", ` · ${row.label} · ${example.reference}`, capture),
      make("span.message", example.message),
    ),
    make("span.figure", `frame ${example.frame}`, times),
  );
  return disclosure("details.finding", summary, () => rowBody(row, example));
}

/** New before known, then trouble in the network, then by severity. */
function rank({ baseline, category, severity }) {
  return (baseline === "still there") * 10 + (category === "network" && severity !== "info" ? -1 : RANKS[severity]);
}

const ORDERS = {
  severity: (a, b) => rank(a.row) - rank(b.row),
  frame: () => 0,
  entity: (a, b) => collator.compare(a.row.label, b.row.label) || ORDERS.severity(a, b),
  rule: (a, b) => collator.compare(a.row.rule, b.row.rule),
  count: (a, b) => b.row.findings - a.row.findings,
};

/** The first of a row's examples that has all the words. */
function exampleWith(row, words) {
  return row.examples.find((each) => {
    const told = [row.rule, row.label, row.entity, each.message, each.expected, each.observed, each.reference];
    told.push(...each.affected);
    each.text ??= [...told, "frame", each.frame, ...each.related].join(" ").toLowerCase();
    return words.every((word) => each.text.includes(word));
  });
}

const form = byId("filters")?.elements;
const FILTERS = ["severity", "category", "baseline", "entity", "rule", "capture"];
let matches = [];

function showUpTo(number) {
  const rows = byId("rows");
  rows.append(...matches.slice(rows.children.length, number).map(rowElement));
  const rest = matches.length - rows.children.length;
  byId("more").hidden = !rest;
  byId("more").textContent = `${counted(rest, "more row")}: show ${Math.min(rest, PAGE)}`;
}

function update() {
  const words = form.text.value.toLowerCase().split(/\s+/).filter(Boolean);
  const set = FILTERS.filter((key) => form[key].value);
  const order = ORDERS[form.order.value];
  matches = data.rows
    .filter((row) => set.every((key) => String(row[key]) === form[key].value))
    .map((row) => ({ row, example: words.length ? exampleWith(row, words) : row.examples[0] }))
    .filter((match) => match.example)
    .sort((a, b) => order(a, b) || a.row.capture - b.row.capture || a.example.frame - b.example.frame);
  const filtered = words.length + set.length > 0;
  const findings = matches.reduce((sum, match) => sum + match.row.findings, 0);
  byId("tally").textContent = filtered
    ? `Filtered: ${matches.length.toLocaleString("en")} of ${counted(data.rows.length, "row")}`
    : `${counted(findings, "finding")} in ${counted(matches.length, "row")}, one for each entity and rule`;
  byId("reset").hidden = !filtered;
  byId("open-all").hidden = !matches.length;
  byId("open-all").textContent = "Open all";
  byId("rows").replaceChildren();
  const faults = matches.filter((match) => match.row.severity !== "info").length;
  showUpTo(filtered ? FIRST : Math.min(FIRST, faults + FIRST_INFOS));
}

function filterBy(values) {
  for (const key of ["text", ...FILTERS]) form[key].value = values[key] ?? "";
  update();
}

function start() {
  const labels = new Map(data.rows.map((row) => [row.entity, row.label]));
  for (const { dataset } of document.querySelectorAll("a[data-entity]")) {
    if (!labels.has(dataset.entity)) labels.set(dataset.entity, dataset.entity); // all its rows were left out
  }
  const entities = [...labels].sort((a, b) => collator.compare(a[1], b[1]));
  form.entity.append(...entities.map(([entity, label]) => new Option(label, entity)));
  byId("filters").hidden = false;
  byId("filters").addEventListener("submit", (event) => event.preventDefault());
  form.text.addEventListener("input", update);
  for (const key of ["order", ...FILTERS]) form[key].addEventListener("change", update);
  byId("reset").addEventListener("click", () => {
    filterBy({});
    form.text.focus();
  });
  byId("more").addEventListener("click", () => {
    const shown = byId("rows").children.length;
    showUpTo(shown + PAGE);
    byId("rows").children[shown].firstChild.focus();
  });
  byId("open-all").addEventListener("click", ({ target }) => {
    const open = target.textContent === "Open all";
    for (const details of byId("rows").children) setOpen(details, open);
    target.textContent = open ? "Close all" : "Open all";
  });
  addEventListener("beforeprint", () => showUpTo(MAX_PRINTED));
  update();
}

if (form) start();

document.addEventListener("click", ({ target }) => {
  const link = target.closest("a");
  if (link?.dataset.entity) filterBy(link.dataset);
  if (!link?.matches(".cell")) return;
  const history = byId(link.hash.slice(1));
  for (let details = history; details; details = details.parentElement.closest("details")) details.open = true;
});
