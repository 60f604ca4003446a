// Start a design, watch it, save its outline, then call Solve and its VJP on its mesh.
//   node node_design.mjs HOST:PORT SPEC.json OUTLINE.svg
import { readFileSync, writeFileSync } from "node:fs";

import { Client, decode, outlineSvg } from "../node/index.js";

const [address, specFile, svgFile] = process.argv.slice(2);
const client = new Client(address);
try {
  const spec = JSON.parse(readFileSync(specFile, "utf8"));
  const { id, outcome } = await client.design(spec, (step) => {
    console.error(`step ${step.step}: loss ${step.loss.toExponential(3)}`);
  });
  writeFileSync(svgFile, outlineSvg(outcome.outline));

  const problem = { mesh: outcome.mesh, material: outcome.design.spec.material, strain: [0.05] };
  const { responses, state } = await client.simulation.Solve({ problem, return_state: true });
  const gradient = await client.simulation.SolveVjp({ problem, state, cotangent: { stress: [1] } });

  const byPoints = decode(gradient.points_gradient).values;
  const summary = {
    id,
    stress: responses.stress[0],
    poisson: responses.poisson[0],
    stress_by_young: gradient.material_gradient.young_mpa,
    stress_by_points_norm: Math.sqrt(byPoints.reduce((sum, value) => sum + value ** 2, 0)),
  };
  console.log(JSON.stringify(summary));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  client.close();
}
