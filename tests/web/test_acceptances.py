import threading

from surgewatch.live.jobs.acceptance import StudyJob
from surgewatch.live.jobs.runner import Faults
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.risk.screening import checkpoint
from surgewatch.web.responses.acceptance_json import AcceptancesJson
from surgewatch.web.responses.overview_json import OverviewJson


def test_an_engineer_accepts_what_the_study_finds_and_an_operator_may_not(serve, users, monkeypatch):
    monkeypatch.setenv("EVA_TOKEN", "eva-token-0123456789")
    station = serve(f'{users}[http.users.eva]\nrole = "engineer"\ntoken_env = "EVA_TOKEN"\n').screen()
    snapshots = SnapshotStore(station.current, Faults())
    job = StudyJob(snapshots, station.store, checkpoint(threading.Event()))
    station.request_study, everything = job.request, {"all": True, "reason": "<b>Known</b>"}

    def post(user, path="", **body):
        station.client.headers["authorization"] = f"Bearer {user}-token-0123456789"
        return station.client.post(f"/api/v1/acceptances{path}", json=body).status_code

    assert (post("ann", **everything), post("eva", **everything), post("eva", reason="x")) == (403, 409, 422)
    assert post("eva", "/study") == 200
    job.step(station.now())
    station.change(study=snapshots.current.study)
    assert post("eva", risks=["close:V9"], reason="x") == 422 and post("eva", **everything) == 200
    found = station.ask("GET", "acceptances", AcceptancesJson)
    (accepted,), (offered,) = found["accepted"], found["study"]["risks"]
    assert (accepted["by"], accepted["margin_pa"]) == ("eva", offered["extent"]["margin_pa"])
    station.change(accepted=station.register.in_force())
    overview = station.ask("GET", "overview", OverviewJson)
    assert (overview["status"], overview["needs_action"]) == ("at_risk", False)
    assert overview["worst"]["accepted"]["reason"] == "<b>Known</b>"
    assert post("eva", "/withdraw", **everything) == 200 and not station.register.in_force().risks
    assert post("eva", basis="present", **everything) == 200 and station.register.in_force().risks
