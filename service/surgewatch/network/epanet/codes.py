"""The EPANET toolkit's numbers for properties and options, from epanet2_enums.h."""

from enum import IntEnum


class NodeValue(IntEnum):
    ELEVATION = 0
    BASE_DEMAND = 1
    PATTERN = 2
    EMITTER = 3
    TANK_LEVEL = 8
    HEAD = 10
    TANK_DIAMETER = 17
    VOLUME_CURVE = 19
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    CAN_OVERFLOW = 26
    EMITTER_FLOW = 29
    LEAKAGE_FLOW = 30
    DEMAND_FLOW = 31


class LinkValue(IntEnum):
    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    MINOR_LOSS = 3
    INITIAL_STATUS = 4
    INITIAL_SETTING = 5
    FLOW = 8
    SETTING = 12
    PATTERN = 15
    STATE = 16
    POWER = 18
    HEAD_CURVE = 19
    EFFICIENCY_CURVE = 20
    GPV_CURVE = 24
    PCV_CURVE = 25


class Status(IntEnum):
    """Values of `LinkValue.INITIAL_STATUS`."""

    CLOSED = 0
    OPEN = 1
    ACTIVE = 2


class State(IntEnum):
    """Values of `LinkValue.STATE`. Those below CLOSED are links that shut by themselves."""

    CLOSED = 2
    OPEN = 3


class Option(IntEnum):
    TRIALS = 0
    ACCURACY = 1
    EMITTER_EXPONENT = 3
    DEMAND_MULTIPLIER = 4
    HEADLOSS = 7
    SPECIFIC_GRAVITY = 12
    VISCOSITY = 13
    UNBALANCED = 14
    CHECK_FREQUENCY = 15
    MAX_CHECK = 16
    DAMP_LIMIT = 17
    DEMAND_PATTERN = 23
    PRESSURE_UNITS = 25


class Time(IntEnum):
    DURATION = 0
    HYDRAULIC_STEP = 1
    PATTERN_STEP = 3
    PATTERN_START = 4
    REPORT_STEP = 5
    RULE_STEP = 7
    CLOCK_START = 10


class Count(IntEnum):
    NODES = 0
    LINKS = 2
    PATTERNS = 3
    CURVES = 4
    CONTROLS = 5
    RULES = 6


class Statistic(IntEnum):
    ITERATIONS = 0
    RELATIVE_ERROR = 1
