"""Removes each guard of the status in turn, and shows that a test then fails.

python benchmarks/guards.py [WORD...]

No file is changed: a child process loads the one module with the guard cut out, and runs the tests.
"""

import importlib.machinery
import os
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "service" / "surgewatch"
RULES, SITUATION = "tests/status/test_rules.py", "tests/live/test_situation.py"
POSITIONS, TELEMETRY = "tests/live/test_positions.py", "tests/live/test_telemetry.py"

# By module: what the guard is for, its text, what is left without it, and the tests that should miss it.
GUARDS = {
    "status/rules.py": [
        ("a measurement past a limit", "in evidence.measured:", "in ():", RULES),
        ("doubt", "for doubt in doubts:\n", "for doubt in ():\n", RULES),
        ("a critical contingency", "yield Ground.CRITICAL, judged.message", "_ = 0", RULES),
        ("a failed simulation", "yield Ground.NOT_JUDGED, judged.message", "_ = 0", RULES),
        ("a warning", "yield Ground.WARNING, judged.message", "_ = 0", RULES),
        ("a steady violation", "if evidence.steady_violation:", "if False:", RULES),
        ("an outdated result", "if judged.outdated or ", "if ", RULES),
        ("results without a state", "or Gap.NO_STATE in gaps or", "or", RULES),
        ("ok on suspect data", "and gaps & SUSPECT_DATA", "and False", RULES),
        ("alarms held in doubt", "and gaps.isdisjoint(MAYBE_ANOTHER_STATE)", "", RULES),
        ("alarms held until confirmed", "evidence.is_confirmed and ", "", RULES),
    ],
    "status/gathering.py": [
        ("a vital task", "*_failing(zones, faults), ", "", f"{SITUATION} complete"),
        (
            "an unscreened zone",
            "screening.unscreened if screening",
            "frozenset() if screening",
            f"{SITUATION} last_res",
        ),
        ("the steady state", "violations.get(name)", "None", f"{SITUATION} steady_violation"),
        ("an outvoted position", "and result.is_outvoted and", "and False and", f"{POSITIONS} against_two"),
    ],
    "live/snapshot_store.py": [("a hung job", "if self._alive():", "if True:", f"{SITUATION} hangs")],
    "live/doubts.py": [
        ("no telemetry", "if not view.tags:", "if False:", f"{SITUATION} without_telemetry"),
        ("a lost link", "if not health.connected:", "if False:", f"{TELEMETRY} link"),
        ("a wrong clock", "elif health.clock_offset is not None:", "elif False:", f"{TELEMETRY} wrong_clock"),
        ("a retained message", "in view.unconfirmed:", "in ():", "tests/live/test_tag_cache.py retained"),
        ("unknown air", "if is_air or ", "if ", f"{POSITIONS} vessel"),
        ("a silent zone", "or zones.inside[tag] not in heard", "", f"{TELEMETRY} nothing_is_heard"),
        ("an unchecked zone", "if has_failed and", "if False and", f"{POSITIONS} other_bits"),
        ("too many positions", "if names := findings.unsearched:", "if names := ():", f"{POSITIONS} too_many"),
        (
            "an unexplained sensor",
            "if tags := findings.unexplained:",
            "if tags := ():",
            f"{POSITIONS} nothing_explains",
        ),
    ],
    "live/jobs/estimation.py": [
        ("a possible reading past a limit", "*possible, ", "", f"{POSITIONS} possible_reading"),
        ("a crawling drive", "doubts += crawling_drives(", "crawling_drives(", f"{POSITIONS} too_slowly"),
        ("a reduced district", "doubts += self._districts", "self._districts", f"{POSITIONS} broken_one"),
        ("a surge", ", *self._unsettled(unsteady)", "", f"{TELEMETRY} surge"),
        ("an unexplained surge", " or zone not in self._explained", "", f"{TELEMETRY} surge"),
        ("a screening backlog", "if self._scheduler.behind_for >", "if 0 >", f"{SITUATION} behind"),
        ("a failed estimate", 'self._withdraw_state("The', 'dict(_="The', f"{SITUATION} withdraws"),
        ("a changed tag under an override", " if self._operations.reads(", " if (", f"{POSITIONS} stuck_tag"),
    ],
    "live/jobs/screening.py": [
        ("an operation", "_outdate(snapshot, request.operated)", "{}", f"{SITUATION} last_result"),
        ("a failed round", "_outdate(snapshot, snapshot.zones.all)", "{}", f"{SITUATION} round_that_fails"),
    ],
    "live/jobs/runner.py": [
        ("an idle step", "if outcome is not IDLE:", "if True:", f"{SITUATION} calibration"),
        ("relapses", "PROBATION * keeps_failing", "0", f"{SITUATION} every_other_time"),
    ],
    "live/jobs/alarms.py": [
        ("holding a limit alarm", 'self._alarm_manager.conditions("limits")', "()", f"{POSITIONS} off_delay"),
        ("a failing part", "raise errors[0]", "pass", f"{SITUATION} silences"),
        ("holding a zone's alarms", ' | held("screening")', "", f"{TELEMETRY} bear_it_out"),
    ],
    "live/tag_cache.py": [
        ("a station's outage", "if name in self._interrupted:", "if False:", f"{TELEMETRY} back_in_touch"),
        ("a retained will", "self._note_retained_wills(words)", "pass", f"{TELEMETRY} back_in_touch"),
        ("a new connection", " and name not in source.unheard", "", f"{TELEMETRY} outlast"),
        ("a station's health", "if tag.health and (fault", "if False and (fault", f"{TELEMETRY} last_will"),
        (
            "a silent station",
            "self._stations.is_heard(name, heard)",
            "heard",
            f"{TELEMETRY} own_station",
        ),
    ],
    "live/operations.py": [
        ("the end of a coasting", " and seconds - at < LONGEST_COAST", "", f"{POSITIONS} no_coasting"),
        ("a start without an answer", "(follows_a_start and is_silent)", "False", f"{POSITIONS} awaits"),
    ],
    "live/screening_round.py": [
        ("other positions", "if alternative.zone in parts:", "if False:", f"{POSITIONS} nothing_measures")
    ],
    "estimation/witnesses.py": [
        ("what a tag states", "(is_as_stated and not is_needless(hypothesis))", "False", f"{POSITIONS} says_running"),
        ("two witnesses", " or rests_on_one(hypothesis)", "", f"{POSITIONS} stand_in_for"),
    ],
    "estimation/position_findings.py": [
        ("a lone sensor", "if is_borne_out else unexplained", "", f"{POSITIONS} nothing_explains")
    ],
    "estimation/position_search.py": [
        (
            "what a sensor showed before",
            "if not self._last_sense[tag].fits(at, told)",
            "if False",
            f"{POSITIONS} nonsense",
        ),
        ("a drive at no flow", "and lifts_nothing(", "and False and lifts_nothing(", f"{POSITIONS} fails_to_zero"),
    ],
    "status/overrides.py": [("an override's expiry", " < override.until", "", f"{POSITIONS} runs_out")],
}


def fails_without(path, guard, rest, tests):
    """In a child of this process, which has the libraries loaded and the solver compiled."""
    source = path.read_text()
    if source.count(guard) != 1:
        sys.exit(f"{path} holds {guard!r} {source.count(guard)} times")
    code = compile(source.replace(guard, rest), str(path), "exec")
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 1
    loader, get_code = importlib.machinery.SourceFileLoader, importlib.machinery.SourceFileLoader.get_code
    loader.get_code = lambda self, name: code if Path(self.path) == path else get_code(self, name)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    file, _, words = tests.partition(" ")
    return os._exit(
        sys.modules["pytest"].main(["-x", "--tb=no", "-p", "no:cacheprovider", str(ROOT / file), "-k", words])
    )


def main(*words):
    sys.path[:0] = [str(PACKAGE.parent), str(ROOT / "tests")]
    for library in ("pytest", "surgewatch.history.analysis", "surgewatch.risk.advice.adviser"):
        importlib.import_module(library)
    systems = importlib.import_module("systems")
    systems.screened(systems.rising_main(), "trip:PU1")
    if fails_without(
        PACKAGE / "status/overrides.py", " < override.until", " < override.until", f"{POSITIONS} runs_out"
    ):
        sys.exit("The tests fail with nothing cut out.")
    outcomes = []
    for module, guards in GUARDS.items():
        assert f"surgewatch.{module[:-3].replace('/', '.')}" not in sys.modules
        for name, guard, rest, tests in (
            entry for entry in guards if any(word in f"{module} {entry[0]}" for word in words or [""])
        ):
            outcomes.append(fails_without(PACKAGE / module, guard, rest, tests))
            print(f"{'a test fails' if outcomes[-1] else 'NO TEST FAILS'} without the guard for {name}", flush=True)
    print(f"{sum(outcomes)} of {len(outcomes)} guards are missed by a test")
    sys.exit(not all(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
