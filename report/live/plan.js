"use strict";

// The survey's and the rover's map. Robots and the viewport glide towards their latest places.
class Plan {
  static GLIDE_MS = 130;
  static LABELS = { parent: "P", child1: "1", child2: "2", rover: "R" };

  constructor(canvas, state) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    this.state = state;
    this.shown = new Map();
    this.colours = new Map();
    this.tiles = new Map();
    this.viewport = this.image = this.url = this.frameAsked = null;
    this.drawnAt = 0;
    this.looked = { layer: document.createElement("canvas"), counts: new Map(), key: "" };
    new ResizeObserver(() => this.update()).observe(canvas);
  }

  update() {
    const map = this.state.get("map");
    if (map && map.url !== this.url) {
      const element = new Image();
      element.onload = () => {
        if (map.url === this.url) this.image = { element, bounds: map.bounds };
        this.update();
      };
      element.src = this.url = map.url;
    }
    for (const [name, tile] of this.state) {
      if (name.startsWith("tile:") && this.tiles.get(name)?.url !== tile.url) this.loadTile(name, tile);
    }
    this.frameAsked ??= requestAnimationFrame((now) => this.frame(now));
  }

  // The old picture stays until the new one is ready.
  loadTile(name, { url, bounds }) {
    const tile = { ...this.tiles.get(name), url, bounds };
    this.tiles.set(name, tile);
    const element = Object.assign(new Image(), { src: url });
    element.onload = () => {
      tile.element = element;
      this.update();
    };
  }

  frame(now) {
    this.frameAsked = null;
    const { canvas, pen } = this;
    const fleet = this.state.get("fleet");
    if (!fleet?.robots.length || !canvas.clientWidth) return;
    const share = 1 - Math.exp(-Math.min(now - this.drawnAt, 100) / Plan.GLIDE_MS);
    this.drawnAt = now;
    this.job = this.state.get("job");
    this.trails = [...this.state].filter(([name]) => name.startsWith("trail:")).map(([, t]) => t);
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    const wanted = this.fit(fleet.robots);
    let gap = glide((this.viewport ??= wanted), wanted, share);
    for (const { name, x, y, heading } of fleet.robots) {
      if (!this.shown.has(name)) this.shown.set(name, { x, y, heading });
      const shown = this.shown.get(name);
      const turn = Math.atan2(Math.sin(heading - shown.heading), Math.cos(heading - shown.heading));
      gap += glide(shown, { x, y, heading: shown.heading + turn }, share);
    }
    this.clear(canvas);
    pen.lineJoin = pen.lineCap = "round";
    if (this.job.kind === "rover") this.drawGround();
    else this.drawSite(fleet);
    this.drawRobots(fleet);
    this.drawScale();
    if (gap > 0.005) this.update();
  }

  clear(canvas) {
    const ratio = devicePixelRatio;
    const size = [Math.round(this.width * ratio), Math.round(this.height * ratio)];
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    const pen = canvas.getContext("2d");
    pen.setTransform(ratio, 0, 0, ratio, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
  }

  fit(robots) {
    const box = [Infinity, Infinity, -Infinity, -Infinity];
    const include = ([x, y], room) => {
      box[0] = Math.min(box[0], x - room);
      box[1] = Math.min(box[1], y - room);
      box[2] = Math.max(box[2], x + room);
      box[3] = Math.max(box[3], y + room);
    };
    if (this.job.kind === "rover") {
      for (const end of [this.job.start, this.job.goal]) include(end, 4);
      // Rounded, so that the viewport seldom moves.
      const coarse = ([x, y]) => [4 * Math.round(x / 4), 4 * Math.round(y / 4)];
      for (const trail of this.trails) for (const at of trail.points) include(coarse(at), 5);
    } else if (this.image) {
      include(this.image.bounds, 0);
      include(this.image.bounds.slice(2), 0);
    }
    for (const { x, y } of robots) include([x, y], this.image ? 0 : 5);
    const scale = Math.min(
      (this.width - 28) / (box[2] - box[0]), (this.height - 56) / (box[3] - box[1]));
    return { x: (box[0] + box[2]) / 2, y: (box[1] + box[3]) / 2, scale: Math.max(scale, 0.001) };
  }

  at([x, y]) {
    const view = this.viewport;
    return [this.width / 2 + (x - view.x) * view.scale, this.height / 2 - 10 - (y - view.y) * view.scale];
  }

  placeOf(robot) {
    const { x, y } = this.shown.get(robot);
    return [x, y];
  }

  // The style sheet has the colours, on the legend's keys.
  colour(style) {
    if (!this.colours.has(style)) {
      const key = document.querySelector(`.key.${CSS.escape(style)}`);
      const colour = key && getComputedStyle(key).getPropertyValue("--colour");
      this.colours.set(style, colour || "#1d5fd1");
    }
    return this.colours.get(style);
  }

  line(points, colour, width, dashes = []) {
    const { pen } = this;
    pen.beginPath();
    for (const point of points) pen.lineTo(...this.at(point));
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dashes);
    pen.stroke();
    pen.setLineDash([]);
  }

  disc(point, radius, colour, label = "") {
    const { pen } = this;
    const [x, y] = this.at(point);
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 1.5 });
    pen.fill();
    pen.stroke();
    Object.assign(pen, { fillStyle: "#fff", textAlign: "center", textBaseline: "middle" });
    pen.font = "700 11px system-ui, sans-serif";
    pen.fillText(label, x, y + 0.5);
  }

  drawImage() {
    const [west, south, east, north] = this.image.bounds;
    const { scale } = this.viewport;
    const { element } = this.image;
    const width = (east - west) * scale;
    this.pen.imageSmoothingEnabled = this.job.kind === "rover" || width < 2 * element.width;
    this.pen.drawImage(element, ...this.at([west, north]), width, (north - south) * scale);
  }

  drawSite(fleet) {
    if (this.image) this.drawImage();
    for (const fence of [this.job.boundary, ...this.job.no_go]) {
      if (fence) this.line([...fence, fence[0]], this.colour("unreached"), 1.5);
    }
    this.drawTrails(fleet);
    for (const station of this.state.get("stations")) this.disc(station, 5.5, this.colour("parent"));
    const isSighting = fleet.activity === "sight";
    for (const child of fleet.sights) {
      const ends = [this.placeOf("parent"), this.placeOf(child)];
      if (isSighting) this.line(ends, "#7e57c2", 2.5);
      else this.line(ends, this.colour("sights"), 1.8, [5, 5]);
    }
    if (fleet.activity === "scan") {
      for (const radius of [36, 24]) this.disc(this.placeOf("parent"), radius, "#1d5fd122");
    }
  }

  drawGround() {
    const { pen, looked, job } = this;
    const key = [this.width, this.height, ...Object.values(this.viewport)].map((n) => n.toFixed(2)).join();
    if (key !== looked.key) {
      this.clear(looked.layer);
      Object.assign(looked, { key, counts: new Map() });
    }
    const brush = looked.layer.getContext("2d");
    brush.fillStyle = "#fff";
    this.trails.forEach(({ points }, piece) => {
      for (const pose of points.slice(looked.counts.get(piece) ?? 0)) this.wedge(brush, pose);
      looked.counts.set(piece, points.length);
    });
    pen.drawImage(looked.layer, 0, 0, this.width, this.height);
    if (this.image) {
      pen.globalCompositeOperation = "source-in";
      this.drawImage();
      Object.assign(pen, { globalCompositeOperation: "destination-over", globalAlpha: 0.14 });
      this.drawImage();
      Object.assign(pen, { globalCompositeOperation: "source-over", globalAlpha: 1 });
    }
    this.drawTiles();
    const { x, y, heading } = this.shown.get("rover");
    Object.assign(pen, { fillStyle: "#ffffff38", strokeStyle: "#1d5fd199", lineWidth: 1 });
    this.wedge(pen, [x, y, heading]);
    pen.stroke();
    this.drawTrails(this.state.get("fleet"));
    this.disc(job.start, 10, "#1e293b", "S");
    this.disc(job.goal, 10, "#1e293b", "G");
  }

  drawTiles() {
    const { pen } = this;
    // Edges on whole pixels, or seams would show between the tiles.
    const snapped = (point) => this.at(point).map((n) => Math.round(n * devicePixelRatio) / devicePixelRatio);
    Object.assign(pen, { imageSmoothingEnabled: false, globalAlpha: 0.6 });
    for (const { element, bounds: [west, south, east, north] } of this.tiles.values()) {
      const [[left, top], [right, bottom]] = [snapped([west, north]), snapped([east, south])];
      if (element) pen.drawImage(element, left, top, right - left, bottom - top);
    }
    pen.globalAlpha = 1;
  }

  wedge(pen, pose) {
    const { near, far, angle } = this.job.view;
    const [left, right] = [-pose[2] - angle / 2, -pose[2] + angle / 2];
    pen.beginPath();
    pen.arc(...this.at(pose), far * this.viewport.scale, left, right);
    pen.arc(...this.at(pose), near * this.viewport.scale, right, left, true);
    pen.closePath();
    pen.fill();
  }

  drawTrails(fleet) {
    const newest = new Map(this.trails.map((trail) => [trail.robot, trail]));
    for (const trail of this.trails) {
      let { points } = trail;
      if (newest.get(trail.robot) === trail) points = this.upToRobot(trail);
      this.line(points, this.colour(trail.style), trail.robot.startsWith("child") ? 1.4 : 2.6);
    }
    for (const { name, style, ahead } of fleet.robots) {
      this.line([this.placeOf(name), ...ahead], this.colour(style), 1.5, [1, 5]);
    }
  }

  // A gliding robot is a little behind its news, and its trail must not run ahead of it.
  upToRobot({ robot, points }) {
    const here = this.placeOf(robot);
    const away = (point) => Math.hypot(point[0] - here[0], point[1] - here[1]);
    let end = points.length - 1;
    while (end > 0 && away(points[end - 1]) < away(points[end])) end -= 1;
    return [...points.slice(0, Math.max(end, 1)), here];
  }

  drawRobots(fleet) {
    const { pen } = this;
    const radius = Math.max(this.job.radius * this.viewport.scale, 9);
    for (const { name, style } of [...fleet.robots].reverse()) {
      const { heading } = this.shown.get(name);
      const [x, y] = this.at(this.placeOf(name));
      pen.beginPath();
      for (const [turn, reach] of [[-0.6, radius], [0, radius + 6], [0.6, radius]]) {
        pen.lineTo(x + reach * Math.cos(heading + turn), y - reach * Math.sin(heading + turn));
      }
      pen.fillStyle = this.colour(style);
      pen.fill();
      this.disc(this.placeOf(name), radius, this.colour(style), Plan.LABELS[name]);
    }
  }

  drawScale() {
    const { pen } = this;
    const most = 110 / this.viewport.scale;
    const decade = 10 ** Math.floor(Math.log10(most));
    const metres = decade * [5, 2, 1].find((step) => step * decade <= most);
    const [length, y] = [metres * this.viewport.scale, this.height - 14];
    Object.assign(pen, { fillStyle: "#1e293b", textAlign: "left", font: "12px system-ui, sans-serif" });
    pen.fillRect(14, y - 1, length, 2);
    pen.fillText(`${+metres.toPrecision(1)} m`, 20 + length, y);
  }
}

// Move some numbers a share of the way to their targets, and return how far they still are.
function glide(values, targets, share) {
  let gap = 0;
  for (const [name, target] of Object.entries(targets)) {
    values[name] += (target - values[name]) * share;
    gap += Math.abs(target - values[name]);
  }
  return gap;
}
