"use strict";
const data = JSON.parse(document.getElementById("data").textContent);

const RAMP = [[44, 62, 140], [38, 130, 176], [72, 184, 150], [232, 212, 84], [238, 130, 48], [190, 36, 44]];
const SHADES = 64;
const TOUCH = "#e6007e";

function mixed(fraction) {
  const place = fraction * (RAMP.length - 1);
  const stop = Math.min(Math.floor(place), RAMP.length - 2);
  return RAMP[stop].map((low, i) => Math.round(low + (place - stop) * (RAMP[stop + 1][i] - low)));
}

function unpack(text, Type) {
  return new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function number(value) {
  return String(Number(value.toPrecision(3))).replaceAll("-", "−");
}

// Ties a section's slider and button to `show`, which draws a frame and returns its place on the
// charts and its caption.
function player(section, show) {
  const slider = section.querySelector("input");
  const button = section.querySelector("button");
  const last = Number(slider.max);
  let timer = null;
  const update = () => {
    const [x, caption] = show(Number(slider.value));
    section.querySelector("output").textContent = caption;
    slider.setAttribute("aria-valuetext", caption);
    for (const chart of section.querySelectorAll(".chart")) {
      chart.querySelector(".cursor")?.setAttribute("transform", `translate(${x * chart.dataset.unit})`);
    }
  };
  const stop = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };
  slider.addEventListener("input", () => { stop(); update(); });
  button.addEventListener("click", () => {
    if (timer !== null) return stop();
    if (Number(slider.value) === last) slider.value = 0;
    button.textContent = "Pause";
    update();
    timer = setInterval(() => {
      slider.stepUp();
      update();
      if (Number(slider.value) === last) stop();
    }, 160);
  });
  update();
}

const triangles = unpack(data.triangles, data.wide ? Uint32Array : Uint16Array);

// Draws one frame of a mark's lines, which look like their entry in the legend.
function drawMark(pen, { points, pixels, look }, frame, frames) {
  const path = new Path2D();
  const count = pixels.length / 2 / frames;
  for (let n = frame * count; n < (frame + 1) * count; n++) {
    path[n % points ? "lineTo" : "moveTo"](pixels[2 * n], pixels[2 * n + 1]);
  }
  pen.save();
  pen.lineJoin = pen.lineCap = "round";
  // A border in the page's colour sets the line off from the stress's colours.
  for (const [colour, more] of [[look.outlineColor, 2], [look.color, 0]]) {
    pen.strokeStyle = colour;
    pen.lineWidth = parseFloat(look.borderTopWidth) + more;
    pen.stroke(path);
  }
  pen.restore();
}

// Returns a function that draws one frame of a plane loading.
function planeView(canvas, positions, vonMises, loading) {
  const nodes = vonMises.length / loading.stops.length;
  const pen = canvas.getContext("2d");
  const zoom = canvas.width / 65535;
  const marks = loading.marks.map((mark) => ({
    points: mark.points,
    pixels: Float32Array.from(unpack(mark.positions, Uint16Array), (value) => zoom * value),
    look: getComputedStyle(canvas.parentElement.querySelector(`.legend .${mark.style}`)),
  }));
  return (frame) => {
    // One path for each shade is far quicker than one for each triangle.
    const paths = Array.from({ length: SHADES }, () => new Path2D());
    for (let t = 0; t < triangles.length; t += 3) {
      const [a, b, c] = [0, 1, 2].map((corner) => frame * nodes + triangles[t + corner]);
      const path = paths[Math.floor(((vonMises[a] + vonMises[b] + vonMises[c]) / 768) * SHADES)];
      path.moveTo(zoom * positions[2 * a], zoom * positions[2 * a + 1]);
      for (const n of [b, c, a]) path.lineTo(zoom * positions[2 * n], zoom * positions[2 * n + 1]);
    }
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.lineJoin = "bevel";
    for (const [x, y] of loading.shifts[frame]) {
      pen.setTransform(1, 0, 0, 1, zoom * x, zoom * y);
      paths.forEach((path, shade) => {
        pen.fillStyle = pen.strokeStyle = `rgb(${mixed(shade / (SHADES - 1))})`;
        pen.fill(path);
        pen.stroke(path); // closes the hairline seams between triangles
      });
    }
    const touching = loading.touching[frame];
    pen.fillStyle = TOUCH;
    for (const [x, y] of loading.shifts[frame]) {
      pen.setTransform(1, 0, 0, 1, zoom * x, zoom * y);
      for (let n = 0; n < touching.length; n += 2) {
        pen.fillRect(zoom * touching[n] - 3, zoom * touching[n + 1] - 3, 6, 6);
      }
    }
    pen.resetTransform();
    for (const mark of marks) drawMark(pen, mark, frame, loading.stops.length);
  };
}

document.querySelectorAll(".loading").forEach((section, index) => {
  const loading = data.loadings[index];
  const arrays = [unpack(loading.positions, Uint16Array), unpack(loading.vonMises, Uint8Array)];
  const draw = (data.solid ? solidView : planeView)(section.querySelector("canvas"), ...arrays, loading);
  section.querySelector(".scale i").style.background =
    `linear-gradient(to right, ${RAMP.map((stop) => `rgb(${stop})`)})`;

  player(section, (frame) => {
    draw(frame);
    return loading.stops[frame];
  });
});

const optimisation = document.getElementById("optimisation");
if (optimisation && data.steps.length) {
  player(optimisation, (frame) => {
    const { step, loss, onCell, path } = data.steps[frame];
    optimisation.querySelector(".shape path").setAttribute("d", path);
    const measured = loss === null ? "" : ` · loss ${number(loss)}${onCell ? " on the cell" : ""}`;
    return [step, `step ${step}${measured}`];
  });
}
