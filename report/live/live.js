// Takes the state from the server, part by part. Its text only ever enters the page as text nodes.
const state = new Map();
const STALE_SECONDS = 2; // The server gives a sign of life twice a second.
const MOST_ALARMS = 3;
let drawing = null;

function byId(id) {
  return document.getElementById(id);
}

function element(tag, className = "", ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

function showNotice(tone, ...children) {
  Object.assign(byId("notice"), { hidden: !children.length, className: `notice ${tone}` });
  byId("notice").replaceChildren(...children);
  document.body.classList.toggle("stale", children.length > 0);
}

const painters = {
  job(job) {
    document.title = `${job.title} · Trigpoint live`;
    setText(byId("brand"), `Trigpoint ${job.kind}`);
    setText(byId("title"), job.title);
    setText(byId("pace"), job.speed ? `Simulated, at ${job.speed}× real time` : "As the fleet reports it");
    document.body.classList.toggle("real", !job.speed);
    if (job.kind === "fleet") painters.status({ label: "no job", tone: "calm", doing: "" });
  },

  // The job's own markup, style and script, which the server has from now on. The script sets `drawing`.
  async scene() {
    const load = (tag, attributes) => new Promise((onload) => {
      document.head.append(Object.assign(element(tag), attributes, { onload }));
    });
    const [markup] = await Promise.all([
      fetch("scene.html").then((response) => response.text()),
      load("link", { rel: "stylesheet", href: "scene.css" })]);
    byId("stage").innerHTML = markup;
    await load("script", { src: "scene.js" });
    drawing?.update();
  },

  status({ label, tone, doing, trouble }) {
    byId("status").className = `status ${tone}`;
    setText(byId("status"), label);
    setText(byId("doing"), doing);
    setText(byId("trouble"), trouble ?? "");
    byId("trouble").hidden = !trouble;
    byId("now").hidden = !(doing || trouble);
  },

  figures(figures) {
    byId("figures").replaceChildren(...figures.map(([label, value]) => (
      element("div", "", element("dt", "", label), element("dd", "", value)))));
  },

  nodes(nodes) {
    byId("nodes").replaceChildren(...nodes.map((node) => element(
      "li", "", element("span", "", node.name), element("span", `status ${node.tone}`, node.state),
      ...node.notes.map((note) => element("p", "", note)))));
    // On a phone the list is below the map, so what is wrong is said at the top too.
    const ailing = nodes.filter((node) => node.tone !== "good");
    byId("alarms").hidden = !ailing.length;
    byId("alarms").className = `notice ${ailing.some((node) => node.tone === "bad") ? "bad" : "warn"}`;
    byId("alarms").replaceChildren(...ailing.slice(0, MOST_ALARMS).map((node) => element(
      "li", "", node.state === "up" ? `${node.name}: ${node.notes[0]}` : `${node.name} is ${node.state}.`)),
      ailing.length > MOST_ALARMS ? element("li", "", `And ${ailing.length - MOST_ALARMS} more: see Nodes.`) : "");
  },

  end({ text, path }) {
    clearInterval(ageing);
    events.close(); // Or the browser would keep knocking at a server that has gone.
    showNotice("calm", text, " ", path ? element("code", "", path) : "");
  },
};

const events = new EventSource("events");
let isLost = false;
let heardAt = Date.now(); // Unlike performance.now(), this runs on while a phone sleeps.

function showAge() {
  const seconds = Math.floor((Date.now() - heardAt) / 1000);
  if (seconds < STALE_SECONDS && !isLost) return;
  const age = seconds < 120 ? `${seconds} s` : `${Math.floor(seconds / 60)} min`;
  painters.status({ label: isLost ? "no connection" : "no news", tone: "warn", doing: "" });
  const cause = isLost ? "The connection was lost." : "The command that serves this page does not answer.";
  const text = `${cause} This news is ${age} old. The fleet may still be moving.`;
  if (byId("notice").textContent !== text) showNotice("warn", text);
}

const ageing = setInterval(showAge, 250);

events.onmessage = ({ data }) => {
  heardAt = Date.now();
  if (!byId("notice").hidden) {
    showNotice("");
    painters.status(state.get("status") ?? { label: "connecting", tone: "calm", doing: "" });
  }
  const parts = Object.entries(JSON.parse(data));
  for (const [name, value] of parts) state.set(name, value);
  for (const [name, value] of parts) painters[name]?.(value);
  if (parts.length) drawing?.update();
};

events.onerror = () => {
  isLost = true;
  showAge();
};

// What answers now may be another run, which must not be drawn over this one.
events.onopen = () => isLost && location.reload();
