// The tracks over the stack, with pan and zoom.
function sizedContext(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}

const map = (() => {
  const canvas = byId("map");
  const CLICK_REACH = 10; // screen px
  const [signX, signY] = [data.flipX ? -1 : 1, data.flipY ? -1 : 1];
  const image = new Image();
  const view = { x: 0, y: 0, zoom: 1 };
  let [shown, selected, pending, onPick] = [[], null, false, () => {}];

  const screenX = (x) => canvas.clientWidth / 2 + signX * view.zoom * (x - view.x);
  const screenY = (y) => canvas.clientHeight / 2 + signY * view.zoom * (y - view.y);
  const placeOf = (event) => [
    view.x + (signX * (event.offsetX - canvas.clientWidth / 2)) / view.zoom,
    view.y + (signY * (event.offsetY - canvas.clientHeight / 2)) / view.zoom,
  ];

  function colour(track) {
    const flag = flags.of(track.id).flag;
    if (flag) return flag === "genuine" ? "#009E73" : "#CC79A7";
    return track.trusted ? "#E69F00" : "#56B4E9";
  }

  function stroke(context, { points }, style, width) {
    context.beginPath();
    points.x.forEach((x, i) => context.lineTo(screenX(x), screenY(points.y[i])));
    Object.assign(context, { strokeStyle: style, lineWidth: width, lineCap: "round" });
    context.stroke();
  }

  function paint() {
    pending = false;
    const context = sizedContext(canvas);
    const [left, right, top, bottom] = data.box;
    context.save();
    context.translate(screenX(0), screenY(0));
    context.scale(signX * view.zoom, signY * view.zoom);
    context.imageSmoothingEnabled = view.zoom < 1;
    context.fillStyle = "white";
    context.fillRect(left, top, right - left, bottom - top);
    if (image.naturalWidth) context.drawImage(image, left, top, right - left, bottom - top);
    context.restore();
    context.globalAlpha = view.zoom > 2 ? 0.45 : 0.9; // close up, the stack's own dots must show through
    for (const track of shown) stroke(context, track, colour(track), 1);
    context.globalAlpha = 1;
    if (!selected) return;
    stroke(context, selected, "#D50000", 1.5);
    selected.points.x.forEach((x, i) => {
      context.beginPath();
      context.arc(screenX(x), screenY(selected.points.y[i]), Math.max(3, 2 * view.zoom), 0, 2 * Math.PI);
      context.stroke();
    });
  }

  function redraw() {
    if (!pending) requestAnimationFrame(paint);
    pending = true;
  }

  function frame([left, right, top, bottom], margin) {
    const zoom = Math.min(canvas.clientWidth / (right - left + margin), canvas.clientHeight / (bottom - top + margin));
    Object.assign(view, { x: (left + right) / 2, y: (top + bottom) / 2, zoom });
    redraw();
  }

  function distanceTo({ points: { x, y } }, [px, py]) {
    let least = Infinity;
    for (let i = 1; i < x.length; i++) {
      const [dx, dy, ox, oy] = [x[i] - x[i - 1], y[i] - y[i - 1], px - x[i - 1], py - y[i - 1]];
      const along = Math.min(Math.max((ox * dx + oy * dy) / (dx * dx + dy * dy || 1), 0), 1);
      least = Math.min(least, Math.hypot(ox - along * dx, oy - along * dy));
    }
    return least;
  }

  let dragged = null; // screen px since the button went down
  canvas.addEventListener("pointerdown", (event) => {
    dragged = 0;
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (dragged === null) return;
    dragged += Math.hypot(event.movementX, event.movementY);
    view.x -= (signX * event.movementX) / view.zoom;
    view.y -= (signY * event.movementY) / view.zoom;
    redraw();
  });
  canvas.addEventListener("pointerup", (event) => {
    const isClick = dragged < 4;
    dragged = null;
    if (!isClick) return;
    let [nearest, least] = [null, CLICK_REACH / view.zoom];
    for (const track of shown) {
      const distance = distanceTo(track, placeOf(event));
      if (distance < least) [nearest, least] = [track, distance];
    }
    if (nearest) onPick(nearest);
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const [x, y] = placeOf(event);
    const factor = Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002));
    Object.assign(view, { x: x + (view.x - x) / factor, y: y + (view.y - y) / factor, zoom: view.zoom * factor });
    redraw();
  }, { passive: false });
  byId("fit").addEventListener("click", () => frame(data.box, 0));
  addEventListener("resize", redraw);
  image.addEventListener("load", redraw);
  if (data.image) image.src = data.image;
  frame(data.box, 0);

  return {
    show(tracks, chosen) {
      [shown, selected] = [tracks, chosen];
      redraw();
    },
    zoomTo: ({ points: { x, y } }) => frame([Math.min(...x), Math.max(...x), Math.min(...y), Math.max(...y)], 60),
    whenPicked: (action) => (onPick = action),
  };
})();
