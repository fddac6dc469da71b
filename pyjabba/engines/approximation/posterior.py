"""A target's log density in whitened coordinates, for Python and for compiled samplers."""

from ctypes import c_void_p

import numba
import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.approximation.drift import drift_terms
from pyjabba.engines.approximation.whitening import FRAME, Whitening, pull_back, unwhiten
from pyjabba.engines.density.c_functions import CFunction, c_function
from pyjabba.engines.density.compiling import ARRAY, Struct, call, copy, floats, layout, rows
from pyjabba.engines.density.links import link_table
from pyjabba.engines.density.target import POINT, Target


class Posterior:
    """A target's log density in z; without a whitening, z is (u, states). Not reentrant."""

    def __init__(self, target: Target, whitening: Whitening | None = None) -> None:
        self.target = target
        self.links, start = link_table(target.parameters)
        self.start = np.r_[start, target.states]
        k, n = len(self.links), len(target.states)
        self.whitening = w = whitening or Whitening.identity(k, n)
        #: Which of the free parameters are variances.
        self.variances = np.flatnonzero(
            (self.links["rate"] > 0)
            | (self.links["at"] == target.process_variance)
            | [target.parameters[at].is_variance for at in self.links["at"]]
        )
        x = np.r_[np.log([parameter.start for parameter in target.parameters]), target.states]
        self._point = Struct(POINT, x=x, gradient=np.zeros_like(x), work=target.work.copy())
        #: The compiled ``double function(data, point)``, which sets a POINT's gradient.
        self.function = _log_density()
        self.data = Struct(
            FRAME,
            density=target.density().address,
            data=target.data.address,
            point=self._point.address,
            links=self.links,
            x=self._point["x"],
            gradient=self._point["gradient"],
            **{name: np.zeros(k) for name in ("u", "d_theta", "d_u", "shift")},
            stride=target.stride,
            scale=np.ones(n),
            deviations=np.zeros(n),
            drift=w.drift.copy(),
            ratios=np.ones(len(w.variances)),
            inverse_diagonal=1 / w.band[0],
            carry=(-w.band[1:] / w.band[0]).T,
            **{name: value for name, value in vars(w).items() if name not in ("band", "drift")},
        )

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """The log density and its gradient at each row of z."""
        return self._at_rows(self.function, self.data, z)

    def evaluate_model(self, x: Array) -> tuple[Array, Array]:
        """The model's own part of the log density, and its gradient, at each row of x."""
        return self._at_rows(self.target.density(), self.target.data, x)

    def natural(self, z: Array) -> tuple[Array, Array]:
        """u and the model's x, for each row of z."""
        z = np.ascontiguousarray(z, dtype=float)
        u, x = np.empty((len(z), len(self.links))), np.empty((len(z), len(self.data["x"])))
        job = Struct(_ROWS, z=z, u=u, x=x)
        _unwhiten_rows().ctypes(self.data.address, job.address, len(z))
        return u, x

    def whiten(self, u: Array, x: Array) -> Array:
        """The z that gives each row of u and x."""
        w = self.whitening
        shift = x[:, self.links["at"]] - w.theta_0
        deviation = x[:, len(self.target.parameters) :] - w.middle - shift @ w.response
        deviation -= shift[:, w.pairs].prod(axis=2) @ w.bends
        noise = w.band[0] * deviation
        for lag in range(1, len(w.band)):
            noise[:, lag:] += w.band[lag, lag:] * deviation[:, :-lag]
        if len(w.drift):
            stride = self.target.stride
            e = x[:, len(self.target.parameters) :: stride][:, :-1] - w.drift["anchor"]
            weights = np.column_stack([w.drift[name] for name in "abc"])
            drifts = (drift_terms(e, shift) * weights).sum(axis=-1)
            noise[:, stride::stride] -= w.band[0, stride::stride] * drifts
        noise /= w.scale(shift)
        return np.hstack([np.linalg.solve(w.factor.T, (u - w.centre).T).T, noise])

    def _at_rows(self, function: CFunction, data: Struct, points: Array) -> tuple[Array, Array]:
        points = np.ascontiguousarray(points, dtype=float)
        values, gradients = np.empty(len(points)), np.zeros_like(points)
        point = Struct(POINT, x=points[0], gradient=gradients[0], work=self._point["work"])
        job = Struct(
            _ROWS, function=function.address, data=data.address, point=point.record, values=values
        )
        _evaluate_rows().ctypes(job.address)
        return values, gradients


@c_function(numba.float64, FRAME, POINT)
def _log_density(frame: np.record, point: np.record) -> float:
    gradient = floats(frame.gradient)
    for i in range(len(gradient)):
        gradient[i] = 0.0
    density = unwhiten(frame, floats(point.x)) + call(frame.density, frame.data, frame.point)
    pull_back(frame, floats(point.x), floats(point.gradient))
    return density


_ROWS = layout(function=int, data=int, point=ARRAY, values=ARRAY, z=ARRAY, u=ARRAY, x=ARRAY)


@c_function(numba.void, numba.types.voidptr)
def _evaluate_rows(address: c_void_p) -> None:
    """The POINT starts on the first rows of two arrays, and moves down them."""
    job = numba.carray(address, 1, _ROWS)[0]
    point, values = rows(job.point, POINT)[0], floats(job.values)
    for i in range(len(values)):
        values[i] = call(job.function, job.data, job.point[0])
        point.x[0] += floats(point.x).nbytes
        point.gradient[0] += floats(point.gradient).nbytes


@c_function(numba.void, numba.types.voidptr, numba.types.voidptr, numba.int64)
def _unwhiten_rows(frame_address: c_void_p, address: c_void_p, count: int) -> None:
    frame, job = numba.carray(frame_address, 1, FRAME)[0], numba.carray(address, 1, _ROWS)[0]
    z = floats(job.z)
    for i in range(count):
        unwhiten(frame, z[i * (len(z) // count) :])
        for values, kept in ((floats(frame.u), floats(job.u)), (floats(frame.x), floats(job.x))):
            copy(values, kept[i * len(values) :])
