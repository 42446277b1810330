// The list with its filters, and the keys. Only the rows in view exist, so its length does not matter.
const ROW_HEIGHT = 22; // px, as in the style sheet
const columns = [
  { head: "Track", value: (track) => track.id, text: String },
  { head: "N", value: (track) => track.n, text: String },
  { head: "Γ %", value: (track) => track.miss, text: (value) => value.toFixed(0) },
  { head: "px/s", value: (track) => track.speed, text: short },
  ...(data.tracks.some((track) => "score" in track) ? [{ head: "Score", value: (track) => track.score, text: short }] : []),
  { head: "Flag", value: (track) => flags.of(track.id).flag, text: String },
];
const kinds = {
  all: () => true,
  trusted: (track) => track.trusted,
  other: (track) => track.kind === "particle" && !track.trusted,
};
const state = { shown: [], selected: null, column: columns[0], direction: 1 };

function paintRows() {
  const first = Math.floor(byId("list").scrollTop / ROW_HEIGHT);
  const rows = state.shown.slice(first, first + Math.ceil(byId("list").clientHeight / ROW_HEIGHT) + 1).map((track, i) => {
    const row = document.createElement("div");
    row.className = `row${track === state.selected ? " selected" : ""}${track.trusted ? "" : " untrusted"}`;
    row.style.top = `${(first + i) * ROW_HEIGHT}px`;
    row.dataset.track = track.id;
    row.append(...columns.map(({ value, text }) => Object.assign(document.createElement("span"), { textContent: text(value(track)) })));
    row.addEventListener("click", () => select(track, true));
    return row;
  });
  byId("rows").replaceChildren(...rows);
}

function repaint() {
  paintRows();
  map.show(state.shown, state.selected);
  byId("status").textContent = flags.status();
}

function refilter() {
  const [kind, flag, mostMiss] = ["kind", "flagged", "most-miss"].map((id) => byId(id).value);
  const { column, direction } = state;
  state.shown = data.tracks
    .filter(kinds[kind] ?? ((track) => track.kind === kind))
    .filter((track) => (flag === "any" || flags.of(track.id).flag === flag) && (mostMiss === "" || track.miss <= +mostMiss))
    .sort((a, b) => direction * ((column.value(a) > column.value(b)) - (column.value(a) < column.value(b))));
  columns.forEach((each, i) => (byId("heads").children[i].textContent = each.head + (each === column ? (direction > 0 ? "▴" : "▾") : "")));
  byId("rows").style.height = `${state.shown.length * ROW_HEIGHT}px`;
  byId("shown").textContent = `${state.shown.length} of ${data.tracks.length} tracks`;
  repaint();
}

function select(track, zoom) {
  if (!track) return;
  state.selected = track;
  const [list, top] = [byId("list"), state.shown.indexOf(track) * ROW_HEIGHT];
  if (top >= 0) list.scrollTop = Math.min(Math.max(list.scrollTop, top + ROW_HEIGHT - list.clientHeight), top);
  history.replaceState(null, "", `#${track.id}`);
  showDetails(track);
  if (zoom) map.zoomTo(track);
  repaint();
}

// A flagged track stays in the list until the filters change, so that stepping goes on from it.
function setFlag(flag) {
  if (!state.selected) return;
  flags.change(state.selected.id, { flag });
  showFlag(state.selected);
  repaint();
}

const withId = (text) => data.tracks.find((track) => String(track.id) === text);
const step = (by) => select(state.shown[Math.max(state.shown.indexOf(state.selected) + by, 0)], true);
const keys = {
  g: () => setFlag("genuine"),
  a: () => setFlag("ambiguous"),
  u: () => setFlag(""),
  z: () => state.selected && map.zoomTo(state.selected),
  arrowdown: () => step(1),
  arrowup: () => step(-1),
};

for (const column of columns) {
  byId("heads").appendChild(document.createElement("button")).addEventListener("click", () => {
    Object.assign(state, { column, direction: state.column === column ? -state.direction : 1 });
    refilter();
  });
}
for (const id of ["kind", "flagged", "most-miss"]) byId(id).addEventListener("input", refilter);
for (const id of ["kind", "flagged"]) byId(id).addEventListener("change", (event) => event.target.blur());
for (const button of byId("buttons").querySelectorAll("button")) button.addEventListener("click", () => setFlag(button.dataset.flag));
byId("find").addEventListener("input", (event) => select(withId(event.target.value), true));
byId("note").addEventListener("input", (event) => flags.change(state.selected.id, { note: event.target.value }));
byId("export").addEventListener("click", flags.save);
byId("list").addEventListener("scroll", paintRows);
addEventListener("resize", paintRows);
addEventListener("keydown", (event) => {
  if (event.target.matches("input, select")) {
    if (event.key === "Enter" || event.key === "Escape") event.target.blur();
  } else if (!event.ctrlKey && !event.metaKey && !event.altKey && Object.hasOwn(keys, event.key.toLowerCase())) {
    event.preventDefault();
    keys[event.key.toLowerCase()]();
  }
});
map.whenPicked((track) => select(track, false));
refilter();
select(withId(location.hash.slice(1)), true);
