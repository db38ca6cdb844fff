"""How near a report comes to what the pipes went through, on seeded networks with three loggers.

python benchmarks/pipe_report.py [--first SEED] [--networks COUNT] [--no-tags]

The truth is a run of the plant on a fine grid, read at the ends and thirds of every pipe. With --no-tags no tag tells
of the pumps and valves. Seeds under 100 were used in development. It fails when a figure is out of bounds.
"""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reports.logged_networks import KINDS, log_network, reviewed
from surgewatch.reports.assets.standing import Status
from surgewatch.reports.assets.wear import MOST_DAMAGE

MOST_PEAK_ERROR, LEAST_RANKED = 0.10, 0.9
NOISE = 3e3


class Tally:
    def __init__(self):
        self.errors = {"peak": [], "trough": []}
        self.in_band, self.damage, self.ranks, self.counts = [], [], [], Counter()
        self.covered = []

    def add(self, review, truth):
        """Returns a line on this network."""
        fatigue, peaks = {pipe.name: pipe for pipe in review.fatigue}, []
        for pipe in review.period.pipes:
            true = truth[pipe.name]
            is_past = true.highest > pipe.high.limit + NOISE or true.lowest < pipe.low.limit - NOISE
            self.counts[f"{'past' if is_past else 'within'} in truth, reported as {pipe.status.words}"] += 1
            self.counts["wrongly fine"] += is_past and pipe.status == Status.WITHIN
            if not pipe.sensors:
                # A pipe of which the report knows nothing counts as wholly wrong.
                errors = np.array([pipe.high.pressure - true.highest, pipe.low.pressure - true.lowest])
                peak, trough = np.nan_to_num(np.abs(errors) / (true.highest - true.lowest), nan=1.0)
                peaks.append(peak)
                self.errors["trough"].append(trough)
                self.in_band += [true.highest <= pipe.high.edge + NOISE, true.lowest >= pipe.low.edge - NOISE]
                if true.damage and fatigue[pipe.name].damage > 0:
                    self.damage.append(fatigue[pipe.name].damage / true.damage)
                    self.covered.append(true.damage <= review.period.wear.total[MOST_DAMAGE, pipe.link])
        self.errors["peak"] += peaks
        self.ranks.append(list(fatigue).index(max(truth, key=lambda name: truth[name].damage)) + 1)
        events, missed = len(review.period.events), sum(cause.not_replayed for cause in review.causes)
        self.counts.update({"events": events, "events not replayed": missed})
        return (
            f"{len(truth)} pipes, {events} events, {missed} not replayed, peak error {np.median(peaks):.1%}, "
            f"most damaged pipe ranked {self.ranks[-1]}"
        )

    def conclude(self):
        for name, errors in self.errors.items():
            median, tail = np.percentile(errors, (50, 90))
            print(f"{name} error at {len(errors)} unmeasured pipes: median {median:.1%}, 90 % {tail:.1%}")
        print(f"truth no further out than the band: {np.mean(self.in_band):.0%}")
        print("damage over the truth, 10, 50 and 90 %:", np.percentile(self.damage, (10, 50, 90)).round(2))
        print(f"true damage no higher than the band: {sum(self.covered)} of {len(self.covered)}")
        ranks = np.array(self.ranks)
        print(
            f"most damaged pipe in the first three: {(ranks <= 3).sum()} of {len(ranks)}, first: {(ranks == 1).sum()}"
        )
        for name, count in sorted(self.counts.items()):
            print(f"{name}: {count}")
        return (
            np.median(self.errors["peak"]) <= MOST_PEAK_ERROR
            and np.mean(ranks <= 3) >= LEAST_RANKED
            and not self.counts["wrongly fine"]
        )


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--networks", type=int, default=30)
    parser.add_argument("--no-tags", action="store_true")
    options, tally = parser.parse_args(), Tally()
    for seed in range(options.first, options.first + options.networks):
        with tempfile.TemporaryDirectory() as folder:
            *logged, truth = log_network(seed, Path(folder), tagged=not options.no_tags)
            print(f"{seed} {KINDS[seed % len(KINDS)].__name__}: {tally.add(reviewed(*logged), truth)}", flush=True)
    sys.exit(not tally.conclude())


if __name__ == "__main__":
    main()
