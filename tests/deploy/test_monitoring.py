"""The rules and the dashboard on their own. test_running.py tries them on a real run."""

import json
import re
from itertools import product

import yaml
from tests.deploy.manifests import DEPLOY, ROOT, run

FOLDER = DEPLOY / "monitoring"


def test_promtool_accepts_the_configuration_and_passes_the_rules():
    run("promtool", "check", "config", "--lint-fatal", FOLDER / "prometheus.yaml")
    run("promtool", "test", "rules", FOLDER / "rules_test.yaml")


def test_replicas_are_looked_up_by_ipv4_and_by_ipv6():
    (job,) = yaml.safe_load((FOLDER / "prometheus.yaml").read_text())["scrape_configs"]
    four, six = job["dns_sd_configs"]
    assert four["type"] == "A" and six == four | {"type": "AAAA"}
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    assert compose["networks"]["default"]["enable_ipv6"] is False  # or each would be found twice


def test_every_alert_is_seen_to_fire_and_is_in_the_manual():
    (group,) = yaml.safe_load((FOLDER / "rules.yaml").read_text())["groups"]
    alerts = {rule["alert"] for rule in group["rules"] if "alert" in rule}
    tests = yaml.safe_load((FOLDER / "rules_test.yaml").read_text())["tests"]
    cases = [case for test in tests for case in test.get("alert_rule_test", [])]
    assert {case["alertname"] for case in cases if "exp_alerts" in case} == alerts
    assert set(re.findall(r"`(Symcell\w+)`", (ROOT / "docs" / "deploy.md").read_text())) == alerts


def test_panels_do_not_overlap_and_use_the_chosen_data_source():
    dashboard = json.loads((FOLDER / "dashboard.json").read_text())
    panels, (source,) = dashboard["panels"], dashboard["templating"]["list"]
    assert len({panel["id"] for panel in panels}) == len(panels)
    squares = [
        square
        for at in (panel["gridPos"] for panel in panels)
        for square in product(range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"]))
    ]
    assert len(set(squares)) == len(squares)
    for panel in (panel for panel in panels if panel["type"] != "row"):
        assert panel["datasource"]["uid"] == f"${{{source['name']}}}"
        assert len({target["refId"] for target in panel["targets"]}) == len(panel["targets"])
