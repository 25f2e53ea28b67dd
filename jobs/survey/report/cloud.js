// Draws the cloud with a depth buffer of its own, so it needs no GPU, and measures in it.
// Places are metres from `cloud.origin`, which is added only to the figures that are shown.
(() => {
  const byId = (id) => document.getElementById(id);
  const { cloud } = JSON.parse(byId("data").textContent);
  if (!cloud) return;
  const canvas = byId("cloud"), pen = canvas.getContext("2d");
  const [cut, bearing, thickness, chooser] = ["cut", "bearing", "thickness", "station"].map(byId);
  const RAMP = [[72, 104, 170], [38, 150, 190], [70, 205, 160], [235, 225, 100], [255, 170, 90]];
  const BACKGROUND = 0xff2a170f, MOST_PIXELS = 1.6e6, MOVING_POINTS = 200_000, SLICE_HEIGHT = 1;
  // In CSS pixels: how far a tap may slip, and how far from it a point is sought.
  const MOUSE = { slip: 4, reach: 12 }, FINGER = { slip: 10, reach: 26 };
  const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
  const colours = Array.from({ length: 256 }, (_, shade) => {
    const along = (shade / 256) * (RAMP.length - 1), below = Math.floor(along);
    return RAMP[below].map((value, k) => value + (RAMP[below + 1][k] - value) * (along - below));
  });

  // Each point is x, y, z and the spacing of its neighbours.
  const count = cloud.tiles.reduce((sum, tile) => sum + tile.points.length / 8, 0);
  const points = new Float32Array(4 * count), low = [1e9, 1e9, 1e9], high = [-1e9, -1e9, -1e9];
  let filled = 0;
  for (const { corner, spacing, points: text } of cloud.tiles) {
    const bytes = atob(text);
    for (let at = 0; at < bytes.length; points[filled++] = spacing) {
      for (let k = 0; k < 3; k++, at += 2) {
        const value = (corner[k] + bytes.charCodeAt(at) + 256 * bytes.charCodeAt(at + 1)) / 1000;
        points[filled++] = value;
        if (value < low[k]) low[k] = value;
        if (value > high[k]) high[k] = value;
      }
    }
  }
  const placeOf = (n) => [points[n], points[n + 1], points[n + 2]];
  const size = Math.hypot(...high.map((value, k) => value - low[k])) || 1;
  const middle = high.map((value, k) => (value + low[k]) / 2);
  const floor = cloud.stations.map((station) => station[3]).sort((a, b) => a - b)[cloud.stations.length >> 1];
  const home = { mode: "whole", turn: -0.45, tilt: 0.8, zoom: 0.88, x: middle[0], y: middle[1], z: floor };
  // The mode is "whole", "station", "slice" or "section". A cut passes through x, y and z.
  let view = { ...home }, top = Infinity, picks = [], shown = null, picture = null, owners, depths;
  let due = false, settling, sectionFrom = null;
  const isCut = () => view.mode === "slice" || view.mode === "section";
  const fitting = () => Math.min(canvas.clientWidth, 1.5 * canvas.clientHeight);
  const pixelsPerMetre = () => (view.zoom * fitting()) / size;

  // Unit vectors: to the right of the screen, up it, and into it.
  function axes() {
    const [sinTurn, cosTurn, sin, cos] = [view.turn, view.tilt].flatMap((angle) => [Math.sin(angle), Math.cos(angle)]);
    return [[cosTurn, -sinTurn, 0], [sinTurn * sin, cosTurn * sin, cos], [sinTurn * cos, cosTurn * cos, -sin]];
  }
  const inView = ([x, y, z]) => axes().map((axis) => axis[0] * (x - view.x) + axis[1] * (y - view.y) + axis[2] * (z - view.z));
  function fromView(offsets) {
    const [right, up, into] = axes();
    return [view.x, view.y, view.z].map((value, k) => value + right[k] * offsets[0] + up[k] * offsets[1] + into[k] * offsets[2]);
  }
  const eyeDistance = () => (view.mode === "station" ? 0 : 1.5 * size);
  const focalLength = () => (view.mode === "station" ? 0.6 * view.zoom * fitting() : pixelsPerMetre() * eyeDistance());

  function onScreen(place) {
    const [right, up, into] = inView(place), depth = eyeDistance() + (isCut() ? 0 : into);
    const near = focalLength() / depth;
    return depth > 0.1 ? [canvas.clientWidth / 2 + right * near, canvas.clientHeight / 2 - up * near] : null;
  }

  function pointsShown() {
    const kept = new Int32Array(count), [a, b, c] = axes()[2], inCut = isCut();
    const plane = a * view.x + b * view.y + c * view.z, half = thickness.value / 2;
    const ceiling = view.mode === "whole" ? top : Infinity;
    let found = 0;
    for (let n = 0; n < points.length; n += 4) {
      const z = points[n + 2];
      if (inCut ? Math.abs(a * points[n] + b * points[n + 1] + c * z - plane) <= half : z <= ceiling) kept[found++] = n;
    }
    return kept.subarray(0, found);
  }

  function drawPoints(isMoving) {
    const { clientWidth, clientHeight } = canvas;
    const density = Math.min(devicePixelRatio, Math.sqrt(MOST_PIXELS / clientWidth / clientHeight));
    const width = (canvas.width = Math.round(clientWidth * density));
    const height = (canvas.height = Math.round(clientHeight * density));
    const nearest = new Float32Array(width * height).fill(Infinity), owner = new Int32Array(width * height);
    const list = (shown ??= pointsShown()), stride = isMoving ? Math.ceil(list.length / MOVING_POINTS) : 1;
    const [[rx, ry], [ux, uy, uz], [ix, iy, iz]] = axes(), { x: fromX, y: fromY, z: fromZ } = view;
    const eye = eyeDistance(), focal = focalLength() * density, inCut = isCut(), spread = 1.2 * Math.sqrt(stride);
    const least = inCut ? Math.round(2 * density) : 1, most = Math.round((inCut ? 3 : 16) * density);
    for (let k = 0; k < list.length; k += stride) {
      const n = list[k], x = points[n] - fromX, y = points[n + 1] - fromY, z = points[n + 2] - fromZ;
      const into = x * ix + y * iy + z * iz, depth = eye + (inCut ? Math.abs(into) : into);
      if (depth < 0.1) continue;
      const near = focal / (inCut ? eye : depth);
      const side = Math.min(Math.max(Math.round(near * points[n + 3] * spread), least), most);
      const column = Math.round((width - side) / 2 + (x * rx + y * ry) * near);
      const row = Math.round((height - side) / 2 - (x * ux + y * uy + z * uz) * near);
      if (column >= width || row >= height || column + side <= 0 || row + side <= 0) continue;
      const left = Math.max(column, 0), right = Math.min(column + side, width), bottom = Math.min(row + side, height);
      for (let down = Math.max(row, 0); down < bottom; down++) {
        for (let at = down * width + left, end = down * width + right; at < end; at++) {
          if (depth >= nearest[at]) continue;
          nearest[at] = depth;
          owner[at] = n;
        }
      }
    }
    picture = pen.createImageData(width, height);
    const pixels = new Uint32Array(picture.data.buffer).fill(BACKGROUND);
    const shades = 255 / (Math.min(high[2], view.mode === "whole" ? top : Infinity) - low[2] || 1);
    for (let at = width + 1; at < pixels.length - width - 1; at++) {
      const depth = nearest[at];
      if (depth === Infinity) continue;
      // A point just behind its neighbours is darkened, which outlines the walls.
      const front = Math.min(nearest[at - 1], nearest[at + 1], nearest[at - width], nearest[at + width]);
      const light = inCut ? 1 : Math.max(1 - Math.max(depth - front, 0), 0.55);
      const colour = colours[view.mode === "slice" ? 170 : ((points[owner[at] + 2] - low[2]) * shades) & 255];
      pixels[at] = 0xff000000 | ((colour[2] * light) << 16) | ((colour[1] * light) << 8) | (colour[0] * light);
    }
    [owners, depths] = [owner, nearest];
    canvas.setAttribute("aria-busy", stride > 1);
    if (stride > 1) settling = setTimeout(() => draw(false), 150);
  }

  const metres = (value, digits = 3) => (Math.abs(value) < 0.5 / 10 ** digits ? 0 : value).toFixed(digits);
  // A projection's scale is taken out, so that these are what a tape would read.
  function distances() {
    const [dx, dy, rise] = picks[1].place.map((value, k) => value - picks[0].place[k]);
    const level = Math.hypot(dx, dy) / cloud.scale;
    return { distance: Math.hypot(level, rise), level, rise };
  }

  function drawMarks() {
    pen.putImageData(picture, 0, 0);
    const density = canvas.width / canvas.clientWidth;
    pen.setTransform(density, 0, 0, density, 0, 0);
    Object.assign(pen, { font: "600 13px system-ui, sans-serif", textAlign: "center", lineJoin: "round" });
    const stroke = (colour, width, path) => {
      Object.assign(pen, { strokeStyle: colour, lineWidth: width });
      pen.stroke(new Path2D(path));
    };
    const label = (text, x, y, colour) => {
      Object.assign(pen, { strokeStyle: "#0f172a", lineWidth: 4, fillStyle: colour });
      pen.strokeText(text, x, y);
      pen.fillText(text, x, y);
    };
    const labelled = [];
    for (const [number, ...place] of view.mode === "whole" || view.mode === "slice" ? cloud.stations : []) {
      const at = onScreen(place);
      if (!at || labelled.some(([x, y]) => Math.hypot(x - at[0], y - at[1]) < 26)) continue;
      labelled.push(at);
      stroke("#cbd5e1", 1.5, `M${at}m0,-4l4,7h-8z`);
      label(number, at[0], at[1] - 8, "#cbd5e1");
    }
    if (isCut()) {
      const power = 10 ** Math.floor(Math.log10(120 / pixelsPerMetre()));
      const length = power * [5, 2, 1].find((times) => times * power * pixelsPerMetre() <= 120.001);
      const [long, y] = [length * pixelsPerMetre(), canvas.clientHeight - 14];
      stroke("#fff", 1.5, `M16,${y - 5}v5h${long}v-5`);
      label(`${+length.toPrecision(1)} m`, 16 + long / 2, y - 7, "#fff");
    }
    const ends = picks.map(({ place }) => onScreen(place));
    if (ends[0] && ends[1]) {
      stroke("#fff", 1.5, `M${ends[0]}L${ends[1]}`);
      label(`${metres(distances().distance)} m`, (ends[0][0] + ends[1][0]) / 2, (ends[0][1] + ends[1][1]) / 2 + 18, "#fff");
    }
    ends.forEach((at, n) => {
      if (!at) return;
      stroke("#ff5c8a", 2, `M${at}m-10,0h7m6,0h7m-10,-10v7m0,6v7`);
      label("AB"[n], at[0] - 13, at[1] - 9, "#ff8fb0");
    });
  }

  function draw(isMoving) {
    due = false;
    clearTimeout(settling);
    if (!canvas.clientWidth || !canvas.clientHeight) return;
    drawPoints(isMoving);
    drawMarks();
  }

  function showPicks() {
    ["pick-a", "pick-b"].forEach((id, n) => {
      const figures = picks[n]?.place.map((value, k) => `${cloud.axes[k]}\u00a0${metres(value + cloud.origin[k])}`);
      const wanted = n === picks.length ? "Click or tap a point." : "";
      byId(id).textContent = figures ? figures.join("  ") + (picks[n].isCorner ? "  (corner)" : "") : wanted;
    });
    for (const name of ["distance", "level", "rise"]) {
      byId(name).textContent = picks[1] ? `${metres(distances()[name])} m` : "\u2013";
    }
    if (picture) drawMarks();
  }

  // Walls are upright, so the points just above and below a thin slice place its corner better.
  function sharpened(corner) {
    const [x, y, z] = fromView([...corner, 0]), places = [];
    for (let n = 0; n < points.length; n += 4) {
      if (Math.abs(points[n] - x) < 0.25 && Math.abs(points[n + 1] - y) < 0.25 && Math.abs(points[n + 2] - z) < 0.16) places.push(inView(placeOf(n)));
    }
    return cornerNear(places, corner, 0.06) ?? corner;
  }

  function pickInCut(x, y, reach) {
    const scale = pixelsPerMetre(), within = reach / scale;
    const tap = [(x - canvas.clientWidth / 2) / scale, (canvas.clientHeight / 2 - y) / scale];
    const [tapX, tapY, tapZ] = fromView([...tap, 0]), box = within + 0.2 + +thickness.value;
    const near = [...shown.filter((n) => Math.hypot(points[n] - tapX, points[n + 1] - tapY, points[n + 2] - tapZ) < box)];
    const places = near.map((n) => inView(placeOf(n)));
    const corner = byId("snap").checked && cornerNear(places, tap, within);
    if (corner) return { place: fromView([...(view.mode === "slice" ? sharpened(corner) : corner), 0]), isCorner: true };
    let best = null, least = within;
    places.forEach(([right, up], k) => {
      const away = Math.hypot(right - tap[0], up - tap[1]);
      if (away < least) [best, least] = [{ place: placeOf(near[k]) }, away];
    });
    return best;
  }

  function pickInDepth(x, y, reach) {
    const { width, height } = canvas, density = width / canvas.clientWidth, seen = new Map();
    const span = (centre, size) => [Math.max(Math.round((centre - reach) * density), 0), Math.min((centre + reach) * density, size)];
    const [[left, right], [upper, lower]] = [span(x, width), span(y, height)];
    for (let row = upper; row < lower; row++) {
      for (let at = row * width + left; at < row * width + right; at++) {
        if (depths[at] < Infinity) seen.set(owners[at], depths[at]);
      }
    }
    if (!seen.size) return null;
    // A tap just beside a jamb means the jamb, and not the wall that shows through the door.
    const front = Math.min(...seen.values()), within = (reach * front) / focalLength();
    const [, place] = [...seen].filter(([, depth]) => depth < front + 0.3 + 6 * within)
      .map(([n]) => placeOf(n)).map((place) => [onScreen(place) ?? [Infinity, 0], place])
      .map(([at, place]) => [Math.hypot(at[0] - x, at[1] - y), place]).reduce((a, b) => (b[0] < a[0] ? b : a));
    if (!byId("snap").checked) return { place };
    const level = shown.filter((n) => Math.abs(points[n + 2] - place[2]) < 0.16 && Math.hypot(points[n] - place[0], points[n + 1] - place[1]) < within + 0.3);
    const corner = cornerNear([...level].map(placeOf), place, within + 0.03);
    return corner ? { place: [...corner, place[2]], isCorner: true } : { place };
  }

  function pick(x, y, reach) {
    draw(false);
    const found = (isCut() ? pickInCut : pickInDepth)(x, y, reach);
    if (found) picks = picks.length === 1 ? [picks[0], found] : [found];
    showPicks();
  }

  function change(changes) {
    view = { ...view, ...changes };
    const isInside = view.mode === "station";
    view.tilt = clamp(view.tilt, isInside ? -Math.PI / 2 : 0, Math.PI / 2);
    view.zoom = clamp(view.zoom, 0.4, isInside ? 20 : 4 * size + 4);
    if (!due) requestAnimationFrame(() => due && draw(true));
    canvas.setAttribute("aria-busy", (due = true));
  }

  // For a change in which points are shown, and so in the controls too.
  function recut(changes) {
    change(changes);
    shown = null;
    const { mode } = view, offset = mode === "section" ? -inView(sectionFrom)[2] : 0;
    const [name, least, most, value] = {
      slice: ["Height", low[2], high[2], view.z],
      section: ["Move by", -size, size, offset],
    }[mode] ?? ["Cut above", low[2], high[2], Math.min(top, high[2])];
    Object.assign(cut, { min: Math.floor(100 * least) / 100, max: Math.ceil(100 * most) / 100 }).value = value;
    cut.labels[0].textContent = name;
    byId("cut-height").textContent = `${metres(value + (mode === "section" ? 0 : cloud.origin[2]), 2)} m`;
    bearing.value = Math.round((((view.turn * 180) / Math.PI) % 360) + 360) % 360;
    byId("facing").textContent = `${bearing.value}°`;
    if (mode === "whole") chooser.value = "";
    for (const part of document.querySelectorAll(".cloud [data-modes]")) part.hidden = !part.dataset.modes.includes(mode);
    for (const other of ["whole", "slice", "section"]) byId(other).setAttribute("aria-pressed", other === mode);
  }

  const stationChosen = () => cloud.stations[chooser.selectedIndex - 1];
  const zoomAcross = (width) => Math.max(size / width, 0.85);
  const zoomKept = () => (view.mode === "station" ? zoomAcross(12) : view.zoom);

  function slice() {
    if (view.mode === "slice") return;
    const z = (stationChosen()?.[3] ?? floor) + SLICE_HEIGHT;
    recut({ mode: "slice", turn: 0, tilt: Math.PI / 2, z, zoom: zoomKept() });
  }

  // Through the two points picked, or else across the middle of the view.
  function section() {
    let through = { z: (stationChosen()?.[3] ?? floor) + SLICE_HEIGHT, zoom: zoomKept() };
    if (picks[1] && distances().level > 0.05) {
      const [a, b] = picks.map(({ place }) => place), [x, y, z] = a.map((value, k) => (value + b[k]) / 2);
      through = { x, y, z, turn: Math.atan2(a[1] - b[1], b[0] - a[0]), zoom: zoomAcross(Math.max(1.5 * distances().level, 7)) };
    }
    sectionFrom = [through.x ?? view.x, through.y ?? view.y, 0];
    recut({ ...through, mode: "section", tilt: 0 });
  }

  function goToStation() {
    if (!stationChosen()) return recut(home);
    const [, x, y, z, heading] = stationChosen();
    sectionFrom = [x, y, 0];
    if (isCut()) recut({ x, y, z: z + SLICE_HEIGHT, zoom: Math.max(view.zoom, zoomAcross(12)) });
    else recut({ mode: "station", x, y, z: z + cloud.eye, turn: Math.PI / 2 - heading, tilt: 0, zoom: 1 });
  }

  function shift(dx, dy) {
    if (view.mode === "station") return change({ turn: view.turn - dx / focalLength(), tilt: view.tilt - dy / focalLength() });
    const right = -dx / pixelsPerMetre(), up = dy / pixelsPerMetre();
    const [x, y, z] = fromView([right, up, 0]);
    if (isCut()) return change({ x, y, z });
    const away = up / Math.max(Math.sin(view.tilt), 0.3), [sin, cos] = [Math.sin(view.turn), Math.cos(view.turn)];
    change({ x: view.x + right * cos + away * sin, y: view.y - right * sin + away * cos });
  }

  const drag = (dx, dy) => (view.mode === "whole" ? change({ turn: view.turn + dx / 160, tilt: view.tilt + dy / 160 }) : shift(dx, dy));

  // What is under the pointer stays there.
  function zoom(factor, [x, y] = [canvas.clientWidth / 2, canvas.clientHeight / 2]) {
    const before = view.zoom;
    change({ zoom: before * factor });
    const grown = view.zoom / before - 1;
    shift((canvas.clientWidth / 2 - x) * grown, (canvas.clientHeight / 2 - y) * grown);
  }

  function pointerAt({ clientX, clientY }) {
    const { left, top } = canvas.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  const fingers = new Map(), handOf = (event) => (event.pointerType === "mouse" ? MOUSE : FINGER);
  let isTap = false;
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, pointerAt(event));
    isTap = fingers.size === 1 && event.button === 0;
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    const at = fingers.get(event.pointerId);
    fingers.delete(event.pointerId);
    if (at && isTap && event.type === "pointerup") pick(...at, handOf(event).reach);
  };
  canvas.onpointermove = (event) => {
    const before = fingers.get(event.pointerId), now = pointerAt(event);
    if (!before) return;
    const dx = now[0] - before[0], dy = now[1] - before[1];
    if (isTap && Math.hypot(dx, dy) <= handOf(event).slip) return;
    isTap = false;
    fingers.set(event.pointerId, now);
    const other = [...fingers.values()].find((finger) => finger !== now);
    if (!other) return (event.shiftKey ? shift : drag)(dx, dy);
    const gap = (from) => Math.hypot(from[0] - other[0], from[1] - other[1]) || 1;
    shift(dx / 2, dy / 2);
    zoom(gap(now) / gap(before), [(now[0] + other[0]) / 2, (now[1] + other[1]) / 2]);
  };
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / (event.deltaMode ? 20 : 500)), pointerAt(event));
  }, { passive: false });
  const clear = () => {
    picks = [];
    showPicks();
  };
  canvas.onkeydown = (event) => {
    const act = {
      ArrowLeft: () => drag(-20, 0), ArrowRight: () => drag(20, 0), ArrowUp: () => drag(0, -20), ArrowDown: () => drag(0, 20),
      "+": () => zoom(1.25), "=": () => zoom(1.25), "-": () => zoom(0.8), Escape: clear,
      Enter: () => pick(canvas.clientWidth / 2, canvas.clientHeight / 2, FINGER.reach),
    }[event.key];
    if (event.ctrlKey || event.metaKey || !act) return;
    event.preventDefault();
    act();
  };

  function moveCut(value) {
    if (view.mode === "slice") return recut({ z: value });
    if (view.mode === "whole") top = value;
    const [x, y] = fromView([0, 0, view.mode === "section" ? value + inView(sectionFrom)[2] : 0]);
    recut({ x, y });
  }

  function reset() {
    // On uneven ground the view starts without ceilings and treetops, which would hide the rest.
    top = cloud.cut ?? Infinity;
    recut(home);
    clear();
  }

  cut.oninput = () => moveCut(cut.valueAsNumber);
  byId("cut-less").onclick = () => moveCut(cut.valueAsNumber - 0.05);
  byId("cut-more").onclick = () => moveCut(cut.valueAsNumber + 0.05);
  bearing.oninput = () => {
    sectionFrom = [view.x, view.y, 0];
    recut({ turn: (bearing.value * Math.PI) / 180 });
  };
  thickness.onchange = () => recut({});
  chooser.append(...cloud.stations.map(([number]) => new Option(`Station ${number}`, number)));
  chooser.onchange = goToStation;
  addEventListener("resize", () => change({}));
  const clicks = {
    slice, section, clear, reset,
    whole: () => recut(home),
    "from-above": () => recut({ ...home, turn: 0, tilt: Math.PI / 2, zoom: 0.85 }),
    "zoom-in": () => zoom(1.6),
    "zoom-out": () => zoom(1 / 1.6),
  };
  for (const [id, act] of Object.entries(clicks)) byId(id).onclick = act;
  canvas.closest("section").hidden = false;
  reset();
  draw(true);
})();
