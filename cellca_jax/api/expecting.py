"""`core.expected`: the means of an ensemble, as a function that JAX can differentiate."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TypedDict, TypeVar, Unpack, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from cellca_jax.api import probing
from cellca_jax.api.aside import in_a_second_process
from cellca_jax.api.fit_setup import Names
from cellca_jax.api.running import resources_of
from cellca_jax.arrays import Floats
from cellca_jax.calibration.gradients import stencils
from cellca_jax.calibration.gradients.paired import Pairing, Seen
from cellca_jax.calibration.gradients.readout import RADIAL, Readout
from cellca_jax.calibration.gradients.stencils import ANYWHERE, Span
from cellca_jax.core.system import System, traced_of, without_gradient
from cellca_jax.devices import devices
from cellca_jax.ensemble.executing.runner import Resources, device_name
from cellca_jax.ensemble.planning.outputs import Times
from cellca_jax.ensemble.planning.plan import checked_seed
from cellca_jax.errors import CellcaError, CellcaWarning, InputError, warn_needless
from cellca_jax.model.forecast import ceiling_of
from cellca_jax.model.observables import PROFILE, SIZES, untracked
from cellca_jax.model.point import Point
from cellca_jax.model.scenarios.centred import Centred

Arrays = dict[str, Array]
Found = tuple[Seen, dict[str, Seen]]  # Of each replica: the observables, and by value their slopes.
Tree = TypeVar("Tree")
_RING = 50.0  # µm
_USUAL_CALLS = 100  # Of a descent. A GPU has to pay over so many ensembles.
_SLACK = 1e-6  # Of a range, for rounding to 32 bits.
_ONLY_FIRST = "An ensemble has first derivatives only. For curvature, multiply its Jacobian with itself."


class Computing(TypedDict, total=False):
    """`simulate` describes each entry."""

    device: str
    workers: int | None
    batch_size: int | None
    scheduler: object
    client: object
    worker_timeout: float | str
    progress: bool


def _simulated(
    pairing: Pairing, steps: Mapping[str, float], spans: Mapping[str, Span], options: Mapping[str, object]
) -> Found:
    resources = Resources(**options)  # type: ignore[arg-type]
    with resources.pool() as pool:
        seen, beside = pairing.run(steps, spans, pool, resources)
    # What no replica has is NaN. Its slope is 0, or it would spoil the gradient of a loss that ignores it.
    return seen, {
        value: {name: np.nan_to_num(pair.slope(seen[name], name)) for name in seen}
        for value, pair in beside.items()
    }


def _as_scalar(name: str, value: ArrayLike) -> Array:
    try:
        number = jnp.asarray(value).astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is {value!r:.40}. Give a plain number, in the usual unit.") from None
    if number.ndim:
        raise InputError(f"{name} is an array, and an ensemble takes one number. Use jax.vmap.")
    return number


def _words_of(key: Array) -> Array:
    try:
        words = jax.random.key_data(key)
    except (TypeError, ValueError):
        words = jnp.zeros(())
    if words.ndim != 1:
        raise InputError("That is not one key. Give jax.random.key(seed), and use jax.vmap for many.")
    return words


class Expected:
    """A function of `(values, key)`, as `core.expected` returns it.

    Attributes:
        times: Of the first axis of each observable, in days.
        x: Of the last axis of `density_profile`: the middle of each column of squares, in µm.
        radius: Of the last axis of `radial_density`: the middle of each ring, in µm.
    """

    def __init__(
        self,
        system: System,
        readout: Readout,
        replicas: int,
        steps: Mapping[str, float],
        resources: Resources,
    ) -> None:
        self._traced, self._steps, self._resources = traced_of(system), steps, resources
        scenario, parameters, _ = point = self._traced.point
        self._pairing = Pairing(point, readout, replicas, 0, system.layout)
        self._shapes = {name: (replicas, *shape) for name, shape in readout.shapes(point).items()}
        axis, edges = scenario.geometry(parameters).x, np.array(readout.edges)
        self.times, self.radius = np.array(readout.times), (edges[1:] + edges[:-1]) / 2
        self.x = axis.position(np.arange(axis.squares), parameters.square_side)
        self._each = jax.custom_jvp(lambda values, words: self._found((), values, words)[0])
        self._each.defjvp(self._with_changes, symbolic_zeros=True)

    def __repr__(self) -> str:
        return f"Expected({', '.join(self._shapes)}; {self._pairing.replicas} replicas)"

    def __call__(self, values: Mapping[str, ArrayLike] | None, key: Array) -> Arrays:
        """Each observable's mean over the replicas. Values that are left out are those of the system."""
        return {name: found.mean(axis=0) for name, found in self.each(values, key).items()}

    def each(self, values: Mapping[str, ArrayLike] | None, key: Array) -> Arrays:
        """Before the mean is taken, so with a first axis of replicas."""
        if not isinstance(values, Mapping | None):
            raise InputError('values is no dict. Give it as in {"alpha": 1.3}.')
        self._traced.check(values or {})
        return self._each(
            {name: _as_scalar(name, one) for name, one in (values or {}).items()}, _words_of(key)
        )

    def gradient_error(
        self, values: Mapping[str, ArrayLike], key: Array, loss: Callable[[Arrays], Tree] | None = None
    ) -> Tree:
        """The standard error of the gradient of `loss(means)`, or without a loss of the whole Jacobian.

        It is laid out as `jax.jacfwd` lays those out, and comes from leaving out each replica in turn.
        """
        if (count := self._pairing.replicas) < 2:
            raise InputError("One replica shows no scatter. Raise replicas.")

        def without_each(values: Mapping[str, Array]) -> object:
            each = self.each(values, key)
            means = {name: (found.sum(axis=0) - found) / (count - 1) for name, found in each.items()}
            return means if loss is None else jax.vmap(loss)(means)

        slopes = jax.jacfwd(without_each)({name: _as_scalar(name, one) for name, one in values.items()})
        return cast(Tree, jax.tree.map(lambda slope: slope.std(axis=0) * math.sqrt(count - 1), slopes))

    @cached_property
    def _options(self) -> dict[str, object]:
        """The device is chosen once, since a key draws other cells on another."""
        options = {
            name: getattr(self._resources, name) for name in Computing.__annotations__.keys() - {"client"}
        }
        if options["scheduler"] is None:
            with self._resources.pool() as pool:
                pool.settle(plan := self._pairing.plan({}), _USUAL_CALLS)
                options["device"] = "cpu" if device_name(plan, pool).startswith("cpu") else "gpu"
        return options

    def _span(self, name: str) -> Span:
        return self._traced.given_range(name) or ANYWHERE

    def _point_at(self, values: Mapping[str, Array]) -> Point:
        changes = {}
        for name, value in values.items():
            # By way of its digits, 1.3 in 32 bits is 1.3 again.
            number, (low, high) = float(str(np.asarray(value))), self._span(name)
            if number < low - _SLACK * abs(low) or number > high + _SLACK * abs(high):
                raise InputError(
                    f"{name}={number:g} is outside its range, {low:g} to {high:g}. Clip it, or widen that."
                )
            changes[name] = np.clip(number, low, high)
        return self._traced.point.changed(changes)

    def _step(self, point: Point, name: str) -> float:
        own, (low, high) = stencils.value_of(self._traced.point, name), self._span(name)
        typical = own or (high - low if math.isfinite(high - low) else 0)
        return self._steps.get(name) or stencils.usual_step(point, name, self.times.max(), typical)

    def _all(self, varied: tuple[str, ...], number: float) -> Found:
        seen = {name: np.full(shape, number) for name, shape in self._shapes.items()}
        return seen, dict.fromkeys(varied, seen)

    def _run(self, varied: tuple[str, ...], values: Mapping[str, Array], words: Array, aside: bool) -> Found:
        point = self._point_at(values)
        pairing = replace(self._pairing, point=point, seed=checked_seed(np.asarray(words)))
        steps = {name: self._step(point, name) for name in varied if stencils.acts(point, name)}
        work = partial(_simulated, pairing, steps, {name: self._span(name) for name in steps}, self._options)
        seen, slopes = in_a_second_process(work) if aside else work()
        return seen, self._all(varied, 0)[1] | slopes

    def _found(
        self, varied: tuple[str, ...], values: Arrays, words: Array
    ) -> tuple[Arrays, dict[str, Arrays]]:
        kind, aside = jax.dtypes.canonicalize_dtype(float), self._options["scheduler"] is None

        def called_back(values: Arrays, words: Array) -> Found:
            try:
                found = self._run(varied, values, words, aside)
            except CellcaError as error:  # A compiled program cannot raise it.
                warnings.warn(f"The ensemble's means are NaN. {error}", CellcaWarning, stacklevel=1)
                found = self._all(varied, np.nan)
            return cast(Found, jax.tree.map(lambda leaf: leaf.astype(kind), found))

        def as_array(leaf: Floats) -> Array:
            return jnp.asarray(leaf, kind)

        if any(isinstance(leaf, jax.core.Tracer) for leaf in (words, *values.values())):
            values = {name: without_gradient(_ONLY_FIRST, value) for name, value in values.items()}
            seen = {name: jax.ShapeDtypeStruct(shape, kind) for name, shape in self._shapes.items()}
            shapes = seen, dict.fromkeys(varied, seen)
            found = jax.pure_callback(called_back, shapes, values, words, vmap_method="sequential")
        else:
            found = jax.tree.map(as_array, self._run(varied, values, words, aside=False))
        return cast(tuple[Arrays, dict[str, Arrays]], found)

    def _with_changes(
        self, given: tuple[Arrays, Array], changes: tuple[Arrays, Array]
    ) -> tuple[Arrays, Arrays]:
        """Only the values that are differentiated cost ensembles."""
        varied = {name: change for name, change in changes[0].items() if not isinstance(change, SymbolicZero)}
        seen, slopes = self._found(tuple(varied), *given)
        return seen, {
            name: sum((slopes[value][name] * varied[value] for value in varied), jnp.zeros_like(seen[name]))
            for name in seen
        }


def _furthest(system: System, days: float) -> float:
    """From the middle of the rings to where hardly any cell gets, in µm."""
    extremes = traced_of(system).extremes()
    scenario, parameters, _ = extremes[0]
    sowing, lattice = scenario.sowing(parameters), scenario.geometry(parameters)
    travel = max(ceiling_of(point, sowing, days).travel for point in extremes)
    reach = lattice.reach(sowing.position)
    start = max(reach) if lattice.is_plane else math.hypot(*reach)
    return (start + 1 + travel * (not lattice.topology.is_closed)) * parameters.square_side


def expected(
    system: System,
    times: Times = None,
    replicas: int = 32,
    *,
    observables: Names = None,
    rings: ArrayLike | str | None = None,
    steps: probing.Steps = None,
    **options: Unpack[Computing],
) -> Expected:
    """The means of an ensemble, as a function of `(values, key)` that `grad`, `jit` and `vmap` pass through.

    The function gives a dict of arrays, whose first axis is the time. A gradient in k values runs 2k + 1
    ensembles, on the engines of `simulate`.

    Args:
        times: In days; by default the end of the system's days.
        observables: By default those of `system.observe`, `deaths`, and `radial_density` for a colony, a
            disc or a spheroid.
            Any scenario has that on request, and also `rms_velocity` and `speed_sd`.
        rings: For `radial_density`, their width (50 µm), or all their edges.
        steps: By name, how far to go to either side of a value. By default that is about a tenth of it.
        options: Those of `simulate` on where to run: `device`, `workers`, `batch_size`, `scheduler`,
            `client`, `worker_timeout` and `progress`.
    """
    if not isinstance(system, System):
        raise InputError("That is no system. Give core.System(scenario, parameters, model).")
    traced, at = traced_of(system), probing.checked_times(system.days if times is None else times)
    (scenario, parameters, _), side = traced.point, traced.point.parameters.square_side
    wound, is_radial = scenario.wound(parameters), isinstance(scenario, Centred) or rings is not None
    usual = [
        *untracked(traced.point.behaviour.model, True, wound),
        SIZES,
        *[PROFILE] * (wound is not None),
        *[RADIAL] * is_radial,
    ]
    names, edges = probing.checked_observables(observables, usual, [RADIAL]), tuple[float, ...]()
    if RADIAL in names:
        width = max(_RING, 1.5 * side) if rings is None else rings
        edges = probing.checked_edges(width, _furthest(system, max(at)), side)
    elif rings is not None:
        warn_needless("rings", f"{RADIAL} is not among the observables")
    own_steps = probing.checked_steps(steps, traced.point)
    traced.check(own_steps)
    resources = resources_of({"progress": False, **options}, Computing)
    devices()  # Or the caller's key starts JAX, which takes most of a GPU that the second process needs.
    return Expected(
        system, Readout(names, at, edges), probing.checked_replicas(replicas, 1), own_steps, resources
    )
