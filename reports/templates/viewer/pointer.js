// The mouse on the map: moving, zooming, pointing at a track, and drawing a region.
{
  const canvas = byId("map");
  const REACH = 10; // screen px from a line, within which it can be clicked
  const STILL = 4; // screen px: a shorter drag is a click
  let drag = null;

  function distanceTo(line, x, y) {
    let least = Math.hypot(line[0] - x, line[1] - y);
    for (let i = 2; i < line.length; i += 2) {
      const [dx, dy, ox, oy] = [line[i] - line[i - 2], line[i + 1] - line[i - 1], x - line[i - 2], y - line[i - 1]];
      const along = clamp((ox * dx + oy * dy) / (dx * dx + dy * dy || 1), 0, 1);
      least = Math.min(least, Math.sqrt((ox - along * dx) ** 2 + (oy - along * dy) ** 2));
    }
    return least;
  }

  function trackAt({ offsetX, offsetY }) {
    let [nearest, least] = [null, REACH];
    for (const { track, line } of map.drawn) {
      const distance = distanceTo(line, offsetX, offsetY);
      if (distance < least) [nearest, least] = [track, distance];
    }
    return nearest;
  }

  function hover(track, event) {
    if (track !== state.hovered) map.redraw();
    state.hovered = track;
    byId("tip").hidden = !track;
    if (!track) return;
    const measures = quantities.filter((each) => each.unit && each.key !== "miss" && Number.isFinite(each.of(track)));
    byId("tip").textContent = [`Track ${track.id}`, ...measures.map((each) => `${short(each.of(track), 2)} ${each.unit}`)].join(" · ");
    Object.assign(byId("tip").style, { left: `${Math.min(event.offsetX + 14, view.width - byId("tip").offsetWidth)}px`, top: `${Math.max(event.offsetY - 30, 0)}px` });
  }

  // A drag that is nearly straight means the rectangle that it spans.
  function outline(corners) {
    const [[x0, y0], [x1, y1]] = [corners[0], corners.at(-1)];
    const isStraight = corners.every(([x, y]) => distanceTo([x0, y0, x1, y1], x, y) < 0.15 * Math.hypot(x1 - x0, y1 - y0));
    return isStraight ? [[x0, y0], [x1, y0], [x1, y1], [x0, y1]] : corners;
  }

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    drag = { x: event.offsetX, y: event.offsetY, length: 0, corners: [view.placeOf(event.offsetX, event.offsetY)] };
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    hover(drag || region.isArmed ? null : trackAt(event), event);
    if (!drag) return;
    const [right, down] = [event.offsetX - drag.x, event.offsetY - drag.y];
    if (region.isArmed && Math.hypot(right, down) < STILL) return;
    Object.assign(drag, { x: event.offsetX, y: event.offsetY, length: drag.length + Math.hypot(right, down) });
    if (!region.isArmed) return view.pan(right, down);
    drag.corners.push(view.placeOf(drag.x, drag.y));
    map.sketch = outline(drag.corners);
    map.redraw();
  });
  canvas.addEventListener("pointerup", (event) => {
    if (region.isArmed && map.sketch) {
      region.set(map.sketch);
      region.arm(false);
    } else if (drag && drag.length < STILL && !region.isArmed) select(trackAt(event), false);
  });
  canvas.addEventListener("lostpointercapture", () => {
    drag = map.sketch = null;
    map.redraw();
  });
  canvas.addEventListener("pointerleave", () => hover(null));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    hover(null);
    view.zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), view.placeOf(event.offsetX, event.offsetY));
  }, { passive: false });
}
