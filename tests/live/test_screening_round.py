"""What a round does first after an operation in a large zone."""

from unittest import mock

from cities import city, state_with
from closed_loop.advice_episode import AdvisedService


def test_what_an_operation_has_not_touched_is_current_at_once_and_simulated_last(tmp_path):
    model = city()
    with AdvisedService(tmp_path, model, topics=()) as service:
        earlier = service.show(model.design_state).snapshot.screening.shown["trip:PA"]
        with mock.patch.object(service.scheduler, "_publish", wraps=service.scheduler._publish) as publish:
            service.show(state_with(model, speeds={"PB": 0.0}))
    steps = [call.args[1] for call in publish.call_args_list]
    assert steps[0].unscreened and steps[0].shown["trip:all"].outdated and not steps[0].shown["trip:PA"].outdated
    current = next(step for step in steps if not step.unscreened)
    assert current.waiting == {"trip:PA"} and current.shown["trip:PA"].assessment is earlier.assessment
    assert current.shown["start:PB"].made_in is current.state
    finished = next(step for step in steps if not step.waiting)
    assert finished.shown["trip:PA"].made_in is finished.state is current.state
