import os
import shutil
import sys

import pytest

from twoscale_env import cli


@pytest.fixture
def command(monkeypatch, capsys):
    """Run `twoscale` in this process, which saves its start. It must succeed. Returns what it printed."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["twoscale", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        printed = capsys.readouterr()
        assert not ended.value.code, printed.err
        return printed

    return run


@pytest.fixture(scope="module")
def chromium():
    """A real browser that can reach no host, and logs its errors and requests."""
    binary, driver = (shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver"))
    if not (binary and driver):
        pytest.skip("the report's browser tests need chromium and chromedriver on PATH")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in [*flags.split(), "disable-sync", "window-size=1300,3000", "host-resolver-rules=MAP * ~NOTFOUND"]:
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened
