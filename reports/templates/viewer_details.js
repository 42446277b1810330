// The panel of the selected track.
const short = (value) => (value === null || value === undefined ? "–" : Math.abs(value) < 1e-3 && value ? value.toExponential(1) : `${+value.toPrecision(3)}`);

// Plots count in frames: in time, the principal part would shrink to a sliver.
function plot(canvas, series, leastRange = 0) {
  const context = sizedContext(canvas);
  const [left, right, top, bottom] = [52, canvas.clientWidth - 8, 6, canvas.clientHeight - 18];
  const [frames, values] = [series.flatMap((s) => s.frame), series.flatMap((s) => s.value).filter((v) => v !== null)];
  if (!values.length) return;
  const [first, last] = [Math.min(...frames), Math.max(...frames)];
  const [low, high] = [Math.min(-leastRange, ...values), Math.max(leastRange, ...values)];
  const x = (frame) => left + 6 + ((right - left - 12) * (frame - first)) / (last - first || 1);
  const y = (value) => bottom - 4 - ((bottom - top - 8) * (value - low)) / (high - low || 1);
  Object.assign(context, { font: "11px system-ui", fillStyle: "#555", strokeStyle: "#ccc", textAlign: "right", textBaseline: "middle" });
  context.strokeRect(left, top, right - left, bottom - top);
  context.strokeRect(left, y(0), right - left, 0);
  for (const value of [low, 0, high]) {
    if (value === 0 || Math.abs(y(value) - y(0)) > 12) context.fillText(value ? short(value) : "0", left - 4, y(value));
  }
  context.textAlign = "center";
  for (const [text, frame] of [[first, first], ["frame", (first + last) / 2], [last, last]]) context.fillText(text, x(frame), bottom + 10);
  for (const { frame, value, error, filled, colour } of series) {
    Object.assign(context, { fillStyle: colour, strokeStyle: colour });
    value.forEach((each, i) => {
      if (each === null) return;
      if (error?.[i]) context.fillRect(x(frame[i]) - 0.4, y(each + error[i]), 0.8, y(0) - y(2 * error[i]));
      context.beginPath();
      context.arc(x(frame[i]), y(each), 2.5, 0, 2 * Math.PI);
      filled?.[i] === false ? context.stroke() : context.fill();
    });
  }
}

function cutout(track, pixels, place) {
  const [side, zoom, frame] = [2 * data.cutoutReach + 1, 8, track.light.frame[place]];
  const canvas = Object.assign(document.createElement("canvas"), { width: side * zoom, height: side * zoom });
  const context = canvas.getContext("2d");
  context.translate(canvas.width / 2, canvas.height / 2);
  context.scale(data.flipX ? -zoom : zoom, data.flipY ? -zoom : zoom);
  for (let pixel = 0; pixel < side * side; pixel++) {
    const grey = pixels.charCodeAt(place * side * side + pixel);
    context.fillStyle = `rgb(${grey} ${grey} ${grey})`;
    context.fillRect((pixel % side) - side / 2, Math.floor(pixel / side) - side / 2, 1, 1);
  }
  const figure = Object.assign(document.createElement("figure"), { title: `${data.frames.labels[frame]}, ${data.frames.time[frame].toFixed(1)} s` });
  const point = track.points.frame.indexOf(frame);
  if (point >= 0) {
    figure.className = "detected";
    Object.assign(context, { strokeStyle: "#D50000", lineWidth: 0.2 });
    context.arc(track.points.x[point] - track.light.x[place], track.points.y[point] - track.light.y[place], 3, 0, 2 * Math.PI);
    context.stroke();
  }
  figure.append(canvas, Object.assign(document.createElement("figcaption"), { textContent: frame }));
  return figure;
}

function showFlag(track) {
  const { flag, note } = flags.of(track.id);
  for (const button of byId("buttons").querySelectorAll("button")) button.setAttribute("aria-pressed", Boolean(flag) && button.dataset.flag === flag);
  byId("note").value = note;
}

function showDetails(track) {
  const { points, light } = track;
  byId("details").hidden = false;
  byId("title").textContent = `Track ${track.id}: ${track.trusted ? "trusted " : ""}${track.kind}`;
  const rating = "score" in track ? `, score ${short(track.score)}, q-value ${short(track.q)}` : "";
  byId("facts").textContent = `${track.n} detections, Γ = ${short(track.miss)} %, ${short(track.speed)} px/s${rating}`;
  showFlag(track);
  plot(byId("residuals"), [{ frame: points.frame, value: points.rx, colour: "#0072B2" }, { frame: points.frame, value: points.ry, colour: "#D55E00" }], 1);
  const filled = light.frame.map((frame) => points.frame.includes(frame));
  const isMeasured = light.flux.some((value) => value !== null);
  byId("light-title").textContent = isMeasured ? `Light curve (${data.brightness})${filled.includes(false) ? "; open: not detected" : ""}` : "The input has no brightness";
  plot(byId("light"), [{ frame: light.frame, value: light.flux, error: light.err, filled, colour: "#1c1c1c" }]);
  const pixels = atob(track.cutouts ?? "");
  byId("cutouts-title").textContent = pixels ? "Cut-outs by frame; dashed: not detected" : "No cut-outs for this track";
  byId("cutouts").replaceChildren(...(pixels ? light.frame.map((_, place) => cutout(track, pixels, place)) : []));
}
