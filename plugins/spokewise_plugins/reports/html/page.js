"use strict";
// Everything is drawn already. This only chooses what is visible, and moves the maps.
const root = document.getElementById("networks");
const all = (selector) => [...document.querySelectorAll(selector)];
const on = (selector, event, act) => all(selector).forEach((item) => item.addEventListener(event, (e) => act(item, e)));

function chooseDesign(key) {
  all("[data-design]").forEach((item) => (item.hidden = item.dataset.design !== key));
  all("[data-choose]").forEach((item) => item.classList.toggle("chosen", item.dataset.choose === key));
  all("#design").forEach((item) => (item.value = key));
}

function choosePeriod(period) {
  all("[data-of-period]").forEach((item) => (item.hidden = item.dataset.ofPeriod !== period));
  all("[data-period]").forEach((item) => item.setAttribute("aria-pressed", item.dataset.period === period));
}

function allowZooming(maps) {
  const { width, height } = maps[0].viewBox.baseVal;
  const within = (value, low, high) => Math.min(high, Math.max(low, value));
  let zoom = 1, x = width / 2, y = height / 2;

  function look(newZoom, newX = x, newY = y) {
    zoom = within(newZoom, 1, 32);
    const w = width / zoom, h = height / zoom;
    x = within(newX, w / 2, width - w / 2);
    y = within(newY, h / 2, height - h / 2);
    maps.forEach((map) => map.setAttribute("viewBox", `${x - w / 2} ${y - h / 2} ${w} ${h}`));
    root.style.setProperty("--shrink", 1 / zoom);
    root.dataset.zoom = zoom;
  }

  const place = (map, e) => new DOMPoint(e.clientX, e.clientY).matrixTransform(map.getScreenCTM().inverse());
  let held = null;
  on("#closer", "click", () => look(zoom * 2));
  on("#farther", "click", () => look(zoom / 2));
  on(".map", "dblclick", (map, e) => look(zoom * 2, place(map, e).x, place(map, e).y));
  on(".map", "pointerdown", (map, e) => (held = place(map, e)));
  on(".map", "pointermove", (map, e) => {
    if (!e.buttons) held = null;
    if (held) look(zoom, x + held.x - place(map, e).x, y + held.y - place(map, e).y);
  });
}

if (root) {
  root.querySelector(".controls").hidden = false;
  chooseDesign(root.querySelector("[data-design]:not([hidden])").dataset.design);
  on("#design", "change", (select) => chooseDesign(select.value));
  on("[data-choose]", "click", (dot) => chooseDesign(dot.dataset.choose));
  on("[data-period]", "click", (button) => choosePeriod(button.dataset.period));
  on("#spokes", "change", (box) => root.classList.toggle("all-spokes", box.checked));
  if (all(".map").length) allowZooming(all(".map"));
}
