"""Running chains with nutpie, which calls the compiled density without entering Python.

Each chain is its own nutpie sampler with its own seed, so the draws do not depend on how many
run at once.
"""

import math
import threading
from ctypes import c_void_p
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pyarrow

from pyjabba.arrays import Array
from pyjabba.engines.density.compiling import ARRAY, Struct, c_function, floats, layout, rows
from pyjabba.engines.libraries import import_library
from pyjabba.engines.nuts.whitening import FRAME, Posterior, log_density, unwhiten
from pyjabba.engines.threads import SECONDS_PER_LOOK
from pyjabba.errors import SamplerError

nutpie = import_library("nutpie")
_lib = import_library("nutpie._lib")

#: nutpie's name for each of ArviZ's statistics.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
}

_RECORDER = layout(frame=ARRAY, iterations=int, tune=int, thin=int, u=ARRAY, x=ARRAY)


@dataclass(frozen=True, kw_only=True)
class Stage:
    """A stretch of every chain: ``tune`` iterations of adaptation, then ``draws`` kept ones."""

    tune: int
    draws: int
    thin: int = 1
    target_accept: float = 0.9

    @property
    def iterations(self) -> int:
        return self.tune + self.draws * self.thin


class Chain:
    """One chain over one stage. Once run, it holds the draws of ``u`` and ``x``, and ``stats``."""

    def __init__(self, posterior: Posterior, start: Array, stage: Stage, seed: int) -> None:
        self._posterior, self._start, self._stage, self._seed = posterior, start, stage, seed
        self.u = np.empty((stage.draws, len(posterior.links)))
        self.x = np.empty((stage.draws, len(posterior.frame["x"])))
        self.stats: dict[str, np.ndarray] = {}
        self._recorder = Struct(
            _RECORDER,
            frame=posterior.frame.record,
            iterations=0,
            tune=stage.tune,
            thin=stage.thin,
            u=self.u,
            x=self.x,
        )
        self._model = _Model(len(start), posterior.frame, self._recorder, start)

    @property
    def iterations(self) -> int:
        return int(self._recorder["iterations"])

    def run(self, stop: threading.Event) -> None:
        if stop.is_set():
            return
        stage = self._stage
        sampler = nutpie.sample(
            self._model,
            tune=stage.tune,
            draws=stage.draws * stage.thin,
            target_accept=stage.target_accept,
            chains=1,
            cores=1,
            seed=self._seed,
            progress_bar=False,
            blocking=False,
            return_raw_trace=True,
        )
        while not stop.is_set():
            try:
                return self._finish(sampler.wait(timeout=SECONDS_PER_LOOK))
            except TimeoutError:
                continue
            except RuntimeError as error:
                raise SamplerError(
                    f"NUTS stopped ({str(error).splitlines()[0]}). Check the priors and bounds "
                    "against the units of the data."
                ) from error
        sampler.cancel()

    def _finish(self, trace: Any) -> None:
        stage = self._stage
        if self.iterations != stage.iterations:
            raise SamplerError(
                f"nutpie {nutpie.__version__} reported {self.iterations} iterations instead of "
                f"{stage.iterations}. Install a version that pyjabba lists as a requirement."
            )
        _, (batch,) = trace.get_arrow_trace()
        for name, column in _STATS.items():
            values = pyarrow.array(batch.column(column)).to_numpy(zero_copy_only=False)
            kept = values[stage.tune :].reshape(stage.draws, stage.thin)
            # Thinning must not hide a divergence.
            self.stats[name] = kept.any(axis=1) if name == "diverging" else kept[:, -1].copy()


class _Model:
    """What ``nutpie.sample`` needs of a compiled model: its C interface, as PyMC models use it."""

    def __init__(self, n_dim: int, frame: Struct, recorder: Struct, start: Array) -> None:
        self.n_dim = n_dim
        self._model = _lib.PyMcModel(
            _lib.LogpFunc(_log_density().address, frame.address, frame),
            _lib.ExpandFunc(n_dim, 0, _record().address, recorder.address, recorder),
            [],
            n_dim,
            {},
            {},
            lambda seed: start.copy(),
            None,
        )

    def _make_sampler(
        self, settings: object, init_mean: object, cores: int, *others: object
    ) -> object:
        return _lib.PySampler.from_pymc(settings, cores, self._model, *others)


_DOUBLES = numba.types.CPointer(numba.float64)


@c_function(numba.int64, numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, FRAME)
def _log_density(size: int, z: c_void_p, d_z: c_void_p, density: Array, frame: np.record) -> int:
    """nutpie takes a positive code for a divergence."""
    gradient = numba.carray(d_z, size, np.float64)
    total = density[0] = log_density(frame, numba.carray(z, size, np.float64), gradient)
    for i in range(len(gradient)):
        total += gradient[i]
    return 0 if math.isfinite(total) else 1


@c_function(numba.int64, numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, _RECORDER)
def _record(size: int, outputs: int, z: c_void_p, output: c_void_p, recorder: np.record) -> int:
    """Called after each iteration. Keeping the draws here, not in nutpie, lets them be thinned."""
    recorder.iterations += 1
    count, remainder = divmod(recorder.iterations - recorder.tune, recorder.thin)
    if count > 0 and remainder == 0:
        frame = rows(recorder.frame, FRAME)[0]
        unwhiten(frame, numba.carray(z, size, np.float64))
        for source, kept in ((frame.u, recorder.u), (frame.x, recorder.x)):
            values = floats(source)
            row = floats(kept)[(count - 1) * len(values) : count * len(values)]
            for i in range(len(row)):
                row[i] = values[i]
    return 0
