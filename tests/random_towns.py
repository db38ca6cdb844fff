"""Small towns drawn at random, and the study's choice of states judged against running them all."""

from typing import NamedTuple

import numpy as np

from systems import build


def random_town(seed, hours=48):
    """A station of three pumps, a looped grid on a hillside, a tower, and a district behind a PRV."""
    random = np.random.default_rng(seed)
    junctions = ["S 0 0", "A 0 0", "K 5 0", f"L 5 {random.uniform(3, 8):.1f} day"]
    pipes = ["P0 R1 S 20 400 120", f"MAIN A G00 {random.uniform(500, 1500):.0f} 300 120", "PL K L 400 150 120"]
    for row, column in np.ndindex(3, 3):
        height, demand = random.uniform(5, 15) + 8 * row, random.uniform(1, 8)
        junctions.append(f"G{row}{column} {height:.1f} {demand:.1f} {random.choice(['day', 'works'])}")
        for kind, other in (("E", (row, column + 1)), ("N", (row + 1, column))):
            if max(other) < 3:
                size = f"{random.uniform(150, 500):.0f} {random.choice([150, 200, 250])} 120"
                pipes.append(f"{kind}{row}{column} G{row}{column} G{other[0]}{other[1]} {size}")
    day = 1 + 0.6 * np.sin(np.arange(24) / 24 * 2 * np.pi - 2) + random.uniform(-0.15, 0.15, 24)
    network = f"""[JUNCTIONS]|{"|".join(junctions)}
        [RESERVOIRS]|R1 10|[TANKS]|T1 60 3 0 6 {random.uniform(10, 16):.0f} 0
        [PIPES]|{"|".join(pipes)}|RISER G22 T1 300 250 120|[VALVES]|V1 G02 K 150 PRV 30
        [PUMPS]|PU1 S A HEAD C1|PU2 S A HEAD C1|PU3 S A HEAD C2|[STATUS]|PU3 Closed
        [CURVES]|C1 {random.uniform(25, 45):.0f} 60|C2 {random.uniform(20, 50):.0f} 62
        [PATTERNS]|day {" ".join(day.round(2).astype(str))}|works {" ".join(random.choice(["0.3", "1.7"], 24))}
        [CONTROLS]|LINK PU1 OPEN IF NODE T1 BELOW 3.5|LINK PU1 CLOSED IF NODE T1 ABOVE 5.5
        LINK PU2 OPEN IF NODE T1 BELOW 2|LINK PU2 CLOSED IF NODE T1 ABOVE 4|[TIMES]|Duration {hours}"""
    inertia = np.exp(random.uniform(np.log(0.3), np.log(6)))
    return build(
        network, f'[nodes.T1]\nelevation = "40 m"\n[pumps."*"]\nspeed = "1480 rpm"\ninertia = "{inertia} kg m^2"'
    )


class Miss(NamedTuple):
    """By how much a contingency's figures are milder than its worst in any state."""

    upper: float
    lower: float
    length: float
    """As a share of the longest."""
    critical: bool
    """It is critical in some state, and was not found so."""
    kinds: frozenset[str]


def miss(found, everywhere):
    """Both are lists of one contingency's assessments."""

    def worst(assessments):
        verdicts = [assessment.verdict for assessment in assessments if assessment.verdict]
        return np.min([(own.upper.margin, own.lower.margin, -own.length_past_limit) for own in verdicts], axis=0)

    def kinds(assessments):
        return frozenset(finding.kind for assessment in assessments for finding in assessment.findings)

    def critical(assessments):
        return any(assessment.severity == "critical" for assessment in assessments)

    upper, lower, length = worst(found) - worst(everywhere)
    longest = max(-worst(everywhere)[2], 1.0)
    return Miss(
        upper, lower, length / longest, critical(everywhere) > critical(found), kinds(everywhere) - kinds(found)
    )
