"""The study's choice of states against running every contingency in every state, on small towns drawn at random.

python benchmarks/study.py [--first SEED] [--towns COUNT]

The search is cut off after a number of runs, as the size of a real network cuts it off.
"""

import argparse
import sys
from collections import defaultdict
from itertools import chain, islice
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_towns import miss, random_town
from surgewatch.risk.assessment import assess
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.study.state_search import StateSearch, StateTable
from surgewatch.study.states import model_states

RUNS = (1, 4, 8, 16)


def misses_of(model):
    """For each contingency and number of runs."""
    states, everywhere = model_states(model).states, defaultdict(dict)
    for row, operating in enumerate(states):
        for contingency in derive_contingencies(model, operating.state):
            everywhere[contingency.name][row] = assess(model, operating.state, contingency, try_guesses=False)
    table = StateTable(model, states)
    for by_row in everywhere.values():
        search, found = StateSearch(table, {row: known.contingency for row, known in by_row.items()}), []
        for row in islice(chain(search.rows(), search.other_rows()), max(RUNS)):
            search.record(row, by_row[row].verdict)
            found.append(by_row[row])
        yield len(by_row), [miss(found[:runs], list(by_row.values())) for runs in RUNS]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--towns", type=int, default=6)
    options = parser.parse_args()
    results = [found for town in range(options.towns) for found in misses_of(random_town(options.first + town))]
    sizes, misses = zip(*results, strict=True)
    print(f"{len(sizes)} contingencies of {options.towns} towns, in {np.mean(sizes):.0f} states each on average\n")
    print("| Runs | Margin, by over 0.1 bar | Largest miss | Length, by over 10 % | A critical | A kind of finding |")
    print("|---|---|---|---|---|---|")
    for runs, column in zip(RUNS, zip(*misses, strict=True), strict=True):
        margins = np.array([max(found.upper, found.lower) for found in column]) / 1e5
        counts = [sum(found.length > 0.1 for found in column), sum(found.critical for found in column)]
        counts.append(sum(bool(found.kinds) for found in column))
        print(f"| {runs} | {(margins > 0.1).sum()} | {margins.max():.2f} bar |", " | ".join(map(str, counts)), "|")


if __name__ == "__main__":
    main()
