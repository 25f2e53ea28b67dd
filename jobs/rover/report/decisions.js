"use strict";
// Picks a decision: on the map, with the slider, or from a table. The full table has the words.
const places = JSON.parse(document.getElementById("data").textContent);
const [slider, ring, picker] = ["slider", "picked", "picker"].map((id) => document.getElementById(id));
const rows = [...document.querySelectorAll(".decisions tbody tr")];
const plan = document.querySelector(".plan");
const REACH = 30; // pixels from a tap to the decision that it picks

function pick(wanted) {
  const index = Math.max(0, Math.min(wanted, rows.length - 1));
  const [number, time, place, mode, why] = [...rows[index].cells].map((cell) => cell.textContent);
  rows[slider.dataset.picked ?? 0].classList.remove("picked");
  rows[index].classList.add("picked");
  slider.value = slider.dataset.picked = index;
  ring.setAttribute("transform", `translate(${places[index]})`);
  document.getElementById("title").textContent = `Decision ${number} of ${rows.length}`;
  document.getElementById("when").textContent = `${time} · at ${place} m · ${mode}`;
  document.getElementById("why").textContent = why;
}

plan.addEventListener("click", (event) => {
  const toScreen = plan.getScreenCTM();
  const gaps = places.map(([x, y]) => {
    const at = new DOMPoint(x, y).matrixTransform(toScreen);
    return Math.hypot(at.x - event.clientX, at.y - event.clientY);
  });
  const least = gaps.reduce((a, b) => Math.min(a, b));
  if (least > REACH) return;
  // Turning on the spot makes several at one place, so each tap there takes the next.
  const near = gaps.flatMap((gap, index) => (gap <= least + 0.5 ? [index] : []));
  pick(near.find((index) => index > slider.valueAsNumber) ?? near[0]);
});
for (const row of document.querySelectorAll(".pick tbody tr")) {
  row.addEventListener("click", () => {
    pick(Number(row.cells[0].textContent) - 1);
    picker.closest(".map").scrollIntoView({ block: "nearest" });
  });
}
slider.addEventListener("input", () => pick(slider.valueAsNumber));
document.getElementById("back").addEventListener("click", () => pick(slider.valueAsNumber - 1));
document.getElementById("forward").addEventListener("click", () => pick(slider.valueAsNumber + 1));
slider.max = rows.length - 1;
picker.hidden = false;
document.body.classList.add("picking");
pick(0);
