// A 3D lattice, drawn with a depth buffer so that it needs no graphics card.
// Returns a function that shows one of the positions' frames, coloured by `shades` if given.
function solidView(canvas, positions, shades) {
  const { walls, nodes } = data.solid;
  const side = canvas.width;
  const pen = canvas.getContext("2d");
  const image = pen.createImageData(side, side);
  const pixels = new Uint32Array(image.data.buffer);
  const depths = new Float32Array(side * side);
  const [xs, ys, zs] = [0, 1, 2].map(() => new Float32Array(nodes));
  const normals = new Float32Array(3 * nodes);
  const tints = Array.from({ length: 256 }, (_, i) => (shades ? mixed(i / 255) : [104, 154, 204]));
  let { turn, tilt } = data.solid;
  let frame = 0;

  const lit = (x, y, z) => 0.3 + 0.7 * Math.max(0, (-0.4 * x - 0.55 * y + 0.73 * z) / (Math.hypot(x, y, z) || 1));

  // Outwards, with y running down the screen.
  function normal(t) {
    const a = triangles[t], b = triangles[t + 1], c = triangles[t + 2];
    const ux = xs[c] - xs[a], uy = ys[c] - ys[a], uz = zs[c] - zs[a];
    const vx = xs[b] - xs[a], vy = ys[b] - ys[a], vz = zs[b] - zs[a];
    return [uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx];
  }

  function fill(a, b, c, area, light) {
    const [sa, sb, sc] = [a, b, c].map((n) => (shades ? shades[frame * nodes + n] : 0));
    const left = Math.ceil(Math.min(xs[a], xs[b], xs[c])), right = Math.max(xs[a], xs[b], xs[c]);
    const top = Math.ceil(Math.min(ys[a], ys[b], ys[c])), bottom = Math.max(ys[a], ys[b], ys[c]);
    for (let y = top; y <= bottom; y++) {
      for (let x = left; x <= right; x++) {
        const p = ((xs[c] - x) * (ys[b] - y) - (ys[c] - y) * (xs[b] - x)) / area;
        const q = ((xs[a] - x) * (ys[c] - y) - (ys[a] - y) * (xs[c] - x)) / area;
        const r = 1 - p - q;
        if (Math.min(p, q, r) < -1e-4) continue;
        const depth = p * zs[a] + q * zs[b] + r * zs[c], at = y * side + x;
        if (depth <= depths[at]) continue;
        depths[at] = depth;
        const tint = tints[Math.round(p * sa + q * sb + r * sc)];
        const k = (p * light[0] + q * light[1] + r * light[2]) * (0.55 + (0.45 * depth) / side);
        pixels[at] = (255 << 24) | ((k * tint[2]) << 16) | ((k * tint[1]) << 8) | (k * tint[0]);
      }
    }
  }

  function draw() {
    const c = Math.cos(turn), s = Math.sin(turn), d = Math.cos(tilt), t = Math.sin(tilt);
    for (let n = 0; n < nodes; n++) {
      const [x, y, z] = [0, 1, 2].map((i) => side * (positions[3 * (frame * nodes + n) + i] / 65535 - 0.5));
      xs[n] = side / 2 + c * x + s * z;
      ys[n] = side / 2 - (s * t * x + d * y - c * t * z);
      zs[n] = side / 2 - s * d * x + t * y + c * d * z;
    }
    for (const buffer of [pixels, depths, normals]) buffer.fill(0);
    for (let at = 0; at < 3 * walls; at += 3) {
      const own = normal(at);
      for (let i = 0; i < 9; i++) normals[3 * triangles[at + (i % 3)] + Math.floor(i / 3)] += own[Math.floor(i / 3)];
    }
    for (let at = 0; at < triangles.length; at += 3) {
      const own = normal(at);
      if (own[2] <= 0) continue;
      const corners = [triangles[at], triangles[at + 1], triangles[at + 2]];
      const light = corners.map((n) => (at < 3 * walls ? lit(normals[3 * n], normals[3 * n + 1], normals[3 * n + 2]) : 1));
      fill(...corners, own[2], light);
    }
    pen.putImageData(image, 0, 0);
    pen.fillStyle = pen.strokeStyle = getComputedStyle(canvas).color;
    pen.font = "18px system-ui, sans-serif";
    pen.textAlign = "center";
    [[c, s * t], [0, d], [s, -c * t]].forEach(([x, y], axis) => {
      pen.stroke(new Path2D(`M60 ${side - 60}l${34 * x} ${-34 * y}`));
      pen.fillText("xyz"[axis], 60 + 46 * x, side - 54 - 46 * y);
    });
  }

  function turnBy(across, down) {
    turn += across;
    tilt = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, tilt + down));
    draw();
  }
  let last = null;
  canvas.addEventListener("pointerdown", (event) => {
    last = event;
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("lostpointercapture", () => { last = null; });
  canvas.addEventListener("pointermove", (event) => {
    if (!last) return;
    turnBy((event.clientX - last.clientX) / 150, (event.clientY - last.clientY) / 150);
    last = event;
  });
  canvas.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!step) return;
    event.preventDefault();
    turnBy(0.15 * step[0], 0.15 * step[1]);
  });
  return (shown) => { frame = shown; draw(); };
}

solidView(document.querySelector("#shape canvas"), unpack(data.solid.positions, Uint16Array), null)(0);
