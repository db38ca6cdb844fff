"""The protocol of a test on a gravity main, whose surge has a closed form."""

import html
import re
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from commissioning.conftest import PT1, Main
from surgewatch.commissioning.evaluate.record_quality import flaws
from surgewatch.commissioning.values import WITHOUT_A_GO
from surgewatch.errors import InputError
from surgewatch.history.importing import LogOptions
from surgewatch.reports.protocol import protocol_html
from surgewatch.signals.traces import Trace

SITE = f"""{PT1}response_time = "5 ms"
[tags.PT2]
measures = "pressure"
element = "MID"
unit = "bar"
[commissioning]
client = "Vale & Downs Water"
document_number = "VD-17"
instruments.PT1 = {{ serial_number = 40711, certificate = "C-2023/88", valid_until = 2024-04-30 }}
"""


def text_of(page):
    return " ".join(html.unescape(re.sub(r"(?s)<style.*?</style>|<[^>]+>", " ", page)).split())


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    """One closure. PT2 is polled once a second, on a clock that is 40 s slow; PT1's logger has one glitch."""
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.setattr("surgewatch.commissioning.plan.prediction.MEMBERS", 10)
        main = Main(tmp_path_factory.mktemp("main"), stack)
        test_run = main.test_run(SITE)
        main.plan(test_run)
        times, valve = main.surge()
        middle = np.interp(polled := np.arange(-39.7, 24), *main.at_the_middle(1000))
        files = [
            main.log("valve.csv", times, np.where(np.arange(len(times)) == 500, 33.3, valve)),
            main.log("scada.csv", np.append(polled - 40, np.arange(-15, 30)), np.append(middle, [14.7] * 45), "PT2"),
        ]
        test_run.attach(1, files, LogOptions(), main.at(100))
        test_run.judge(1)
        yield test_run, main, valve, middle


def page_of(tested, **changes):
    """`changes` are to the attempt."""
    test_run, main, *_ = tested
    progress = test_run.progress()
    return protocol_html(
        test_run, replace(progress, attempts=(replace(progress.attempts[0], **changes),)), main.at(200)
    )


def test_it_opens_with_the_governing_pressures_and_the_margins(tested):
    valve, page = tested[2], page_of(tested)
    text = text_of(page)
    opening = text[: text.index("Signatures")]
    assert re.search("Client Vale & Downs Water Document number VD-17 .* Governing pressures .* Margins", opening)
    assert f"Upper measured 1 PT1 at N1 {valve.max():.1f} bar 40 bar {40 - valve.max():.1f} bar" in opening
    margins = re.search(r"band From 1 (\S+) bar (\S+) bar (\S+) bar (\S+) bar \S+ bar model fitted", opening)
    assert margins, opening
    # By Joukowsky, 14.7 bar rise and fall by 10 bar.
    assert list(map(float, margins.groups())) == pytest.approx([15.3, 4.7, 15.3, 4.7], abs=0.25)
    assert "also holds 33.3 bar, which is not counted" in opening
    assert "certificate of PT1 ran out on 2024-04-30, before its use on 2024-05-06" in opening
    assert "against a no-go" not in opening
    assert "PT1 pressure at N1 not stated 40711 C-2023/88 2024-04-30 5 ms" in text
    assert 'alt="Step 1: shut"' in page and "head that a sensor measured" in text


def test_no_extreme_is_milder_than_the_raw_record_even_if_the_judgement_missed_it(tested):
    """As judged by version 0.1.0, which looked at PT2 when its surge was over; and PT1 is taken away."""
    test_run, _, _, middle = tested
    attempt = test_run.progress().attempts[0]
    slow = next(comparison for comparison in attempt.judgement.comparisons if comparison.tag == "PT2")
    missed = replace(slow, measured=replace(slow.measured, highest=14.7e5, lowest=14.7e5))
    judgement = replace(attempt.judgement, comparisons=(missed,), recalibrated=None)
    channels = tuple(channel for channel in attempt.channels if channel.tag == "PT2")
    opening = text_of(page_of(tested, judgement=judgement, channels=channels)).partition("Signatures")[0]
    assert (
        f"Lower measured, too seldom for the peaks, outside the time judged 1 PT2 at MID {middle.min():.2f} bar"
        in opening
    )
    assert f"{middle.max():.1f} bar at PT2 {middle.min():.2f} bar at PT2" in opening
    assert re.search(
        r"A sensor was recommended at N1 \(where the surge begins.*\): missing\. The nearest, PT2, was 500 m", opening
    )


def test_a_step_against_a_no_go_comes_before_all_figures(tested):
    text = text_of(page_of(tested, notes=(f"{WITHOUT_A_GO} It is predicted to cross.",)))
    assert "Step 1 was carried out against a no-go. It is predicted to cross. Governing pressures" in text


def test_an_instrument_without_a_tag_is_refused(tmp_path, tested):
    with ExitStack() as stack:
        test_run = Main(tmp_path, stack).test_run(SITE.replace("instruments.PT1", "instruments.PT11"))
        progress = replace(tested[0].progress(), attempts=())
        with pytest.raises(InputError, match=r'commissioning.instruments.PT11: .*did you mean "PT1"'):
            protocol_html(test_run, progress, Main.moment)


@pytest.mark.parametrize(("first", "last"), [(-5.0, 1.5), (-0.02, 9.0), (1.3, 2.0)])
def test_a_record_that_is_too_short_says_how_much_more_is_enough(first, last):
    def faults(first, last):
        times = np.arange(first, last, 0.01)
        trace = Trace(times, np.random.default_rng(0).normal(np.sin(np.maximum(times, 0) * 9), 0.01))
        return " ".join(flaws(trace, trace, least_rate=10.0, needed=4.2))

    said = faults(first, last)
    earlier, more = (float(next(iter(re.findall(rf"([\d.]+) s {word}", said)), 0)) for word in ("earlier", "more"))
    assert (earlier, more) == pytest.approx((0.5 + first if first > -1 else 0, max(4.2 - last, 0)), abs=0.25)
    assert faults(first - earlier, last + more) == ""
