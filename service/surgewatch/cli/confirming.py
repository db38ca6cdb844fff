"""The flag `--confirm` of `calibrate` and `commission accept`, and what both print of the rule of acceptance."""

import getpass

from surgewatch.calibration.acceptance import Decision
from surgewatch.calibration.versions import Confirmation
from surgewatch.cli.common import print_table
from surgewatch.errors import InputError


def confirmation(reason: str | None) -> Confirmation | None:
    if reason is None:
        return None
    if not reason.strip():
        raise InputError('needs a reason, such as "the stops were power cuts"', place="--confirm")
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = "unknown"
    return Confirmation(reason.strip(), user)


def print_decision(decision: Decision, declined: str) -> None:
    """`declined` says that the fit is no better than what is in force."""
    if decision.accepted:
        word = decision.accepted.confirmation
        print(
            f"Calibration {decision.accepted.version} is now in force{f', on the word of {word.by}' if word else ''}."
        )
        return
    if waiting := decision.waiting:
        print_table("It would make these milder", ("Verdict",), [(str(change),) for change in waiting.changes])
        print("The records do not prove that, so it waits for a person.", waiting.advice)
    else:
        print(declined)
    if decision.in_part:
        print(f"Calibration {decision.in_part.version} is now in force, with only what is proven or adds caution.")
