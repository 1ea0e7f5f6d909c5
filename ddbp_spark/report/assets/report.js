// The attention list's filter, the search, the calendar and one departure's charts.
// `sheets.py` describes a sheet. Text only ever enters the page through `make`, as text nodes.

const FIRST_ITEMS = 10, MOST_MATCHES = 8, DAY = 86400000;
const byId = id => document.getElementById(id);

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function choice(label, isChosen, onclick) {
  const button = make("button", { onclick }, label);
  button.setAttribute("aria-pressed", isChosen);
  return button;
}

const note = text => make("p", { className: "note" }, text);
const count = value => value.toLocaleString("en");
const money = value =>
  value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 6 });
const iso = day => new Date(day * DAY).toISOString().slice(0, 10);
const spelt = (day, parts) =>
  new Date(day * DAY).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts });

// The attention list

function showItems(kind, all) {
  const items = [...byId("attention").children];
  const ofKind = wanted => items.filter(item => !wanted || item.dataset.kind === wanted);
  const shown = ofKind(kind).slice(0, all ? undefined : FIRST_ITEMS);
  for (const item of items) item.hidden = !shown.includes(item);
  const kinds = [{ kind: "", label: "All" }, ...data.kinds].filter(each => ofKind(each.kind).length);
  byId("kinds").replaceChildren(...kinds.map(each => choice(
    `${each.label} ${ofKind(each.kind).length}`, each.kind === kind, () => showItems(each.kind))));
  Object.assign(byId("more"), {
    hidden: shown.length === ofKind(kind).length,
    textContent: `Show all ${ofKind(kind).length}`,
    onclick: () => showItems(kind, true),
  });
}

// The search

const plain = text => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const names = data.series.map(series => plain(series.name));

function matches() {
  const asked = plain(byId("search").value.trim());
  const found = [...names.keys()].filter(place => names[place].includes(asked));
  return found.sort((a, b) => (names[b] === asked) - (names[a] === asked));
}

function showMatches() {
  const found = matches(), rest = found.length - MOST_MATCHES;
  const remark = rest > 0 ? `and ${count(rest)} more` : found.length ? "" : "No resource matches.";
  byId("matches").replaceChildren(
    ...found.slice(0, MOST_MATCHES).map(place =>
      choice(data.series[place].name, place === state.place, () => openSeries(place))),
    make("span", { className: "aside" }, remark));
}

// The calendar

const warm = share => `rgba(230, 130, 0, ${0.08 + 0.62 * Math.min(Math.max(share, 0), 1)})`;
const cool = share => `rgba(0, 114, 178, ${0.08 + 0.5 * Math.min(share, 1)})`;
const shortPrice = price => price.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });

// Each gives a departure's text and colour, or nothing where it does not know.
const COLOURINGS = {
  "Expected load": {
    legend: "The share of the capacity that would sell, if the bookings went on as its likes' did.",
    of: ({ expected, capacity }) => expected !== null &&
      [`${Math.round(100 * expected / capacity)}%`, warm((expected / capacity - 0.5) / 0.6)],
  },
  "Against likes": {
    legend: "The units held, less those that its likes held with as many days left.",
    of: ({ held, usual, capacity }) => usual !== null && [
      `${held > usual ? "+" : ""}${count(held - usual)}`,
      (held >= usual ? warm : cool)(4 * Math.abs(held - usual) / capacity),
    ],
  },
  "Bid price": {
    legend: "Tonight's price of the next unit.",
    of: ({ price }) => price === null ? ["closed", warm(1)] : [shortPrice(price), warm(price / state.dearest)],
  },
};

const state = { colouring: "Expected load" };

// From a list for each figure to an object for each departure.
function asRows(columns) {
  const entries = Object.entries(columns);
  return entries[0][1].map((_, row) => Object.fromEntries(entries.map(([name, values]) => [name, values[row]])));
}

async function openSeries(place, day) {
  const series = data.series[place], asked = state.asked = Symbol();
  const sheet = JSON.parse(await unpack(series.sheet));
  if (asked !== state.asked) return;  // another was chosen meanwhile
  const details = asRows(sheet.details);
  let last = 0;
  const departures = asRows(sheet.calendar).map((row, number) =>
    ({ ...row, day: last += row.gap, details: details[number], override: sheet.overrides[row.override] }));
  const dearest = Math.max(...departures.map(each => each.price ?? 0)) || 1;
  Object.assign(state, { place, departures, dearest, asOf: sheet.asOf });
  if (departures.every(each => each.expected === null)) state.colouring = "Bid price";

  byId("finder").hidden = false;
  byId("resource").textContent = series.name;
  byId("about").replaceChildren(
    series.held && note(`Held, with the prices and bookings of ${iso(sheet.asOf)}: ${series.held}`),
    make("p", { className: "aside" }, series.score ?? ""));
  const months = new Map(departures.map(each => [iso(each.day).slice(0, 7), each.day]));
  byId("month").replaceChildren(...[...months].map(([value, day]) =>
    make("option", { value }, spelt(day, { month: "long", year: "numeric" }))));
  showMatches();
  pick(departures.find(each => each.day === (day ?? state.chosen?.day)) ?? (day ? undefined : departures[0]));
}

function pick(departure) {
  state.chosen = departure;
  byId("departure").hidden = !departure;
  if (departure) {
    byId("month").value = iso(departure.day).slice(0, 7);
    showDeparture(departure);
  }
  showCalendar();
}

function showCalendar() {
  const month = byId("month"), colouring = COLOURINGS[state.colouring];
  byId("colourings").replaceChildren(...Object.keys(COLOURINGS).map(name =>
    choice(name, name === state.colouring, () => { state.colouring = name; showCalendar(); })));
  byId("legend").textContent = `${colouring.legend} ! needs attention, and * has an override.`;
  byId("earlier").disabled = month.selectedIndex <= 0;
  byId("later").disabled = month.selectedIndex === month.length - 1;

  const cells = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"].map(name => make("span", {}, name));
  const first = Date.parse(`${month.value}-01`) / DAY;
  for (let day = first; month.value && iso(day).startsWith(month.value); day++) {
    const departure = state.departures.find(each => each.day === day);
    const cell = departure ? dayCell(departure, colouring) : make("button", { disabled: true }, `${day - first + 1}`);
    if (day === first) cell.style.gridColumnStart = (new Date(day * DAY).getUTCDay() + 6) % 7 + 1;
    cells.push(cell);
  }
  byId("calendar").replaceChildren(...cells);
}

function dayCell(departure, colouring) {
  const [text, colour] = colouring.of(departure) || ["-", "#f1f5f9"];
  const marks = (departure.flags ? " !" : "") + (departure.override ? " *" : "");
  const cell = choice(spelt(departure.day, { day: "numeric" }) + marks, departure === state.chosen, () => {
    pick(departure);
    byId("calendar").querySelector("[aria-pressed=true]").focus();
  });
  cell.append(make("b", {}, text));
  cell.style.background = colour;
  cell.dataset.date = iso(departure.day);
  return cell;
}

function turnMonth(step) {
  byId("month").selectedIndex += step;
  showCalendar();
}

// One departure

function showDeparture(departure) {
  const { day, price, held, capacity, usual, details } = departure, daysLeft = day - state.asOf;
  const tile = (value, label) => make("div", {}, make("b", {}, value), label);
  byId("date").textContent =
    `${spelt(day, { weekday: "long" })} ${iso(day)}, ${daysLeft} day${daysLeft === 1 ? "" : "s"} out`;
  byId("figures").replaceChildren(
    tile(price === null ? "closed" : money(price), "bid price"),
    tile(`${count(held)} of ${count(capacity)}`, "held"),
    usual === null ? "" : tile(count(usual), "its likes held"),
    details && details.shows !== held ? tile(count(details.shows), "expected to show") : "");
  const flags = data.kinds.filter((_, bit) => departure.flags >> bit & 1);
  byId("remarks").replaceChildren(
    make("div", { className: "choices" }, ...flags.map(({ kind, label }) => make("span", { className: `kind ${kind}` }, label))),
    departure.override ? note(`Override: ${departure.override}`) : "",
    make("p", {}, details ? moveInWords(details.move) : "This date's charts are left out, to keep the file small."));
  byId("charts").hidden = !details;
  byId("likes").textContent = details ? likesInWords(day, details.weeksToLikes) : "";
  if (details) {
    drawPace(departure, daysLeft);
    drawCurve(departure);
  }
}

function moveInWords([before, ...steps]) {
  if (before === null) return "";
  const causes = ["the time that passed", "bookings and cancellations", "new prices"];
  const parts = steps.map((step, n) => step && `${step > 0 ? "+" : ""}${money(step)} from ${causes[n]}`).filter(Boolean);
  return `It was ${money(before)} at the last publication${parts.length ? ": " : ""}${parts.join(", ")}.`;
}

function likesInWords(day, weeks) {
  if (!weeks.length) return "It has no past departures to be compared with.";
  return `Its likes: ${weeks.map(each => iso(day - Math.round(7 * each))).join(", ")}. The band is their range.`;
}

function drawPace({ held, capacity, details }, daysLeft) {
  // The likes' last point is what they sold, at the end of the last day.
  const days = [...data.curveDays, -1];
  const passed = data.curveDays.map((day, point) => [day, details.own[point]]).filter(([, own]) => own !== null);
  const own = [...passed, [daysLeft, held]];
  const began = days.filter((_, point) => !details.highest[point] && !details.own[point]).at(-1) ?? days[0];
  const first = 1.05 * Math.max(began, daysLeft, 7);
  const edge = { x: days, mode: "lines", line: { width: 0, color: GREY }, showlegend: false };
  draw(byId("pace"), [
    { ...edge, y: details.lowest, name: "lowest like" },
    { ...edge, y: details.highest, name: "highest like", fill: "tonexty", fillcolor: "rgba(107, 119, 133, 0.2)" },
    { x: days, y: details.median, name: "its likes", mode: "lines", line: { color: GREY } },
    { x: own.map(each => each[0]), y: own.map(each => each[1]), name: "this date", mode: "lines", line: { color: BLUE, width: 3 } },
    capacityLine([first, -1], [capacity, capacity]),
    tonight(daysLeft, held),
  ], { title: "days before departure", range: [first, -1] }, { title: "held" });
}

function drawCurve({ held, capacity, price, details }) {
  const points = details.at.map((at, point) => [at, details.curve[point]]).filter(([at]) => at !== held);
  if (price !== null) points.push([held, price]);
  points.sort((a, b) => a[0] - b[0]);
  draw(byId("curve"), [
    { x: points.map(each => each[0]), y: points.map(each => each[1]), name: "next unit", mode: "lines" },
    capacityLine([capacity, capacity], [0, points.at(-1)[1]]),
    tonight(held, price ?? points.at(-1)[1]),
  ], { title: "held", rangemode: "tozero" }, { title: "bid price" });
}

const tonight = (x, y) => ({
  x: [x], y: [y], name: "tonight", mode: "markers", marker: { color: ORANGE, size: 10 },
  cliponaxis: false, hoverinfo: "skip",
});
const capacityLine = (x, y) => ({
  x, y, name: "capacity", mode: "lines", line: { color: GREY, width: 1, dash: "dot" }, hoverinfo: "skip",
});

// The start

const target = button => [+button.dataset.series, +button.dataset.day || undefined];
const links = [...document.querySelectorAll("[data-series]")];
for (const link of links) {
  link.onclick = () => openSeries(...target(link)).then(() => byId("search").scrollIntoView());
}
if (byId("attention")) showItems("");
byId("search").oninput = showMatches;
byId("search").onkeydown = event => {
  if (event.key === "Enter" && matches().length) openSeries(matches()[0]);
};
byId("month").onchange = showCalendar;
byId("earlier").onclick = () => turnMonth(-1);
byId("later").onclick = () => turnMonth(1);
if (data.series.length) openSeries(...(links.length ? target(links[0]) : [0]));
