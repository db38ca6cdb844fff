"""The creep of a viscoelastic wall, as Kelvin-Voigt elements.

An element with the retardation time tau and the compliance J takes up the head e. C+ and C- lose what e gains:

    tau de/dt + e = rho a^2 J H
"""

import numpy as np

from surgewatch.transient.kernel.compiled import Reals, kernel
from surgewatch.transient.kernel.convolution import Convolution, ConvolutionBuilder, row_of
from surgewatch.transient.setup.circuit import Circuit
from surgewatch.transient.setup.grid import Grid


def wall_creep(circuit: Circuit, grid: Grid) -> Convolution:
    model, builder = circuit.model, ConvolutionBuilder(grid)
    for link, elements in model.pipes.creep.items():
        stiffness = model.fluid.density * model.pipes.wave_speed[link] ** 2
        fade = np.exp([-circuit.time_step / element.retardation_time for element in elements])
        ratio = np.array([stiffness * element.compliance for element in elements])
        builder.add(int(np.searchsorted(grid.link, link)), fade, ratio * (1 - fade))
    return builder.build()


@kernel
def apply_wall_creep(convolution: Convolution, patch: int, c_plus: Reals, c_minus: Reals) -> None:
    """Each term is the head that a Kelvin-Voigt element has taken up. What it takes up in a step, the wave loses."""
    for index in range(convolution.of_patch[patch], convolution.of_patch[patch + 1]):
        pipe = convolution.pipes[index]
        plus, minus = c_plus[pipe.first :], c_minus[pipe.first :]
        for row in range(pipe.terms):
            term, values = convolution.terms[pipe.term + row], convolution.values[row_of(pipe, row)]
            fade, gain = term.fade, term.gain
            for point in range(len(values)):
                # Implicit in the head, so that a soft wall and a long step stay stable.
                head = (plus[point] + minus[point]) / 2
                taken = (gain * head - (1 - fade) * values[point]) / (1 + gain)
                values[point] += taken
                plus[point] -= taken
                minus[point] -= taken
