"""The pipes' part of a time step: the method of characteristics at Courant number 1.

With the impedance B = a / (g A), a reach's resistance R, and H and Q as departures from the steady flow Q0:

    C+:  (H + BQ)[i+1, t+dt] = (H + BQ)[i, t] - R ((Q0 + Q) |Q0 + Q| - Q0 |Q0|)
    C-:  (H - BQ)[i-1, t+dt] = (H - BQ)[i, t] + R ((Q0 + Q) |Q0 + Q| - Q0 |Q0|)

The unknowns are `c_plus` = H + BQ and `c_minus` = H - BQ. Each moves one point a step, which costs nothing here: the
window through which its buffer is read moves the other way. All pipes lie end to end in the same arrays. They are
swept in patches of neighbours, small enough to stay in the processor's nearest cache from the first part to the last.
"""

import math
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.transient.kernel.compiled import Reals, Record, Records, kernel, record_type
from surgewatch.transient.kernel.lanes import WIDTH, any_of, lanes_from, larger, root, smaller

# Explicit friction is stable while a reach's resistance stays below this share of the impedance.
FRICTION_LIMIT = 0.5
# Steps before the windows reach the ends of their buffers.
SLACK = 512
# A point's gas times its head above vapour pressure, in m^2: a void fraction of 1e-7 at 1 bar absolute and 1000 m/s.
GAS = 0.05
# The gas comes out of solution only within this head of vapour pressure, so elsewhere it needs no arithmetic at all.
GAS_BAND = 5.0
DISSOLVED = GAS / GAS_BAND
# The vapour head of a pipe's end point, whose cavity belongs to the node.
NEVER_BOILS = -1e7

PIPE = record_type(reals="admittance drop_max", indices="first last start end")
LAG = record_type(reals="share c_plus c_minus", indices="first last")
PATCH = record_type(reals="gas_head", indices="begin end pipe last_pipe lag last_lag", flags="awake has_gas")
"""Its points, pipes and lags, each up to but without the second. Above `gas_head` none of its points frees any gas."""


class Waves(NamedTuple):
    c_plus: Reals
    c_minus: Reals
    gas: Reals
    """Volume of gas and vapour at a point, times impedance over two time steps: a head."""
    vapour: Reals
    steady_flow: Reals
    """Times impedance."""
    friction: Reals
    """A reach's resistance over the square of the impedance."""
    head_max: Reals
    head_min: Reals
    pipes: Records
    lags: Records
    patches: Records


@kernel
def windows(waves: Waves, step: int) -> tuple[Reals, Reals]:
    """The waves that arrive at each point in this step."""
    count = len(waves.gas)
    shift = step % SLACK
    if shift == 0:
        for point in range(count - WIDTH, -1, -WIDTH):
            waves.c_plus[lanes_from(point + SLACK)] = waves.c_plus[lanes_from(point)]
        for point in range(0, count, WIDTH):
            waves.c_minus[lanes_from(point)] = waves.c_minus[lanes_from(point + SLACK)]
        for point in range(0, SLACK, WIDTH):
            waves.c_plus[lanes_from(point)] = waves.c_minus[lanes_from(count + point)] = 0.0
    return waves.c_plus[SLACK - shift : SLACK - shift + count], waves.c_minus[shift : shift + count]


@kernel
def reflect_from_nodes(waves: Waves, patch: Record, c_plus: Reals, c_minus: Reals, head: Floats) -> None:
    """Give each end the second wave that makes its head the node's. The sweep then treats it as any other point."""
    for index in range(np.uintp(patch.pipe), np.uintp(patch.last_pipe)):
        pipe = waves.pipes[index]
        first, last, at_start, at_end = pipe.first, pipe.last, head[pipe.start], head[pipe.end]
        # H = (C+ + C-) / 2
        c_plus[first] = 2 * at_start - c_minus[first]
        c_minus[last] = 2 * at_end - c_plus[last]
        pipe.drop_max = larger(pipe.drop_max, abs(at_start - at_end))


@kernel
def deliver_to_nodes(waves: Waves, patch: Record, c_plus: Reals, c_minus: Reals, inflow: Floats) -> None:
    """Add to each node the flow that its pipes would bring in the next step, if its head stayed at the steady one."""
    one = np.uintp(1)  # Unsigned, or each index would be checked for being negative.
    for index in range(np.uintp(patch.lag), np.uintp(patch.last_lag)):
        # Time-line interpolation, for a pipe that is no whole number of reaches long.
        lag = waves.lags[index]
        at_end, at_start = c_plus[lag.last - one], c_minus[lag.first + one]
        c_plus[lag.last - one] = at_end + lag.share * (lag.c_plus - at_end)
        c_minus[lag.first + one] = at_start + lag.share * (lag.c_minus - at_start)
        lag.c_plus, lag.c_minus = at_end, at_start
    for index in range(np.uintp(patch.pipe), np.uintp(patch.last_pipe)):
        pipe = waves.pipes[index]
        # C- at the start gives the node (C- - H) / B, and C+ at the end gives it (C+ - H) / B.
        start, end, admittance = pipe.start, pipe.end, pipe.admittance
        inflow[start] += admittance * c_minus[pipe.first + one]
        inflow[end] += admittance * c_plus[pipe.last - one]
    # These would drift into the next patch, which may be asleep.
    c_plus[patch.end - one] = c_minus[patch.begin] = 0.0


@kernel
def sweep(waves: Waves, patch: Record, c_plus: Reals, c_minus: Reals) -> None:
    """Turn the waves that arrive at each point into those that leave it: `plain_sweep` in vector form."""
    gas_head, has_gas = np.inf if patch.has_gas else patch.gas_head, False
    for point in range(patch.begin, patch.end, WIDTH):
        at = lanes_from(point)
        plus, minus, steady, friction = c_plus[at], c_minus[at], waves.steady_flow[at], waves.friction[at]
        # H = (C+ + C-) / 2 and BQ = (C+ - C-) / 2. The loss is R (Q|Q| - Q0|Q0|), of the whole flow.
        head, flow = 0.5 * (plus + minus), steady + 0.5 * (plus - minus)
        loss = smaller(friction * abs(flow), FRICTION_LIMIT) * flow - friction * abs(steady) * steady
        if any_of(head < gas_head):
            free_gas, shortfall = waves.gas[at], waves.vapour[at] - head
            if any_of(larger(shortfall + GAS_BAND, free_gas) > 0):
                gas = free_gas + DISSOLVED
                room = shortfall + gas
                # The root of the gas law, in a form that cancels nothing on either side of vapour pressure.
                lift = larger(shortfall, 0 - gas) + 2 * GAS / (abs(room) + root(room * room + 4 * GAS))
                lift = larger(lift, 0 - free_gas)
                waves.gas[at], has_gas = free_gas + lift, True
                head, plus, minus = head + lift, plus + (lift + lift), minus + (lift + lift)
        waves.head_max[at] = larger(waves.head_max[at], head)
        waves.head_min[at] = smaller(waves.head_min[at], head)
        # C+ leaves with H + BQ - loss, and C- with H - BQ + loss.
        c_plus[at], c_minus[at] = plus - loss, minus + loss
    patch.has_gas = has_gas


@kernel
def plain_sweep(waves: Waves, patch: Record, c_plus: Reals, c_minus: Reals) -> None:
    """The discrete gas cavity model as the textbook writes it: the oracle for `sweep`."""
    patch.has_gas = True
    for point in range(patch.begin, patch.end):
        plus, minus, vapour = c_plus[point], c_minus[point], waves.vapour[point]
        # Continuity: gas = old gas + head - (C+ + C-) / 2. Gas law: (gas + DISSOLVED) (head - vapour) = GAS.
        linear = waves.gas[point] + DISSOLVED + vapour - (plus + minus) / 2
        root = math.sqrt(linear**2 + 4 * GAS)
        gas = max(((linear + root) / 2 if linear > 0 else 2 * GAS / (root - linear)) - DISSOLVED, 0.0)
        head = (plus + minus) / 2 + (gas - waves.gas[point])
        waves.gas[point] = gas
        waves.head_max[point] = max(waves.head_max[point], head)
        waves.head_min[point] = min(waves.head_min[point], head)

        # BQ on either side of the cavity: from C+ upstream, and from C- downstream.
        arriving, leaving = plus - head, head - minus
        steady, friction = waves.steady_flow[point], waves.friction[point]
        flow = steady + (arriving + leaving) / 2
        loss = min(friction * abs(flow), FRICTION_LIMIT) * flow - friction * abs(steady) * steady
        c_plus[point] = head + leaving - loss
        c_minus[point] = head - arriving + loss
