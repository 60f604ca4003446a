import { decode } from "./arrays.js";

/** An `Outline` as an SVG of the solid, at true size in mm. */
export function outlineSvg({ boundary, pores }) {
  const loops = [boundary, ...pores].map((loop) => pairs(decode(loop.points).values));
  const [left, right] = range(loops[0].map(([x]) => x));
  const [bottom, top] = range(loops[0].map(([, y]) => y));
  const [width, height] = [right - left, top - bottom];
  // SVG's y runs down.
  const point = ([x, y]) => `${+x.toPrecision(7)},${+(top - y).toPrecision(7)}`;
  const path = loops.map((loop) => `M${loop.map(point).join(" ")}Z`).join("");
  return (
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}mm" height="${height}mm" ` +
    `viewBox="${left} 0 ${width} ${height}">\n<path fill-rule="evenodd" d="${path}"/>\n</svg>\n`
  );
}

function pairs(values) {
  return Array.from({ length: values.length / 2 }, (_, i) => [values[2 * i], values[2 * i + 1]]);
}

function range(values) {
  return [Math.min(...values), Math.max(...values)];
}
