"""The Streamlit example, served on this computer and used in Chromium."""

import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

APP = Path(__file__).parents[2] / "examples/clinic_app.py"
HOST = "127.0.0.1"
PATIENCE_SECONDS = 90


@pytest.fixture
def address(tmp_path):
    pytest.importorskip("streamlit")
    with socket.create_server((HOST, 0)) as free:
        port = free.getsockname()[1]
    options = {"address": HOST, "port": port, "headless": "true", "fileWatcherType": "none"}
    command = [sys.executable, "-m", "streamlit", "run", APP, "--browser.gatherUsageStats=false"]
    command += [f"--server.{name}={value}" for name, value in options.items()]
    log, deadline = tmp_path / "server.log", time.monotonic() + PATIENCE_SECONDS
    environment = os.environ | {"PYTHONUNBUFFERED": "1"}
    with log.open("w") as output:
        server = subprocess.Popen(
            command, cwd=tmp_path, env=environment, stdout=output, stderr=subprocess.STDOUT
        )
    try:
        while f"http://{HOST}:{port}" not in log.read_text():
            assert server.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield f"http://{HOST}:{port}"
    finally:
        server.kill()
        server.wait()
    assert "Traceback" not in log.read_text()


def test_a_visitor_stops_a_long_run_and_then_gets_a_verdict(browser, address, tmp_path):
    page = browser.new_page(viewport={"width": 1200, "height": 1300})
    page.set_default_timeout(1000 * PATIENCE_SECONDS)
    elsewhere = []
    page.route(
        re.compile(f"^(?!{re.escape(address)}/)"),
        lambda route: (elsewhere.append(route.request.url), route.abort()),
    )
    page.goto(address)

    def ask(key):
        for name in ("Patients an hour", "Mean minutes with a nurse"):
            page.get_by_role("slider", name=name).press(key)
        page.get_by_text("Describe the clinic").wait_for()
        page.get_by_role("button", name="Find out").click()

    ask("End")
    page.get_by_text(re.compile(r"Simulating: [1-9][\d,]* patients")).wait_for()
    page.get_by_test_id("stSidebar").get_by_role("button", name="Stop").click()
    page.get_by_text("Stopped before a verdict").wait_for()

    # In M/M/1 with 5 arrivals and 30 services an hour, exp(-6.25) / 6 wait for over 15 minutes.
    ask("Home")
    page.get_by_text("Nurses needed: 1.").wait_for()
    page.get_by_text("Promised, with probability at least 95%").wait_for()
    page.wait_for_function(
        "!document.querySelector('[data-stale=true]') && "
        "[...document.images].filter(image => image.naturalWidth > 500).length == 2"
    )
    page.screenshot(path=tmp_path / "verdict.png")
    assert page.get_by_test_id("stException").count() == 0
    assert page.locator("pre, code").count() == 0
    assert elsewhere == []
    page.close()
