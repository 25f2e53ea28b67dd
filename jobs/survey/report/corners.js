// The corner or the wall's end nearest to `tap` and within `reach` of it, or null.
// Places are [across, up] in a cut's plane, in metres.
function cornerNear(places, tap, reach) {
  const ARM = 0.13, NOISE = 0.018, MOST_TRIED = 1500;
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
  const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
  const near = places.map((place) => [apart(place, tap), place]).filter(([away]) => away < reach + ARM)
    .sort((a, b) => a[0] - b[0]).slice(0, MOST_TRIED).map(([, place]) => place);

  // Along a wall there are points on both sides. At a corner, most of the way round is empty.
  function isPointed(place, around) {
    const bearings = around.filter((other) => apart(other, place) > 2.5 * NOISE)
      .map((other) => Math.atan2(other[1] - place[1], other[0] - place[0])).sort((a, b) => a - b);
    const gaps = bearings.map((bearing, n) => (bearings[n + 1] ?? bearings[0] + 2 * Math.PI) - bearing);
    return bearings.length >= 3 && Math.max(...gaps) > 1.17 * Math.PI;
  }

  // Two lines at right angles, fitted to many points, meet more truly than any one point lies.
  function fitted(place, around, angle) {
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    const turned = around.map(([a, b]) => [(a - place[0]) * cos + (b - place[1]) * sin, (b - place[1]) * cos - (a - place[0]) * sin]);
    const meet = [0, 0], off = (point, k) => Math.abs(point[k] - meet[k]);
    let arms;
    for (let round = 0; round < 4; round++) {
      arms = [0, 1].map((k) => turned.filter((point) => off(point, k) < 1.5 * NOISE && off(point, 1 - k) > 1.5 * NOISE));
      arms.forEach((arm, k) => { if (arm.length > 1) meet[k] = mean(arm.map((point) => point[k])); });
    }
    // The far face of a thin wall is well off both lines, and counts only a little against them.
    const misses = turned.map((point) => Math.min(off(point, 0), off(point, 1)));
    const misfit = mean(misses.map((miss) => (miss > 4 * NOISE ? 0.65 * NOISE : Math.min(miss, NOISE)) ** 2));
    const k = arms.findIndex((arm) => arm.length < 2);
    if (k >= 0) {
      // One face alone ends at its last point.
      if (arms[1 - k].length < 3) return { misfit: Infinity };
      const along = turned.filter((point) => off(point, 1 - k) < NOISE).map((point) => point[k]);
      meet[k] = mean(along) > 0 ? Math.min(...along) : Math.max(...along);
    }
    return { misfit, isEnd: k >= 0, at: [place[0] + meet[0] * cos - meet[1] * sin, place[1] + meet[0] * sin + meet[1] * cos] };
  }

  const aroundOf = (place) => near.filter((other) => apart(other, place) < ARM);
  const bestAt = (place) => {
    const around = aroundOf(place);
    return Array.from({ length: 45 }, (_, n) => fitted(place, around, (n * Math.PI) / 90))
      .reduce((best, fit) => (fit.misfit < best.misfit ? fit : best));
  };
  const found = [];
  let tried = 0;
  for (const place of near) {
    if (apart(place, tap) > reach + 2 * NOISE || tried > 20) break;
    if (!isPointed(place, aroundOf(place))) continue;
    tried++;
    const first = bestAt(place), fit = first.at && bestAt(first.at);
    if (fit?.misfit < (0.6 * NOISE) ** 2 && apart(fit.at, place) < 4 * NOISE) found.push(fit);
  }
  if (!found.length) return null;
  // An end may be only a gap in the points, so a true corner beside it comes first.
  const { at } = found.reduce((a, b) => (apart(b.at, tap) < apart(a.at, tap) ? b : a));
  const corners = found.filter((fit) => !fit.isEnd && apart(fit.at, at) < 4 * NOISE);
  return corners.length ? corners.reduce((a, b) => (b.misfit < a.misfit ? b : a)).at : at;
}
