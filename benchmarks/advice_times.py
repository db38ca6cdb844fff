"""How long an operator waits, through the service's own jobs. Each function returns seconds on the wall clock.

python benchmarks/advice_times.py first-advice CTOWN.INP
python benchmarks/advice_times.py operate CTOWN.INP
python benchmarks/advice_times.py what-if Net6.inp
"""

import logging
import statistics
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.network.model_file.loading import load_model
from surgewatch.risk.advice.operability import operability
from surgewatch.risk.causes import FOR_REVIEW
from surgewatch.risk.contingencies import running_pumps
from surgewatch.status.advising import trials_of
from surgewatch.web.request_bodies import Question
from surgewatch.web.responses.what_if_json import what_if_json
from surgewatch.web.what_if import assess_what_if

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from closed_loop.advice_episode import AdvisedService

PUMPS_STOPPED = 7


@contextmanager
def screened(path):
    """A service whose tags tell the model's own state."""
    model = load_model(path)
    with tempfile.TemporaryDirectory() as folder, AdvisedService(Path(folder), model, workers=None) as service:
        yield service.show(model.design_state)


def first_advice(path: Path, tell=lambda _: None) -> float:
    """The risks are accepted, and each idle pump is started in turn. The longest wait from screening to advice."""
    waits = []
    with screened(path) as service, Hydraulics(service.model) as hydraulics:
        model, normal = service.model, service.model.design_state
        service.accept(service.snapshot.assessments)
        for pump in [name for name in model.pumps if name not in running_pumps(model, normal)]:
            service.show(normal, 120)
            stood = {name for alert in service.active("risk") for name in alert.members}
            service.show(hydraulics.solve(normal.conditions.with_speeds({pump: 1.0})))
            alarms = (alert for alert in service.active("risk") if not alert.id.endswith(FOR_REVIEW))
            if new := {alert.subject for alert in alarms} - stood:
                began = time.process_time()
                waits.append(_until_advised(service, new))
                work = f"{time.process_time() - began:.1f} s of CPU for all its alarms"
                told = next(filter(None, map(service.snapshot.guidance.advice.get, sorted(new))))
                tell(f"{pump} started: {waits[-1]:.1f} s ({work}). {told.cause} {told.sentence}")
    return max(waits)


def _until_advised(service, subjects):
    revise, waits = service.snapshots.revise, []

    def watched(change):
        snapshot = revise(change)
        if subjects & service.snapshots.current.guidance.advice.keys():
            waits.append(time.perf_counter() - began)
        return snapshot

    with mock.patch.object(service.snapshots, "revise", watched):
        began = time.perf_counter()
        service.advise()
    return waits[0]


def operate(path: Path, tell=lambda _: None) -> float:
    """The median time to say whether a pump may be started or stopped."""
    waits = []
    with screened(path) as service, Hydraulics(service.model) as hydraulics:
        for pump in service.model.pumps:
            began, work = time.perf_counter(), time.process_time()
            found = operability(trials_of(service.snapshot, hydraulics, lambda _: None), pump)
            waits.append(time.perf_counter() - began)
            tell(f"{found.operation} {pump}: {waits[-1]:.1f} s ({time.process_time() - work:.1f} s of CPU)")
    return statistics.median(waits)


def what_if(path: Path, tell=lambda _: None) -> float:
    """The median time for the whole answer, with its wave, over stops of pumps from the largest to the smallest."""
    waits = []
    with screened(path) as service:
        model, state = service.model, service.snapshot.screening.state
        pumps = sorted(running_pumps(model, state), key=lambda pump: -state.flow[model.network.links.index[pump]])
        for at in sorted({round(n * (len(pumps) - 1) / (PUMPS_STOPPED - 1)) for n in range(PUMPS_STOPPED)}):
            question = Question(events=[{"kind": "pump_trip", "pumps": [pumps[at]]}])
            began, work = time.perf_counter(), time.process_time()
            answer = what_if_json(assess_what_if(service.snapshot, question, lambda _: None), lambda _: None)
            waits.append(time.perf_counter() - began)
            left = answer["afterwards"]["not_reached"]
            took = f"{waits[-1]:.1f} s ({time.process_time() - work:.1f} s of CPU)"
            tell(f"{pumps[at]} stopped: {took}, {answer['severity']}, {left} contingencies not reached")
    return statistics.median(waits)


if __name__ == "__main__":
    parts = {"first-advice": first_advice, "operate": operate, "what-if": what_if}
    if len(sys.argv) != 3 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    logging.disable(logging.ERROR)
    print(f"{parts[sys.argv[1]](Path(sys.argv[2]), lambda line: print(line, flush=True)):.1f} s")
