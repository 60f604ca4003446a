import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import grpc
import numpy as np
import pytest
from tests.examples.support import EXAMPLES, ROOT, SMALL_FILE, run

from symcell.client.files.svg import outline_loops
from symcell.v1 import arrays, headers, optimization_pb2_grpc
from symcell.v1 import optimization_pb2 as pb

NODE = ROOT / "clients" / "node"


@pytest.fixture(autouse=True)
def _installed():
    assert (NODE / "node_modules").is_dir(), "run: npm ci --prefix clients/node"


def script(body, *arguments):
    """Run JavaScript with the client's exports in scope, and return the JSON that it prints."""
    code = f"import {{ Client, encode }} from {json.dumps((NODE / 'index.js').as_uri())};\n{body}"
    return json.loads(run("node", "--input-type=module", "-e", code, *arguments).stdout)


def test_node_designs_saves_the_outline_and_differentiates(server, remote):
    done = run("node", EXAMPLES / "node_design.mjs", server, SMALL_FILE, "outline.svg")
    assert re.findall(r"step (\d+):", done.stderr) == ["0", "1", "2", "3"]
    shown = json.loads(done.stdout)
    outcome = remote.runs.fetch(shown["id"]).outcome
    assert outcome.design.spec.objective[0].target == 0  # sent, and not taken for unset

    drawn = ElementTree.parse("outline.svg").find("{*}path").get("d").split("Z")[:-1]
    for path, loop in zip(drawn, outline_loops(outcome.outline), strict=True):
        points = np.array([pair.split(",") for pair in path[1:].split()], float)
        assert points == pytest.approx(np.column_stack([loop[:, 0], 40 - loop[:, 1]]), abs=1e-4)

    mesh = arrays.decode(outcome.mesh.points), arrays.decode(outcome.mesh.cells)
    solved = remote.simulate(*mesh, [0.05], keep_state=True)
    gradient = remote.simulate_vjp(solved, stress=[1])
    assert shown["stress"] == pytest.approx(solved.stress[0], rel=1e-6)
    assert shown["poisson"] == pytest.approx(solved.poisson[0], rel=1e-6)
    assert shown["stress_by_young"] == pytest.approx(shown["stress"] / 50, rel=1e-5)
    norm = np.linalg.norm(gradient.points)
    assert shown["stress_by_points_norm"] == pytest.approx(norm, rel=1e-6)


def test_node_sends_a_mesh_of_its_own(server, remote):
    points, cells = [[0, 0], [1, 0], [1, 2], [0, 2]], [[0, 1, 2], [0, 2, 3]]
    body = f"""
        const client = new Client(process.argv[1]);
        const points = encode({points}.flat(), [4, 2]);
        const cells = encode(Int32Array.from({cells}.flat()), [2, 3]);
        const problem = {{ mesh: {{ points, cells }}, strain: [0.1] }};
        const {{ responses }} = await client.simulation.Solve({{ problem }});
        console.log(JSON.stringify(responses.stress));
        client.close();
    """
    assert script(body, server) == pytest.approx(remote.simulate(points, cells, [0.1]).stress)


def test_node_names_bad_input(server):
    cases = [
        ({"group": "p1", "sizeMm": 40}, "spec.sizeMm: is not a key"),
        ({"group": "p1", "objective": [{"targt": 0}]}, "spec.objective[0].targt: is not a key"),
        ({"group": "p1", "objective": {}}, "spec.objective: must be an array"),
        ({"group": "p1", "tiles": 2.5}, "spec.tiles: must be a whole number"),
        ({"group": "p1", "seed": -1}, "spec.seed: must be a whole number"),
        ({"group": "p1", "size_mm": "big"}, "spec.size_mm: must be a number"),
        ({"group": "p5"}, "INVALID_ARGUMENT: group"),
    ]
    body = f"""
        const client = new Client(process.argv[1]);
        const tries = {json.dumps([spec for spec, _ in cases])}.map((spec) => client.design(spec));
        tries.push(client.watch("absent").next());
        const ends = await Promise.allSettled(tries);
        console.log(JSON.stringify(ends.map((end) => end.reason.message)));
        client.close();
    """
    wanted = [message for _, message in cases] + ["NOT_FOUND"]
    for found, message in zip(script(body, server), wanted, strict=True):
        assert message in found


def test_node_waits_for_a_full_server_and_follows_a_run_across_a_break():
    seen = []

    class Flaky(optimization_pb2_grpc.OptimizationServiceServicer):
        def CreateRun(self, request, context):
            seen.append((request.request_id, dict(context.invocation_metadata())["authorization"]))
            if len(seen) == 1:
                context.set_trailing_metadata([(headers.FULL, "1")])
                context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "full")
            return pb.CreateRunResponse(run={"id": "one"})

        def WatchRun(self, request, context):
            last = request.from_step == 2
            run = {"id": "one", "state": pb.RUN_STATE_FAILED if last else pb.RUN_STATE_RUNNING}
            yield pb.WatchRunResponse(run=run, steps=[{"step": request.from_step}])
            if not last:
                context.abort(grpc.StatusCode.UNAVAILABLE, "going away")

    body = """
        const [client, steps] = [new Client(process.argv[1], { token: "secret" }), []];
        const error = await client.design({}, ({ step }) => steps.push(step)).catch(String);
        console.log(JSON.stringify({ steps, error }));
        client.close();
    """
    with ThreadPoolExecutor(2) as threads:
        flaky = grpc.server(threads)
        optimization_pb2_grpc.add_OptimizationServiceServicer_to_server(Flaky(), flaky)
        port = flaky.add_insecure_port("127.0.0.1:0")
        flaky.start()
        try:
            shown = script(body, f"127.0.0.1:{port}")
        finally:
            flaky.stop(0).wait()
    assert shown["steps"] == [0, 1, 2] and "RUN_STATE_FAILED" in shown["error"]
    assert seen[0][0] and seen == [(seen[0][0], "Bearer secret")] * 2


def test_node_gives_up_on_a_server_that_stops_answering():
    """The server greets, and then acknowledges no ping. Node's timers run 100 times as fast."""
    body = """
        import { createServer } from "node:net";
        const wait = setTimeout;
        globalThis.setTimeout = (action, ms, ...rest) => wait(action, ms / 100, ...rest);
        const settings = Buffer.from([0, 0, 0, 4, 0, 0, 0, 0, 0]);
        const frozen = createServer((socket) => socket.on("error", () => {}).write(settings));
        await new Promise((listening) => frozen.listen(0, "127.0.0.1", listening));
        wait(() => process.exit(1), 300_000); // only keeps a broken test from hanging
        const client = new Client(`127.0.0.1:${frozen.address().port}`);
        console.log(await client.geometry.ListGroups().catch((error) => error.code));
        process.exit();
    """
    assert script(body) == grpc.StatusCode.UNAVAILABLE.value[0]


def test_node_sends_no_token_in_clear_to_other_machines():
    """A client connects at its first call, and none is made."""
    elsewhere = ["192.0.2.1:1", "[2001:db8::1]:1", "127.0.0.1.pool.test:1", "dns:///pool.test"]
    here = ["127.0.0.1:1", "[::1]:1", "dns:///localhost:1", "unix:/absent"]
    body = f"""
        const refused = (options) => {json.dumps(elsewhere + here)}.filter((address) => {{
          try {{
            new Client(address, options).close();
          }} catch (error) {{
            return error.message.includes("in clear");
          }}
        }});
        const token = "secret";
        const found = [{{ token }}, {{}}, {{ token, tls: true }}].map(refused);
        found.push(refused({{ token, encryptedNetwork: true }}));
        process.env.SYMCELL_TOKEN = token;
        found.push(refused());
        process.env.SYMCELL_ENCRYPTED_NETWORK = "true";
        console.log(JSON.stringify([...found, refused()]));
    """
    assert script(body) == [elsewhere, [], [], [], elsewhere, []]


def test_the_lock_file_names_no_registry():
    packages = json.loads(Path(NODE, "package-lock.json").read_text())["packages"]
    assert len(packages) > 1 and not any("resolved" in entry for entry in packages.values())
