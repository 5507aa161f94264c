"use strict";
// Everything is drawn already. This chooses what is visible, moves the maps, and fits the tables to the screen.
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const one = (selector) => document.querySelector(selector);
const on = (selector, event, act) => all(selector).forEach((item) => item.addEventListener(event, (e) => act(item, e)));
const visible = (selector, within) => all(selector, within).filter((item) => !item.closest("[hidden]"));
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

const FOLDED = 12;  // the rows of a folded table
const TALL = 75;  // the pixels of a row whose text has too little width
const REACH = 24;  // the pixels within which a tap finds a site
const maps = one("#maps");
const chosen = { design: visible("[data-design]")[0]?.dataset.design, other: "", period: 0, site: "" };
const view = { zoom: 1, x: 0.5, y: 0.5 };  // the centre, as shares of the sheet's width and height
const sheets = new Map(all(".map").map((map) => [map, [map.viewBox.baseVal.width, map.viewBox.baseVal.height]]));

function choose(changes) {
  Object.assign(chosen, changes);
  if (chosen.other === chosen.design) chosen.other = "";
  const { design, other, period } = chosen;
  all("[data-design]").forEach((item) => (item.hidden = item.dataset.design !== design));
  all("[data-choose]").forEach((item) => item.classList.toggle("chosen", item.dataset.choose === design));
  all("[data-period]").forEach((item) => item.setAttribute("aria-pressed", Number(item.dataset.period) === period));
  all("[data-of-period]").forEach((item) => {
    const own = Number(item.dataset.ofPeriod);
    item.hidden = !(own === period || ("last" in item.dataset && own < period));
  });
  all("[data-maps]").forEach((item) => {
    item.hidden = ![design, other].includes(item.dataset.maps);
    item.classList.toggle("second", item.dataset.maps === other);
  });
  all("#other option").forEach((option) => (option.disabled = option.value === design));
  ["design", "other", "site"].forEach((key) => all(`#${key}`).forEach((select) => (select.value = chosen[key])));
  if (maps) {
    maps.classList.toggle("pair", other !== "");
    look();
    showMoves();
    showSite();
  }
  fitTables();
}

function look(changes = {}) {
  Object.assign(view, changes);
  view.zoom = clamp(view.zoom, 1, 32);
  const half = 0.5 / view.zoom;
  view.x = clamp(view.x, half, 1 - half);
  view.y = clamp(view.y, half, 1 - half);
  for (const [map, [width, height]] of sheets) {
    map.setAttribute("viewBox", [(view.x - half) * width, (view.y - half) * height, width / view.zoom, height / view.zoom].join(" "));
  }
  for (const map of visible(".map").slice(0, 1)) {
    const scale = (view.zoom * map.getBoundingClientRect().width) / sheets.get(map)[0] || 1;
    maps.style.setProperty("--shrink", 1 / scale);
    maps.style.setProperty("--small", Math.sqrt(Math.min(scale, 1)));
    maps.dataset.level = Math.max(0, maps.dataset.scales.split(" ").filter((least) => least <= 1.03 * scale).length - 1);
  }
  maps.classList.toggle("zoomed", view.zoom > 1);
}

function sitesOf(key) {
  const holder = all("[data-maps]").find((item) => item.dataset.maps === key);
  return new Map(holder ? visible("[data-site]", holder).map((dot) => [dot.dataset.site, dot]) : []);
}

function nameOf(key) {
  return all("#other option").find((option) => option.value === key).textContent;
}

function showMoves() {
  const section = one("#moves"), ours = sitesOf(chosen.design), theirs = sitesOf(chosen.other);
  all(".moved").forEach((dot) => dot.classList.remove("moved"));
  section.hidden = !chosen.other || !ours.size;
  if (section.hidden) return;
  const moved = [...ours.keys()].filter((site) => theirs.has(site) && theirs.get(site).dataset.hub !== ours.get(site).dataset.hub);
  const body = section.querySelector("tbody"), [, first, second] = all("th", section);
  section.querySelector("h2").textContent = `${moved.length || "No"} ${moved.length === 1 ? "site has" : "sites have"} another hub`;
  [first.textContent, second.textContent] = [nameOf(chosen.design), nameOf(chosen.other)];
  body.replaceChildren();
  for (const site of moved.sort()) {
    const row = body.insertRow(), dots = [ours.get(site), theirs.get(site)];
    [site, ...dots.map((dot) => dot.dataset.hub || "none")].forEach((text) => (row.insertCell().textContent = text));
    dots.forEach((dot) => dot.classList.add("moved"));
  }
}

function showSite() {
  all(".picked").forEach((dot) => dot.classList.remove("picked"));
  const lines = [chosen.design, chosen.other].flatMap((key) => {
    const dot = sitesOf(key).get(chosen.site);
    dot?.classList.add("picked");
    return dot ? [(chosen.other ? `${nameOf(key)}: ` : "") + dot.querySelector("title").textContent] : [];
  });
  one("#picked").textContent = lines.join("\n");
}

function tap(map, e) {
  const away = (dot) => {
    const box = dot.getBoundingClientRect();
    return Math.hypot(box.x + box.width / 2 - e.clientX, box.y + box.height / 2 - e.clientY);
  };
  const [distance, dot] = all("[data-site]", map).map((dot) => [away(dot), dot]).reduce((a, b) => (b[0] <= a[0] ? b : a));
  const lane = e.target.matches(".trunk, .direct") && distance > REACH / 2;
  choose({ site: !lane && distance <= REACH ? dot.dataset.site : "" });
  if (lane) one("#picked").textContent = e.target.textContent;
}

function centreOn(site) {
  choose({ site });
  const dot = sitesOf(chosen.design).get(site);
  if (!dot) return;
  const at = dot.transform.baseVal[0].matrix, [width, height] = sheets.get(dot.ownerSVGElement);
  look({ x: at.e / width, y: at.f / height });
}

function allowMoving() {
  const place = (map, e) => {
    const box = map.getBoundingClientRect();
    return { x: view.x + ((e.clientX - box.x) / box.width - 0.5) / view.zoom, y: view.y + ((e.clientY - box.y) / box.height - 0.5) / view.zoom };
  };
  const steps = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
  const zooms = { "+": 2, "=": 2, "-": 0.5, 0: 0 };
  let held = null, dragged = false;
  on("#closer", "click", () => look({ zoom: view.zoom * 2 }));
  on("#farther", "click", () => look({ zoom: view.zoom / 2 }));
  on(".map", "dblclick", (map, e) => look({ ...place(map, e), zoom: view.zoom * 2 }));
  on(".map", "click", (map, e) => dragged || tap(map, e));
  on(".map", "pointerdown", (map, e) => ([held, dragged] = [{ ...place(map, e), from: [e.clientX, e.clientY] }, false]));
  on(".map", "pointermove", (map, e) => {
    if (!e.buttons) held = null;
    dragged ||= held !== null && Math.hypot(e.clientX - held.from[0], e.clientY - held.from[1]) > 5;
    if (held && dragged) look({ x: view.x + held.x - place(map, e).x, y: view.y + held.y - place(map, e).y });
  });
  on(".map", "keydown", (_, e) => {
    const step = view.zoom > 1 && steps[e.key];  // a whole map leaves the arrow keys to the page
    if (e.ctrlKey || e.metaKey || e.altKey || !(step || e.key in zooms)) return;
    e.preventDefault();
    look(step ? { x: view.x + step[0] / 5 / view.zoom, y: view.y + step[1] / 5 / view.zoom } : { zoom: view.zoom * zooms[e.key] });
  });
}

// A long table is folded behind a button. One that is too wide gets a block for each row, so that no figure is cut.
function fitTables() {
  for (const holder of visible(".scroll")) {
    const table = holder.firstElementChild, rows = [...table.tBodies[0].rows];
    let button = holder.nextElementSibling;
    if (!button?.matches(".more")) {
      button = Object.assign(document.createElement("button"), { className: "more" });
      button.addEventListener("click", () => (holder.classList.toggle("unfolded"), fitTables()));
      holder.after(button);
    }
    const open = holder.classList.contains("unfolded");
    button.hidden = rows.length <= FOLDED + 3;
    button.textContent = open ? "Show fewer rows" : `Show all ${rows.length} rows`;
    button.setAttribute("aria-expanded", open);
    rows.forEach((row, k) => row.classList.toggle("folded", !button.hidden && !open && k >= FOLDED));
    table.classList.remove("stacked");
    const headings = all("th", table).map((cell) => cell.textContent);
    const squeezed = headings.length > 3 && rows.slice(0, FOLDED).some((row) => row.offsetHeight > TALL);
    if (holder.scrollWidth <= holder.clientWidth && !squeezed) continue;
    rows.forEach((row) => [...row.cells].forEach((cell, k) => (cell.dataset.label = headings[k] ?? "")));
    table.classList.add("stacked");
  }
}

all(".controls").forEach((item) => (item.hidden = !item.children.length));
on("#design", "change", (select) => choose({ design: select.value }));
on("#other", "change", (select) => choose({ other: select.value }));
on("#site", "change", (select) => centreOn(select.value));
on("[data-choose]", "click", (dot) => choose({ design: dot.dataset.choose }));
on("[data-period]", "click", (button) => choose({ period: Number(button.dataset.period) }));
on("#spokes", "change", (box) => maps.classList.toggle("all-spokes", box.checked));
if (maps) allowMoving();
addEventListener("resize", () => (maps && look(), fitTables()));
choose({});
