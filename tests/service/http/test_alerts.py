import json
import re
import shutil
import subprocess
from pathlib import Path

import yaml

from tests.support.requirements import unavailable

RULES = Path(__file__).parents[3] / "examples" / "alerts.yml"
HEALTHY = {
    'up{job="volcast"}': 1,
    "volcast_database_up": 1,
    'volcast_processes{role="worker"}': 2,
    'volcast_oldest_queued_job_seconds{source="user"}': 60,
    'volcast_oldest_queued_job_seconds{source="schedule"}': 1800,
    'volcast_jobs_failed{kind="refit"}': 0,
    'volcast_jobs_failed{kind="fit"}': 3,
    "volcast_breached_series": 0,
    "volcast_unreliable_series": 0,
    "volcast_unchecked_series": 0,
    "volcast_stale_series": 0,
}
FAULTS = [
    ("VolcastDown", 'up{job="volcast"}', 0),
    ("VolcastDatabaseDown", "volcast_database_up", 0),
    ("VolcastProcessMissing", 'volcast_processes{role="worker"}', 0),
    ("VolcastQueueStalled", 'volcast_oldest_queued_job_seconds{source="user"}', 1800),
    ("VolcastQueueStalled", 'volcast_oldest_queued_job_seconds{source="schedule"}', 9000),
    ("VolcastRefitsFailed", 'volcast_jobs_failed{kind="refit"}', 1),
    ("VolcastBreaches", "volcast_breached_series", 18),
    ("VolcastUnreliableFigures", "volcast_unreliable_series", 1),
    ("VolcastBookUnchecked", "volcast_unchecked_series", 40),
    ("VolcastStaleData", "volcast_stale_series", 1),
]


def rules():
    return [
        rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]
    ]


def scenario(values, *firing):
    expected = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in firing]
    alerts = 'count by (alertname) (ALERTS{alertstate="firing"})'
    return {
        "interval": "1m",
        "input_series": [{"series": name, "values": f"{v}+0x20"} for name, v in values.items()],
        "promql_expr_test": [{"expr": alerts, "eval_time": "15m", "exp_samples": expected}],
    }


def test_each_fault_fires_its_own_alert_and_health_fires_none(tmp_path):
    if not shutil.which("promtool"):
        unavailable("promtool is not installed")
    assert {alert for alert, _, _ in FAULTS} == {rule["alert"] for rule in rules()}
    tests = [scenario(HEALTHY), *(scenario(HEALTHY | {k: v}, alert) for alert, k, v in FAULTS)]
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    result = subprocess.run(
        ["promtool", "test", "rules", tmp_path / "test.yml"], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_rules_read_metrics_that_the_service_gives(api):
    given = {line.rpartition(" ")[0] for line in api.get("/metrics").text.splitlines()}
    assert HEALTHY.keys() - given == {'up{job="volcast"}'}
    read = {name for rule in rules() for name in re.findall(r"volcast_\w+", rule["expr"])}
    assert read <= {name.partition("{")[0] for name in HEALTHY}
