"""Brings EPANET to a converged solution, or says that there is none."""

from collections.abc import Iterator

from surgewatch.errors import SurgewatchError
from surgewatch.network.codes import Option, Statistic
from surgewatch.network.engine import Engine

ACCURACY, TRIALS = 1e-6, 500

_FRESH_FLOWS = 10
_UNSOLVABLE = 110
_STRATEGY = (Option.CHECK_FREQUENCY, Option.MAX_CHECK, Option.DAMP_LIMIT)
# Checking statuses less often, and damping, ends most cycles between valves and pumps.
_OTHER_STRATEGIES = ((10.0, 100.0, 0.01), (2.0, 10.0, 0.0), (1.0, 200.0, 0.1))
_LOOSER = (1e-5, 1e-4, 1e-3)


class UnbalancedError(SurgewatchError):
    """The network has no steady state under these conditions, or none was found."""


class Balancer:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._strategy = tuple(engine.option(option) for option in _STRATEGY)
        engine.call("setoption", Option.TRIALS, float(TRIALS))

    def restart(self) -> None:
        self._engine.call("initH", _FRESH_FLOWS)

    def balance(self, *, afresh: bool) -> list[str]:
        """Solve at the engine's present time. Returns a warning if that took a lower accuracy."""
        engine = self._engine
        for accuracy, strategy in self._attempts():
            for option, value in zip((Option.ACCURACY, *_STRATEGY), (accuracy, *strategy), strict=True):
                engine.attempt("setoption", option, value)
            if afresh:
                self.restart()
            code = engine.attempt("runH")
            iterations = engine.statistic(Statistic.ITERATIONS)
            error = engine.statistic(Statistic.RELATIVE_ERROR)
            if code < _UNSOLVABLE and iterations <= TRIALS and error <= accuracy:
                return [f"the flows converged only to {accuracy:g}, not to {ACCURACY:g}"] * (accuracy > ACCURACY)
        if code >= _UNSOLVABLE:
            raise UnbalancedError("the network's equations cannot be solved: a part of it has no source of pressure")
        raise UnbalancedError(f"the network is unbalanced: its flows and valve states do not settle in {TRIALS} trials")

    def _attempts(self) -> Iterator[tuple[float, tuple[float, ...]]]:
        yield ACCURACY, self._strategy
        yield from ((ACCURACY, strategy) for strategy in _OTHER_STRATEGIES if strategy != self._strategy)
        yield from ((accuracy, self._strategy) for accuracy in _LOOSER)
        yield _LOOSER[-1], _OTHER_STRATEGIES[0]
