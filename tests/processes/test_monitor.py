import csv
import json
import shutil
import signal
import socket
import urllib.error
import urllib.request
from contextlib import closing

import psutil
import pytest
import zmq
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from tests.fork_server import command_of
from tests.processes.harness import TIMEOUT, summary_of, wait_until
from tests.requirements import missing
from tests.stand_ins.flowgraph import Flowgraph


def address_of(process):
    line = next(line for line in process.stderr if line.startswith("monitor: "))
    return line.split()[1].replace("0.0.0.0", "127.0.0.1")


def fetch(url, body=None, **headers):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(urllib.request.Request(url, body, headers), timeout=TIMEOUT) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as refusal:
        return refusal.code, refusal.read().decode()


def state_of(url):
    return json.loads(fetch(url + "state")[1])


@pytest.fixture
def page():
    chromium = (
        shutil.which("chromium") or shutil.which("chromium-browser") or missing("needs chromium")
    )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        expect.set_options(timeout=1000 * TIMEOUT)
        yield browser.new_page()
        browser.close()


def test_the_page_follows_and_steers_the_link(lab, page):
    link = lab.start("loopback", "--monitor", 0, "--symbol-rate", 30_000)
    url, errors, requests = address_of(link), [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    expect(page.locator("#banner")).to_be_hidden()
    first = page.locator("#frames").inner_text()
    expect(page.locator("#frames")).not_to_have_text(first)

    def shown(name):
        return float(page.locator(f"#{name}").inner_text().strip("< dB"))

    def settles(condition):
        wait_until(condition, lambda: page.wait_for_timeout(100))

    settles(lambda: shown("ber") < 1e-3 and shown("gain") > 8)
    expect(page.locator("#beam-label")).to_contain_text("applied")
    expect(page.locator("#beam-peaks")).to_contain_text("Peak")
    expect(page.locator("#belief-card")).to_be_hidden()
    page.fill("#snr_db", "-10")
    settles(lambda: shown("ber") > 0.05)
    page.fill("#snr_db", "30")
    page.fill("#mobility", "0.5")
    page.check("#random_phases")
    settles(lambda: shown("gain") < 4 and shown("snr") > 20)
    settles(lambda: state_of(url)["settings"]["ue_correlation"] == 0.5)

    page.set_viewport_size({"width": 390, "height": 844})
    settles(lambda: page.evaluate("document.documentElement.scrollWidth") <= 390)
    receiver = next(c for c in psutil.Process(link.pid).children() if command_of(c) == "receive")
    receiver.suspend()
    expect(page.locator("#processes")).to_contain_text("receiver: silent")
    expect(page.locator("#banner")).to_contain_text("These figures are old")
    expect(page.locator("#steering")).to_be_hidden()
    receiver.resume()
    expect(page.locator("#faults")).to_contain_text("blocks lost: missing")
    expect(page.locator("#ber-detail")).to_contain_text("with lost blocks")
    assert errors == []
    assert all(request.startswith(url) for request in requests)


def test_random_phases_drop_the_goodput_on_the_page(lab, page):
    lab.configure(
        {"frame.modulation": "adaptive", "channel": {"snr_db": 0, "ue_correlation": 0.99}}
    )
    link, errors = lab.start("loopback", "--monitor", 0, "--json"), []
    url = address_of(link)
    page.on("pageerror", errors.append)
    page.goto(url)
    expect(page.locator("#throughput-detail")).to_contain_text("an assumed 250 kHz; capacity")
    expect(page.locator("#scheme")).to_contain_text("rate")
    expect(page.locator("#ber-label")).to_have_text("BER after decoding")

    def after_frames(count):
        """The mean goodput of the next frames."""
        before = state_of(url)["totals"]
        wait_until(lambda: state_of(url)["totals"]["frames"] >= before["frames"] + count)
        now = state_of(url)["totals"]
        return (now["good_bits"] - before["good_bits"]) / (now["frames"] - before["frames"])

    steered = after_frames(80)

    def efficiency():
        return float(page.locator("#throughput-detail").inner_text().split()[0])

    shown = efficiency()
    page.check("#random_phases")
    wait_until(lambda: state_of(url)["settings"]["random_phases"])
    assert after_frames(80) < 0.6 * steered
    wait_until(lambda: efficiency() < 0.6 * shown)
    families = text_string_to_metric_families(fetch(url + "metrics")[1])
    values = {sample.name: sample.value for family in families for sample in family.samples}
    assert values["irs_link_goodput_bits_per_symbol"] < values["irs_link_capacity_bits_per_symbol"]
    assert values["irs_link_good_bits_total"] > 0
    per_symbol = values["irs_link_goodput_bits_per_symbol"]
    assert values["irs_link_throughput_bps"] == pytest.approx(250e3 * per_symbol)
    link.terminate()
    summary = summary_of(link)
    assert 0 < summary["goodput_bits_per_symbol"] < summary["capacity_bits_per_symbol"]
    assert errors == []


def test_the_signal_shows_with_noise_with_clipping_and_with_lock(lab, page):
    lab.configure(
        {"waveform": {"samples_per_symbol": 4, "symbol_rate": 20e3}, "receiver.precoding": False}
    )
    flowgraph = lab.enter_context(closing(Flowgraph(lab.config, lambda sent: 0 * sent)))
    lab.configure({"gnuradio.receive_from": flowgraph.address})
    receiver, errors = lab.start("receive", "--json"), []
    url = address_of(lab.start("monitor", "--port", 0))
    page.on("pageerror", errors.append)
    page.goto(url)

    def metric(name):
        families = text_string_to_metric_families(fetch(url + "metrics")[1])
        return [s for family in families for s in family.samples if s.name == f"irs_link_{name}"]

    expect(page.locator("#findings")).to_contain_text("noise only, at -54 dBFS")
    expect(page.locator("#lock")).to_have_text("searching")
    expect(page.locator("#levels")).to_contain_text("dBFS")
    assert [sample.value for sample in metric("level_dbfs")] == pytest.approx([-54, -54], abs=0.5)
    assert [sample.labels["cause"] for sample in metric("finding")] == ["noise_only"]
    expect(page.locator("#beam-label")).to_contain_text("asked for")
    assert page.evaluate("waterfall.getContext('2d').getImageData(9, 0, 1, 1).data[3]") == 255

    flowgraph.effect = lambda sent: 20 * sent
    expect(page.locator("#findings")).to_contain_text("clipping")
    expect(page.locator("#levels")).to_contain_text("clipped")

    flowgraph.effect = lambda sent: sent
    expect(page.locator("#findings")).to_be_empty()
    expect(page.locator("#lock")).to_have_text("locked")
    expect(page.locator("#offsets")).to_contain_text("Hz")
    expect(page.locator("#snr-control")).to_be_hidden()
    page.check("#random_phases")
    wait_until(
        lambda: state_of(url)["settings"]["random_phases"], lambda: page.wait_for_timeout(100)
    )
    assert [sample.value for sample in metric("locked")] == [1]
    receiver.terminate()
    summary = summary_of(receiver)
    assert (summary["lock"], summary["findings"], errors) == ("locked", [], [])


def test_controls_take_only_the_pages_own_requests(lab):
    url = address_of(lab.start("monitor", "--port", 0))
    origin, port, wish = url.rstrip("/"), url.rpartition(":")[2].rstrip("/"), b'{"snr_db": 3}'
    assert fetch(url + "control", wish)[0] == 403
    assert fetch(url + "control", wish, Origin="http://other.example")[0] == 403
    rebound = f"other.example:{port}"
    assert fetch(url + "control", wish, Origin=f"http://{rebound}", Host=rebound)[0] == 403
    for host in ("a:b", "[", "a:99999"):
        assert fetch(url + "control", wish, Origin=f"http://{host}", Host=host)[0] == 400
    for bad in (b'{"snr_db": 1e9}', b'{"snr": 3}', b"\xff"):
        assert fetch(url + "control", bad, Origin=origin)[0] == 400
    assert fetch(url + "control", wish, Origin=origin)[0] == 204
    assert str(port) in lab.refusal(
        "loopback", "--monitor", port, "--set", "network.control=ipc://" + str(lab.folder / "c")
    )


@pytest.mark.parametrize(("flags", "status"), [([], 403), (["--allow-controls"], 204)])
def test_controls_are_off_beyond_loopback_unless_allowed(lab, flags, status):
    url = address_of(lab.start("monitor", "--port", 0, "--host", "0.0.0.0", *flags))
    assert fetch(url + "control", b"{}", Origin=url.rstrip("/"))[0] == status


def test_monitor_attaches_to_any_layout_and_exports_metrics(lab):
    monitor = lab.start("monitor", "--port", 0, "--log", lab.folder / "frames.jsonl", "--json")
    url = address_of(monitor)
    sent = lab.run(
        "loopback",
        "--frames",
        200,
        "--set",
        "channel.snr_db=0",
        "--set",
        "irs.rows=3",
        "--symbol-rate",
        50_000,
    )
    wait_until(lambda: state_of(url)["processes"]["receiver"] == "stopped")
    families = text_string_to_metric_families(fetch(url + "metrics")[1])
    values = {sample.name: sample.value for family in families for sample in family.samples}
    assert values["irs_link_bits_total"] == sent["bits"]
    assert values["irs_link_bit_errors_total"] == sent["bit_errors"] > 0
    assert "irs_link_snr_db" not in values
    assert state_of(url)["grid"] == [3, 4]
    monitor.terminate()
    assert summary_of(monitor)["frames"] == sent["frames"]
    assert json.loads((lab.folder / "frames.jsonl").read_text().splitlines()[-1])["frame"] == 199


def test_the_log_has_every_frame_and_is_never_overwritten(lab):
    path = lab.folder / "frames.csv"
    summary = lab.run("loopback", "--frames", 60, "--set", "channel.snr_db=0", "--log", path)
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [int(row["frame"]) for row in rows] == list(range(60))
    assert sum(int(row["bit_errors"]) for row in rows) == summary["bit_errors"]
    assert "exists" in lab.refusal("loopback", "--log", path)


def test_stalled_listeners_hold_nothing_up(lab):
    lab.configure({"frame": {"blocks": 20, "data_symbols": 500}})
    monitor = lab.start("monitor", "--port", 0)
    address_of(monitor)
    monitor.send_signal(signal.SIGSTOP)
    with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        stalled.rcvhwm, stalled.rcvbuf, stalled.linger = 1, 4096, 0
        stalled.subscribe(b"")
        for _, address in lab.config.network:
            if str(address).startswith("tcp://"):
                stalled.connect(address)
        link = lab.start("loopback", "--frames", 1200, "--monitor", 0, "--json")
        port = int(address_of(link).rpartition(":")[2].rstrip("/"))
        with socket.create_connection(("127.0.0.1", port)) as browser:
            browser.sendall(b"GET /state HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
            summary = summary_of(link)
    assert (summary["blocks"], summary["blocks_lost"]) == (24_000, 0)
