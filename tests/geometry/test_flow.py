import jax
import jax.numpy as jnp
import numpy as np
import pytest

from symcell.geometry.flow import integration
from symcell.geometry.flow.envelope import NO_ENVELOPE, Envelope
from symcell.geometry.flow.integration import Flow
from symcell.geometry.flow.potential import StreamFunction
from symcell.geometry.flow.velocity import VelocityField
from symcell.geometry.plane.domains import Box
from symcell.geometry.plane.layout import whole_tiles
from symcell.geometry.symmetry.wallpaper import group
from symcell.v1.specs import GROUP_NAMES

POINTS = np.random.default_rng(0).random((300, 2)) * 7


def placed(name):
    return whole_tiles(group(name), Box(7, 7)).placed


def flow(name, steps=8, envelope=0.75, bandwidth=2):
    stream = StreamFunction(group(name), [10, 10], bandwidth, 1.2)
    bands = np.broadcast_to(envelope, 2).tolist()
    fading = Envelope((7, 7), tuple(bands)) if envelope else NO_ENVELOPE
    return Flow(stream, VelocityField(placed(name), fading), steps), stream.initial_weights(3, 0.15)


@pytest.mark.parametrize("name", GROUP_NAMES)
def test_the_velocity_is_equivariant_divergence_free_and_of_the_speed_asked(name):
    found, theta = flow(name)
    symmetry, origin, ((pitch, _), _) = placed(name)
    inner = 3 + POINTS[:50] / 7
    images = []
    for linear, shift in zip(symmetry.linear_parts, symmetry.shifts, strict=True):
        moved = (inner - origin) / pitch @ linear.T + shift
        back = np.rint(((3.5 - origin) / pitch - moved) @ np.linalg.inv(symmetry.lattice))
        images.append(origin + pitch * (moved + back @ symmetry.lattice))
    inside = np.abs(np.array(images) - 3.5).max(2) < 2.75
    edge = np.column_stack([np.tile([0.0, 7], 10), POINTS[:20, 0]])
    everywhere = np.vstack([POINTS, edge, edge[:, ::-1], *images]).T

    tables = found.potential.coefficients(theta, np.array([0, 0.37, 1]))

    @jax.jit
    def velocity_and_divergence(table):
        velocity, change = jax.linearize(lambda x: found.velocity(table, x), everywhere)
        along = [change(jnp.zeros_like(everywhere).at[axis].set(1))[axis] for axis in (0, 1)]
        return velocity.T, sum(along)

    velocity, divergence = map(np.asarray, velocity_and_divergence(tables[1]))
    assert np.abs(divergence).max() < 1e-12
    assert not velocity[300:340].any()
    at_images = velocity[340:].reshape(-1, 50, 2)
    expected = at_images[0] @ symmetry.linear_parts.transpose(0, 2, 1)
    assert inside.any(1).all()
    np.testing.assert_allclose(at_images[inside], expected[inside], atol=1e-13, rtol=0)
    assert 0.06 < np.sqrt((velocity[:300] ** 2).sum(1).mean()) < 0.25
    assert np.abs(velocity - np.asarray(velocity_and_divergence(tables[2])[0])).max() > 0.01


@pytest.mark.parametrize("name", ["pgg", "p31m"])
def test_the_series_tends_to_the_papers_mean_over_the_cosets(name):
    found, theta = flow(name, envelope=None, bandwidth=10)
    (symmetry, origin, _), times = placed(name), np.array([0.4])

    def psi(points):
        total, network = 0, found.potential.network
        for linear, shift in zip(symmetry.linear_parts, symmetry.shifts, strict=True):
            at = ((points - origin) @ linear.T + shift) @ np.linalg.inv(symmetry.lattice)
            total += np.linalg.det(linear) * network(theta, network.features(at), times)[0]
        return total / len(symmetry.shifts)

    steps = 1e-5 * np.array([[0, 1], [-1, 0]])
    curl = np.array([psi(POINTS + step) - psi(POINTS - step) for step in steps]) / 2e-5
    series = jax.jit(lambda table: found.velocity(table, POINTS.T))(
        found.potential.coefficients(theta, times)[0]
    )
    np.testing.assert_allclose(series, curl, atol=0.01 * np.abs(curl).max())


def test_the_integrator_is_of_fourth_order_and_the_inverse_undoes_it():
    (coarse, theta), (fine, _), (exact, _) = (flow("p4", steps) for steps in (8, 16, 64))
    end = exact.flow_map(theta)(POINTS)
    errors = [np.linalg.norm(one.flow_map(theta)(POINTS) - end) for one in (coarse, fine)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.4)
    assert np.abs(end - POINTS).max() > 0.1
    np.testing.assert_allclose(exact.flow_map(theta, inverse=True)(end), POINTS, atol=1e-7)


@pytest.mark.parametrize("envelope", [0.75, None])
def test_the_vjp_leaves_a_second_order_remainder(envelope):
    found, theta = flow("p6", envelope=envelope)
    random = np.random.default_rng(1)
    cotangent, direction = random.normal(size=POINTS.shape), random.normal(size=theta.shape)
    trajectory = found.trajectory(theta, POINTS)
    slope = found.vjp(theta, trajectory, cotangent)[0] @ direction
    changes = [
        ((found.flow_map(theta + step * direction)(POINTS) - trajectory.points) * cotangent).sum()
        for step in (1e-4, 5e-5, -5e-5)
    ]
    assert (changes[0] - 1e-4 * slope) / (changes[1] - 5e-5 * slope) == pytest.approx(4, abs=0.3)
    assert (changes[1] - changes[2]) / 1e-4 == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "envelope"), [("p1", 0.75), ("p6", 5), ("pmg", None), ("pm", (0, 0.4))]
)
def test_the_native_stages_are_the_jax_ones(name, envelope, monkeypatch):
    native, theta = flow(name, envelope=envelope)
    monkeypatch.setattr(integration, "_on_cpu", lambda: False)
    plain, _ = flow(name, envelope=envelope)
    points = np.vstack([POINTS, POINTS[::-1] * 1.2 - 0.7, [[3.5, 3.5], [0, 7], [0, 2]]])
    trajectories = [one.trajectory(theta, points) for one in (native, plain)]
    assert isinstance(trajectories[0].stage_points[0], np.ndarray) and isinstance(
        trajectories[1].stage_points[0], jax.Array
    )
    np.testing.assert_allclose(
        *(trajectory.points for trajectory in trajectories), rtol=0, atol=1e-13
    )
    found, expected = (
        one.vjp(theta, t, np.cos(9 * points))
        for one, t in zip((native, plain), trajectories, strict=True)
    )
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=2e-5 * np.abs(theirs).max())
