"""The dashboard in a real browser, its token, and /metrics."""
import json
import os
import re

import pytest

from harness import need, random_bytes, run, wait_for
from harness.browser import Dashboard, chromium, text_of
from harness.needs import REPOSITORY

MARKUP = "<script>alert(1)</script>"
IMAGE = "<img src=x onerror=alert(2)>"
ENTER, DOWN, BACKSPACE = "\ue007", "\ue015", "\ue003"


@pytest.fixture
def cluster(make_cluster):
    """Three nodes, and hot files with hostile names. A slash parts MARKUP into two names."""
    cluster = make_cluster("abc", settings={"slot": "1h"})
    a = cluster["a"]
    (a / MARKUP).parent.mkdir()
    for name in (MARKUP, IMAGE, os.fsdecode(b"odd\xff\n")):
        (a / name).write_text("content")
        (a / name).read_text()
    a.sync()
    a.cli("round")
    return cluster


def test_the_page_shows_names_as_text_and_follows_the_cluster(cluster, scratch):
    a, b, c = cluster
    for i in range(130):
        ((a / MARKUP).parent / f"x{i:03}").touch()
    dashboard = Dashboard(a)
    with chromium(scratch) as browser:
        def shows(selector, text):
            return wait_for(lambda: text in text_of(browser, selector), f"{text} in {selector}")

        def press(keys):
            browser.switch_to.active_element.send_keys(keys)

        browser.get(dashboard.url)
        shows("#health", "Healthy")
        shows("#hottest", MARKUP)
        shows("#entries", IMAGE)
        shows("#entries", r"odd\xff\x0a")

        browser.execute_script("document.querySelector('#entries button').focus()")
        press(ENTER)
        shows("#detail h2", IMAGE)
        shows("#detail table", "primary")
        shows("#detail", "1 reads (a 1)")
        assert "primary" in text_of(browser, "#detail pre").lower()
        press(DOWN + ENTER)
        shows("#entries", "x098")
        assert "x129" not in text_of(browser, "#entries")
        browser.find_element("id", "more").send_keys(ENTER)
        shows("#entries", "x129")
        browser.execute_script("document.querySelector('#entries button').focus()")
        press(BACKSPACE)
        shows("#entries", IMAGE)
        assert browser.find_elements("css selector", "main script, main img") == []

        def background():
            return browser.execute_script("return getComputedStyle(document.body).backgroundColor")

        before = background()
        browser.find_element("id", "theme").send_keys(ENTER)
        assert background() != before
        assert browser.execute_script("return Object.keys(Chart.instances).length") == 3

        def transfer_is_drawn():
            (b / "moving").write_bytes(random_bytes(1 << 20))
            return "/s" in text_of(browser, "#map .rate")

        wait_for(transfer_is_drawn)
        c.kill()
        shows("#problems", "c is down")
        shows("#health", "Needs attention")
        shows("#map", "c: down")

        assert [line for line in browser.get_log("browser") if line["level"] == "SEVERE"] == []
        loaded = browser.execute_script("return performance.getEntriesByType('resource')")
        assert loaded and all(dashboard.address in entry["name"] for entry in loaded)

        a.replicator.kill()
        shows("#problems", "not running")
        a.serve()
        browser.get(f"http://{dashboard.address}/")
        shows("#health", "Token needed")
        assert "alert" not in browser.page_source


def test_only_the_token_gets_a_file_name(cluster):
    dashboard = Dashboard(cluster["a"], "--host", "aspen.example")
    code, body = dashboard.get("/api/list", dashboard.token)
    assert code == 200 and IMAGE in [entry["name"] for entry in json.loads(body)["entries"]]

    for token in (None, "", "0" * 32, dashboard.token[:-1], dashboard.token + "0"):
        for call in ("status", "list", "heat", "why?inode=1", "replicas?inode=1"):
            code, body = dashboard.get(f"/api/{call}", token)
            assert code == 401 and "alert" not in body
    for path in ("/", "/metrics"):
        code, body = dashboard.get(path)
        assert code == 200 and "alert" not in body and dashboard.token not in body

    for host, code in {"localhost:1": 200, "aspen.example": 200, "evil.example": 403,
                       "127.0.0.1.evil.example": 403}.items():
        assert dashboard.get("/api/list", dashboard.token, Host=host)[0] == code
    assert dashboard.get("/api/list", dashboard.token, method="POST")[0] == 405
    for path, code in {"/api/invite": 404, "/api/round": 404, "/../node": 404,
                       "/api/list?inode=x": 400, "/api/list?after=%ff": 400,
                       "/api/list?after=" + "x" * 400: 400}.items():
        assert dashboard.get(path, dashboard.token)[0] == code, path


def test_prometheus_accepts_the_metrics_and_the_alert_rules(cluster):
    need("promtool")
    dashboard = Dashboard(cluster["a"])
    text = dashboard.get("/metrics")[1]
    run("promtool", "check", "metrics", input=text)
    assert 'aspenfs_node_up{node="c"} 1\n' in text and "aspenfs_reads_total 3\n" in text

    rules = REPOSITORY / "packaging" / "alerts.yml"
    run("promtool", "check", "rules", rules)
    served = set(re.findall(r"^aspenfs_\w+", text, re.MULTILINE))
    assert set(re.findall(r"aspenfs_\w+", rules.read_text())) <= served

    cluster["a"].stop()
    assert "aspenfs_replicator_up 0\n" in dashboard.get("/metrics")[1]
