"""What the emitter does when a tenant is at a limit."""

from conftest import until

import runfeed


def test_a_run_waits_for_its_tenants_limit_and_loses_nothing_while_other_tenants_go_on(server, run_id):
    tenant, retries = f"tenant_{run_id}", []

    def allow(bytes_per_day):
        limits = {"bytes_per_day": bytes_per_day}
        server.request("PUT", f"/v1/tenants/{tenant}", json={"limits": limits}).raise_for_status()

    allow(1)
    feed = runfeed.connect(server.url, api_key=server.api_key, on_retry=lambda error, *_: retries.append(error))
    with feed, feed.run(run_id, tenant=tenant, idle_timeout=2) as run:
        run.flush()
        run.text("held ")
        until(lambda: retries)
        with feed.run(run_id) as other:
            other.text("free")
        assert server.summary(run_id)["status"] == "completed"
        run.text("back")
        allow(1_000_000)
    assert (retries[0].code, retries[0].details["quota"]) == ("quota_exceeded", "bytes_per_day")
    summary = server.request("GET", f"/v1/runs/{run_id}", headers={"runfeed-tenant": tenant}).json()
    assert (summary["status"], summary["text"]) == ("completed", "held back")
