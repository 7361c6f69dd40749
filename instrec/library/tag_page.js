// `files` and `classes` stand above. Within a file, a class is its index in `classes`,
// and a span is a class, a start, an end and a score.

// Only this many rows are made at a time, as it is their layout that makes a long page slow.
const STEP = 100;
const SEEK_SECONDS = 5;
const byId = id => document.getElementById(id);
const [search, lead, sort, more] = ["search", "lead", "sort", "more"].map(byId);
const table = document.querySelector("table");
const plain = text => text.normalize().toLowerCase();
const number = count => count.toLocaleString("en");
const byName = new Intl.Collator(undefined, {numeric: true}).compare;
const names = [...classes].sort(byName);

function clock(seconds) {
  const whole = Math.round(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

// Everything from a file goes in as text, never as markup.
function add(parent, tag, className = "", textContent = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), {className, textContent}));
}

function colour(element, name) {
  element.style.setProperty("--hue", 210 + 137.5 * names.indexOf(name));
  return element;
}

// The player

// It is made when its file is opened, as browsers allow only so many.
function openPlayer(file) {
  const cell = Object.assign(add(add(file.body, "tr", "player"), "td"), {colSpan: 3});
  const audio = Object.assign(add(cell, "audio"), {controls: true, preload: "metadata", src: file.url});
  const lanes = add(cell, "div", "lanes"), offset = file.start ?? 0;
  const within = time => Math.min(Math.max(time, 0), file.duration);
  const player = {
    now: () => within(audio.currentTime - offset),
    seek(time) {
      audio.currentTime = offset + within(time);
      showTime();
    },
    play: () => audio.play().catch(() => {}),
    toggle: () => audio.paused ? player.play() : audio.pause(),
  };
  function showTime() {
    lanes.style.setProperty("--now", `${100 * player.now() / file.duration}%`);
    for (const lane of lanes.querySelectorAll(".lane")) {
      lane.setAttribute("aria-valuenow", Math.round(player.now()));
      lane.setAttribute("aria-valuetext", clock(player.now()));
    }
  }
  // A track of an album plays from its start to its end.
  const isOver = () => file.track != null && audio.currentTime >= file.end;
  audio.setAttribute("aria-label", file.label);
  audio.onerror = () => add(cell, "div", "problem", "The browser cannot play this file, or it has moved.");
  audio.onplay = () => {
    document.querySelectorAll("audio").forEach(other => other === audio || other.pause());
    if (isOver() || audio.currentTime < offset) player.seek(0);
  };
  audio.ontimeupdate = () => {
    if (isOver()) audio.pause();
    showTime();
  };
  lanes.dataset.keys = byId("keys").textContent;
  const heard = new Set(file.spans ? [...file.found, ...file.spans.map(([index]) => index)] : []);
  for (const index of [...heard].sort((a, b) => file.scores[b] - file.scores[a])) {
    const spans = file.spans.filter(([each]) => each === index).map(span => span.slice(1));
    addLane(lanes, classes[index], spans, file.duration, player);
  }
  player.seek(0);
}

function addLane(lanes, name, spans, duration, player) {
  add(lanes, "span", "", name);
  const lane = colour(add(lanes, "div", "lane"), name), starts = spans.map(([start]) => start);
  const attributes = {
    role: "slider", tabindex: 0, "aria-label": name, "aria-describedby": "keys",
    "aria-valuemin": 0, "aria-valuemax": Math.round(duration),
  };
  for (const each of Object.entries(attributes)) lane.setAttribute(...each);
  for (const [start, end, score] of spans) {
    const title = `${clock(start)} to ${clock(end)}${score == null ? "" : `, score ${score.toFixed(2)}`}`;
    const bar = Object.assign(add(lane, "i"), {title});
    bar.style.left = `${100 * start / duration}%`;
    bar.style.width = `${100 * (end - start) / duration}%`;
  }
  lane.onclick = event => {
    const box = lane.getBoundingClientRect();
    player.seek(duration * (event.clientX - box.left) / box.width);
    player.play();
  };
  lane.onkeydown = event => {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const now = player.now();
    const time = {
      ArrowLeft: now - SEEK_SECONDS,
      ArrowRight: now + SEEK_SECONDS,
      ArrowUp: starts.find(start => start > now + 0.01) ?? now,
      // Playing moves on between two presses, so an entry just behind does not count.
      ArrowDown: starts.findLast(start => start < now - 1) ?? 0,
      Home: 0,
      End: duration,
    }[event.key];
    if (time !== undefined) player.seek(time);
    else if (event.key === " " || event.key === "Enter") player.toggle();
    else return;
    event.preventDefault();
  };
}

// The list

let matches = [], shown = 0;

// A file keeps its rows, so its player goes on playing while the filter changes around it.
function makeRows(file) {
  file.body = document.createElement("tbody");
  const row = add(file.body, "tr", file.error ? "" : "file");
  const name = add(add(row, "td"), file.error ? "span" : "button", file.error ? "" : "name", file.label);
  add(row, "td", "", file.error ? "" : clock(file.duration));
  add(row, "td");
  if (file.error) return;
  name.setAttribute("aria-expanded", false);
  row.onclick = () => {
    const player = file.body.querySelector(".player");
    player ? player.remove() : openPlayer(file);
    name.setAttribute("aria-expanded", !player);
  };
}

// The score that the list is sorted by is shown even where its instrument was not found.
function rows(file) {
  if (!file.body) makeRows(file);
  const cell = file.body.firstChild.lastChild, sorted = sortedClass();
  cell.textContent = file.error || file.found.length ? "" : "none ";
  for (const index of new Set([...file.found, ...file.scores[sorted] == null ? [] : [sorted]])) {
    const kind = index === file.lead ? "lead" : file.found.includes(index) ? "" : "absent";
    const words = [classes[index], file.scores[index]?.toFixed(2), {lead: "(lead)", absent: "(not found)"}[kind]];
    colour(add(cell, "span", `chip ${kind}`, words.filter(Boolean).join(" ")), classes[index]);
  }
  add(cell, "span", "problem", file.error ?? file.warning ?? "");
  return file.body;
}

function showMore() {
  table.append(...matches.slice(shown, shown + STEP).map(rows));
  shown = Math.min(shown + STEP, matches.length);
  more.hidden = shown === matches.length;
  more.textContent = `Show more (${number(matches.length - shown)} left)`;
}

// The filter

const chips = new Map(), orders = new Map([["", files]]);
const chosen = state => [...chips.keys()].filter(name => chips.get(name).dataset.state === state);
const sortedClass = () => sort.value.startsWith("score:") ? classes.indexOf(sort.value.slice(6)) : -1;

function inOrder() {
  if (!orders.has(sort.value)) {
    const sign = sort.value.startsWith("-") ? -1 : 1, index = sortedClass();
    const compare = {
      name: (a, b) => sign * byName(a.label, b.label),
      length: (a, b) => !!a.error - !!b.error || sign * (a.duration - b.duration),
    }[sort.value.replace(/^-/, "")] ?? ((a, b) => (b.scores[index] ?? -1) - (a.scores[index] ?? -1));
    orders.set(sort.value, [...files].sort(compare));
  }
  return orders.get(sort.value);
}

function showMatches() {
  const words = plain(search.value).split(/\s+/), leader = classes.indexOf(lead.value);
  const [only, without] = ["only", "without"].map(state => chosen(state).map(name => classes.indexOf(name)));
  matches = inOrder().filter(file =>
    words.every(word => file.text.includes(word))
    && only.every(index => file.found.includes(index))
    // Nothing is known to be absent from a file that could not be read.
    && without.every(index => !file.error && !file.found.includes(index))
    && (!lead.value || file.lead === leader));
  const noun = files.some(file => file.track != null) ? "tracks" : "files";
  byId("count").textContent = `${number(matches.length)} of ${number(files.length)} ${noun}`;
  byId("nothing").hidden = matches.length > 0;
  byId("save-csv").disabled = !matches.length;
  byId("save-playlist").disabled = matches.every(file => file.error);
  table.replaceChildren(table.tHead);
  shown = 0;
  showMore();
}

function setChip(chip, state) {
  chip.dataset.state = state;
  chip.setAttribute("aria-label", chip.textContent + {"": "", only: ", required", without: ", excluded"}[state]);
}

function addChip(name, count) {
  const chip = colour(add(byId("filters"), "button", "chip", `${name} ${number(count)}`), name);
  chips.set(name, chip);
  chip.onclick = () => {
    setChip(chip, {"": "only", only: "without", without: ""}[chip.dataset.state]);
    changed();
  };
}

function addLead(name, count) {
  lead.add(new Option(`${name} (${number(count)})`, name));
}

function changed() {
  const pairs = [
    ["name", search.value],
    ...["only", "without"].flatMap(state => chosen(state).map(name => [state, name])),
    ["lead", lead.value],
    ["sort", sort.value],
  ];
  showMatches();
  history.replaceState(null, "", `#${new URLSearchParams(pairs.filter(([, value]) => value))}`);
}

// A link may name an instrument that no file here has. It gets its control, to be seen and undone.
function readAddress() {
  const asked = new URLSearchParams(location.hash.slice(1));
  const [only, without] = ["only", "without"].map(state => asked.getAll(state).filter(Boolean));
  for (const name of [...only, ...without]) if (!chips.has(name)) addChip(name, 0);
  for (const [name, chip] of chips) setChip(chip, only.includes(name) ? "only" : without.includes(name) ? "without" : "");
  const leader = asked.get("lead") ?? "";
  if (![...lead.options].some(option => option.value === leader)) addLead(leader, 0);
  lead.value = leader;
  search.value = asked.get("name") ?? "";
  sort.value = asked.get("sort") ?? "";
  sort.selectedIndex = Math.max(sort.selectedIndex, 0);
  showMatches();
}

// Saving

// A saved list goes to the folder of downloads, so it needs whole paths. A name that a line
// cannot hold stays a URL, and so does one that `misread` matches.
function wholePath(file, misread) {
  const url = new URL(file.url, location.href);
  if (url.protocol !== "file:") return url.href;
  try {
    const path = decodeURIComponent(url.pathname);
    if (/[\p{Cc}\u2028\u2029]|\s$/u.test(path) || misread?.test(path)) return url.href;
    const onWindows = url.host ? `//${url.host}${path}` : path.match(/^\/([A-Za-z]:\/.*)/)?.[1];
    return onWindows?.replaceAll("/", "\\") ?? path;
  } catch {
    return url.href;  // The name is not UTF-8.
  }
}

function playlist() {
  const entries = matches.filter(file => !file.error).flatMap(file => {
    const stem = file.path.replace(/^.*[\\/]/s, "").replace(/(?<=.)\.[^.]*$/, "");
    const title = file.track == null ? stem : file.title ?? `${stem}, track ${file.track}`;
    return [
      `#EXTINF:${Math.round(file.duration)},${title.replace(/[\p{Cc}\u2028\u2029]/gu, "?")}`,
      ...file.track == null ? [] : [`#EXTVLCOPT:start-time=${file.start}`, `#EXTVLCOPT:stop-time=${file.end}`],
      wholePath(file, /[#?]|%[0-9a-f]{2}/i),  // VLC reads a path as an address.
    ];
  });
  return ["#EXTM3U", ...entries, ""].join("\n");
}

// An apostrophe keeps a spreadsheet from running a cell as a formula.
function csvCell(value) {
  const text = String(value ?? "").replace(/^(?=\s*[-=+@]|[\t\r])/, "'");
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// Those of `instrec tag`.
const COLUMNS = "path,duration,instruments,timeline,warning,error,lead,timeline_scores".split(",");

// The mark in front tells Excel that the text is UTF-8.
function csv() {
  const ofTracks = matches.some(file => file.track != null) ? ["track", "title", "start", "end"] : [];
  const header = [...COLUMNS, ...ofTracks, ...names];
  const columns = names.map(name => classes.indexOf(name));
  const lines = matches.map(file => [
    wholePath(file),
    file.error ? "" : file.duration,
    file.found.map(index => classes[index]).join(";"),
    file.spans?.map(([index, start, end]) => `${classes[index]} ${start}-${end}`).join(";"),
    file.warning,
    file.error,
    classes[file.lead],
    file.spans?.flatMap(span => span[3] ?? []).join(";"),
    ...ofTracks.map(field => file[field]),
    ...columns.map(index => file.scores[index]),
  ]);
  return "\ufeff" + [header, ...lines].map(cells => `${cells.map(csvCell).join(",")}\n`).join("");
}

function save(text, name, type) {
  const href = URL.createObjectURL(new Blob([text], {type}));
  Object.assign(document.createElement("a"), {href, download: name}).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// The start

function tally(indices) {
  const counts = new Map();
  for (const index of indices) counts.set(classes[index], (counts.get(classes[index]) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1] || byName(a[0], b[0]));
}

for (const file of files) {
  file.label = file.track == null ? file.path : `${file.path}, track ${file.track}${file.title ? `: ${file.title}` : ""}`;
  file.text = plain(file.label);
}
for (const each of tally(files.flatMap(file => file.found))) addChip(...each);
for (const each of tally(files.flatMap(file => file.lead ?? []))) addLead(...each);
for (const name of names) byId("by-score").append(new Option(`${name} score`, `score:${name}`));
search.oninput = lead.onchange = sort.onchange = changed;
window.onhashchange = readAddress;
byId("save-playlist").onclick = () => save(playlist(), "instruments.m3u8", "audio/x-mpegurl");
byId("save-csv").onclick = () => save(csv(), "instruments.csv", "text/csv");
byId("reset").onclick = () => {
  history.replaceState(null, "", "#");
  readAddress();
};
more.onclick = () => {
  const first = shown;
  showMore();
  matches[first]?.body.querySelector(".name")?.focus();
};
new IntersectionObserver(entries => entries.at(-1).isIntersecting && showMore(), {rootMargin: "600px"}).observe(more);
readAddress();
for (const file of matches.slice(0, 5)) file.body.firstChild.click();
