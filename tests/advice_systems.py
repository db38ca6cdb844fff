"""What the tests of the advice share."""

from contextlib import contextmanager
from dataclasses import replace

from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.risk.advice import adviser
from surgewatch.risk.advice.trials import Trials
from systems import no_slam, rising_main

LIGHT = 'inertia = "0.01 kg m^2"\n'
DRIVE = f"{LIGHT}variable_speed = true\n"
VESSEL = '[air_vessels.AV]\nnode = "N1"\nvolume = "2 m^3"\nair_volume = "0.6 m^3"\n'
VESSEL += 'connection_diameter = "150 mm"\ninflow_loss = 30\n'


def short_main(bar, more="", pump=LIGHT, pumps=1):
    """14.7 bar when steady, and 7.1 more when its 50 l/s stop at once."""
    names = (f"PU{number + 1}" for number in range(pumps))
    limit = f'[pipes."P?"]\nmax_pressure = "{bar} bar"\n'
    return rising_main(no_slam(*names) + limit + more, pump=pump, pumps=pumps, length=600.0)


@contextmanager
def bench_for(model, **state):
    with Hydraulics(model) as hydraulics:
        yield Trials(model, replace(model.design_state, **state), hydraulics)


def advice_on(trials, name, **options):
    return adviser.advise(trials, trials.judge(trials.contingencies[name]), **options)
