"""Unsteady friction after Vardy and Brown. The loss for each metre of pipe weighs past accelerations by W:

h = 16 nu / (g D^2) * integral of W(t - u) dV/du du
"""

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.transient.kernel.compiled import Reals, kernel
from surgewatch.transient.kernel.convolution import Convolution, ConvolutionBuilder, row_of
from surgewatch.transient.setup.circuit import Circuit
from surgewatch.transient.setup.grid import Grid

# Decay rates per step of the exponentials whose sum is Vardy and Brown's weighting, good to 1 % over 100,000 steps.
RATE_SPACING = 1.5
RATES = np.exp(RATE_SPACING * np.arange(-8, 3))
LAMINAR_REYNOLDS = 2320.0
# The loss in a step may take back no more than this share of the change that caused it.
LARGEST_GAIN = 0.8


def friction_terms(step: float, reynolds: float) -> tuple[Floats, Floats]:
    """Fade and gain of each term, for the dimensionless step 4 nu dt / D^2.

    The weighting is exp(-B t) / sqrt(4 pi t) (Vardy and Brown 2003, smooth pipes), and 1 / sqrt(t) is an integral of
    exponentials over their rate, taken here by the trapezium rule in its logarithm. One more term on either side
    holds the rates that are too slow to tell apart and those that are over within a step.
    """
    reynolds = max(reynolds, LAMINAR_REYNOLDS)
    decay = step * reynolds ** np.log10(15.29 / reynolds**0.0567) / 12.86
    tail = RATE_SPACING / np.expm1(RATE_SPACING / 2)
    rates = np.append(0.0, RATES) + decay
    weights = np.append(tail * np.sqrt(RATES[0]), RATE_SPACING * np.sqrt(RATES))
    gains = np.append(weights * -np.expm1(-rates) / rates, tail / np.sqrt(RATES[-1]))
    return np.append(np.exp(-rates), 0.0), gains * 2 * np.sqrt(step) / np.pi


def unsteady_friction(circuit: Circuit, grid: Grid) -> Convolution:
    model, builder = circuit.model, ConvolutionBuilder(grid)
    scale = float(circuit.scenario.friction == "unsteady") if model.damping is None else model.damping
    if scale:
        links, viscosity = model.network.links, model.fluid.kinematic_viscosity
        for pipe, (link, flow) in enumerate(zip(grid.link, grid.flow, strict=True)):
            bore = links.diameter[link]
            reynolds = abs(flow) / links.area[link] * bore / viscosity
            fade, gain = friction_terms(4 * viscosity * circuit.time_step / bore**2, reynolds)
            builder.add(pipe, fade, gain * min(scale, LARGEST_GAIN / gain.sum()), spare_rows=1)
    return builder.build()


@kernel
def apply_unsteady_friction(convolution: Convolution, patch: int, c_plus: Reals, c_minus: Reals) -> None:
    """The extra loss is the sum of the terms, which follow the changes in BQ = (C+ - C-) / 2 and fade."""
    for index in range(convolution.of_patch[patch], convolution.of_patch[patch + 1]):
        pipe = convolution.pipes[index]
        plus, minus = c_plus[pipe.first :], c_minus[pipe.first :]
        change, loss, last_flow = (
            convolution.scratch[0],
            convolution.scratch[1],
            convolution.values[row_of(pipe, pipe.terms)],
        )
        for point in range(len(last_flow)):
            flow = (plus[point] - minus[point]) / 2
            change[point], last_flow[point], loss[point] = flow - last_flow[point], flow, 0.0
        for row in range(pipe.terms):
            term, values = convolution.terms[pipe.term + row], convolution.values[row_of(pipe, row)]
            fade, gain = term.fade, term.gain
            for point in range(len(values)):
                values[point] = fade * values[point] + gain * change[point]
                loss[point] += values[point]
        for point in range(len(last_flow)):
            plus[point] -= loss[point]
            minus[point] += loss[point]
