import json
import re
import signal
import subprocess
import sys
import time
from contextlib import closing

import jinja2
import pytest
from pytest import approx

from pumpmon.errors import InputError
from pumpmon.outputs.mqtt.client import new_client
from pumpmon.outputs.mqtt.odometers import Odometers
from pumpmon.outputs.mqtt.publisher import Publisher
from pumpmon.query.present import present
from pumpmon.query.scope import select
from pumpmon.times import DAY_MS, now_ms
from tests.support.broker import PASSWORD, certify
from tests.support.process import rows, run, until
from tests.support.proxy import Proxy
from tests.support.station import ON, PLAIN, steady, write_config

FIGURES = ("flow_gpm", "head_ft", "input_kw", "efficiency_pct", "kwh_per_kgal", "status", "open_alerts")


@pytest.fixture(autouse=True)
def _password(monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", PASSWORD)


def table(broker, more="", scheme="mqtt"):
    return f'[mqtt]\nurl = "{scheme}://pumps:${{BROKER_PASSWORD}}@127.0.0.1:{broker.port}"\n{more}'


def test_states_alerts_and_the_will(rig, broker):
    mqtt = broker().start()
    made = rig(top=f'{table(mqtt)}\n[alerts]\ndelay = "0 s"')
    made.folder.joinpath("pumpmon.toml").write_text(
        made.text + '\nmin_efficiency = "90 %"\nsettle = "0 s"\nstation = "s"'
    )
    daemon = made.start()
    state = mqtt.next_state(wanted=lambda state: state["open_alerts"])
    (status,) = rows(made.folder, "status")
    assert [state[name] for name in FIGURES] == [status[name] for name in FIGURES]
    assert state["efficiency_pct"] == approx(74.6)
    assert [alert["kind"] for alert in json.loads(mqtt.said("pumpmon/p/alerts")[-1])] == ["efficiency_low"]
    assert mqtt.next_state("pumpmon/stations/s/state")["input_kw"] == 50

    daemon.kill()
    until(lambda: mqtt.said("pumpmon/availability") == ["online", "offline"])
    daemon = made.start()
    mqtt.next_state()
    daemon.stop()
    until(lambda: mqtt.said("pumpmon/availability") == ["online", "offline"] * 2)
    totals = [json.loads(text)["total_kwh"] for text in mqtt.said("pumpmon/p/state")]
    assert totals == sorted(totals)
    assert totals[-1] > totals[0]
    assert mqtt.log.count("Received SUBSCRIBE") == 1  # the listener's
    assert "p@ss" not in daemon.log


def test_a_broker_that_is_down_or_hangs_costs_no_poll_and_is_found_again(rig, broker):
    mqtt = broker()
    made = rig(top=table(mqtt))
    daemon = made.start().wait_for("cannot be reached: Connection refused")
    mqtt.start().next_state()
    mqtt.process.send_signal(signal.SIGSTOP)
    made.poll_on(15)
    mqtt.stop()
    made.poll_on(10)
    mqtt.start().next_state()
    assert (mqtt.said("pumpmon/availability")[-1], mqtt.said("pumpmon/p/alerts")) == ("online", ["[]"])
    daemon.stop()
    assert made.account() == ([], [])
    assert [daemon.log.count(words) for words in ("cannot be reached", "was lost", "is connected")] == [1, 1, 2]


def test_nothing_piles_up_for_a_broker_that_does_not_read(bench, broker):
    mqtt = broker().start()
    made = bench({f"p{at}": PLAIN for at in range(20)}, top=table(mqtt))
    publisher = Publisher(lambda: made.config)
    publisher.start()
    with made.database.reading() as tx:
        pumps, stations = present(tx, select(tx, made.config))
        publisher.update(tx, pumps, stations)
        until(lambda: mqtt.said("pumpmon/p19/alerts"))
        mqtt.process.send_signal(signal.SIGSTOP)
        for round_ in range(60):  # 60 MB, which is far more than a socket holds
            for each in pumps.values():
                each.row |= {"time": str(round_), "reason": "x" * 50_000}
            publisher.update(tx, pumps, stations)
            time.sleep(0.01)
    assert 0 < len(publisher._client._out_packet) <= 20
    publisher.stop()


def test_tls_is_verified_and_a_wrong_password_is_told(rig, broker, monkeypatch):
    mqtt = broker(uses_tls=True).start()
    rig("untrusted", top=table(mqtt, scheme="mqtts")).start().wait_for("self-signed certificate").stop()
    trusting = table(mqtt, f'ca_file = "{mqtt.folder}/cert.pem"', "mqtts")
    rig("refused", top=trusting.replace("pumps:", "other:")).start().wait_for("refuses the connection").stop()
    assert mqtt.heard() == []
    rig("trusted", top=trusting).start()
    assert mqtt.next_state()["flow_gpm"] == 990


def test_a_will_that_the_broker_is_late_with_does_not_stand(rig, broker):
    mqtt = broker().start()
    with closing(Proxy(mqtt.port)) as relay:
        rig(top=table(relay)).start()
        mqtt.next_state()
        let_the_broker_notice = relay.cut_clients()
        until(lambda: mqtt.said("pumpmon/availability").count("online") == 2)
        let_the_broker_notice()
        mqtt.next_state()
        mqtt.next_state()
        assert mqtt.said("pumpmon/availability")[-1] == "online"


def test_the_id_is_kept_through_restarts_and_shared_with_no_other_installation(tmp_path):
    def client_id(folder, keys=""):
        (tmp_path / folder).mkdir(exist_ok=True)
        return new_client(write_config(tmp_path / folder, f'[mqtt]\nurl = "mqtt://host"\n{keys}'))._client_id

    first = client_id("a")
    assert re.fullmatch(rb"[a-z0-9]{23}", first)
    assert client_id("a") == first != client_id("b")
    assert client_id("a", 'client_id = "north"') == b"north"
    (tmp_path / "a/pumpmon.spool-status").write_text('{"collector": "another"}')
    assert client_id("a") != first


def test_a_client_certificate_is_given_and_the_lack_of_one_is_named(rig, broker):
    mqtt = broker(uses_tls=True, wants_certificate=True).start()
    trusting = table(mqtt, f'ca_file = "{mqtt.folder}/cert.pem"\n', "mqtts")
    made = rig(top=trusting)
    daemon = made.start().wait_for("TLS failed: tlsv13 alert certificate required")
    until(lambda: "certificate required" in rows(made.folder, "status")[0]["mqtt_error"])
    (centre := made.folder / "centre").mkdir()
    write_config(centre, f'database = "{made.config.database}"')
    until(lambda: "MQTT broker: TLS failed" in run(centre, "status").stderr)
    daemon.kill()
    assert rows(made.folder, "status")[0]["mqtt_error"] is None

    files = f'cert_file = "{mqtt.folder}/client.pem"\nkey_file = "{mqtt.folder}/client.key"'
    made.config.path.write_text(made.text.replace(trusting, trusting + files))
    made.start()
    assert mqtt.next_state()["flow_gpm"] == 990
    assert rows(made.folder, "status")[0]["mqtt_error"] is None


def test_status_at_a_centre_says_why_its_own_broker_refuses(bench, broker, background):
    made = bench(PLAIN, top=table(broker().start()).replace("pumps:", "other:"))
    background("serve", "--listen", "127.0.0.1:0").wait_for("refuses the connection")
    assert "MQTT broker: refuses the connection: Not authorized." in run(made.folder, "status").stderr


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('cert_file = "a.key"', "cert_file: the file holds no certificate"),
        ('cert_file = "a.pem"', "cert_file: the file holds no private key"),
        ('cert_file = "a.pem"\nkey_file = "secret"', "key_file: the file cannot be read: No such file"),
        ('cert_file = "b.pem"\nkey_file = "a.key"', "key_file: the key and the certificate cannot be used together"),
        ('cert_file = "b.pem"\nkey_file = "b.key"', "key_file: the key has a passphrase"),
    ],
)
def test_a_client_certificate_that_cannot_be_used(tmp_path, keys, words):
    certify(tmp_path, "a.pem", "a.key")
    certify(tmp_path, "b.pem", "b.key", "-passout pass:secret")
    with pytest.raises(InputError, match=words) as raised:
        new_client(write_config(tmp_path, f'[mqtt]\nurl = "mqtts://host"\n{keys}'))
    assert "secret" not in str(raised.value)


def test_home_assistant_at_a_centre_in_metric_with_awkward_names(bench, broker, background):
    mqtt, names = broker().start(), ["a/#", "a/+", "$é%2F"]
    made = bench(dict.fromkeys(names, PLAIN), top=f'units = "metric"\n{table(mqtt, "home_assistant = true")}')
    for name in names:
        made.feed(steady(ON, 0, 3601), name, start=now_ms() - 3_600_000)
    background("serve", "--listen", "127.0.0.1:0")
    until(lambda: len({topic for topic, _ in mqtt.heard() if topic.endswith("/state")}) == 3)
    heard = dict(mqtt.heard())
    assert {topic.count("/") for topic in heard if topic.startswith("pumpmon/")} == {1, 2}
    configs = {topic: json.loads(text) for topic, text in heard.items() if topic.startswith("homeassistant/")}
    assert all(re.fullmatch(r"homeassistant/\w+/[\w-]+/\w+/config", topic, re.ASCII) for topic in configs)
    assert len({each["unique_id"] for each in configs.values()}) == len(configs) == 30

    def shown(config):
        value = jinja2.Template(config["value_template"]).render(value_json=json.loads(heard[config["state_topic"]]))
        return float(value), config["unit_of_measurement"], config["state_class"]

    by_class = {each.get("device_class"): each for each in configs.values() if each["device"]["name"] == "a/#"}
    assert shown(by_class["volume_flow_rate"]) == (approx(224.85, rel=1e-4), "m³/h", "measurement")
    assert shown(by_class["distance"]) == (approx(60.96), "m", "measurement")
    assert shown(by_class["energy"]) == (approx(50), "kWh", "total_increasing")
    assert shown(by_class["water"]) == (approx(224.85, rel=1e-4), "m³", "total_increasing")


def test_a_total_does_not_fall_when_the_past_is_corrected(bench):
    made, start = bench(PLAIN), now_ms() - DAY_MS

    def kwh(odometers):
        with made.database.reading() as tx:
            found = odometers.read(tx, "p", [made.pumps["p"]])[0]
        odometers.save()
        return found

    made.feed(steady(ON, 0, 3601), start=start)
    assert kwh(running := Odometers(made.folder / "totals")) == approx(50)
    made.sql("UPDATE intervals SET kwh = kwh / 2")
    assert kwh(running) == approx(50)
    assert kwh(restarted := Odometers(made.folder / "totals")) == approx(50)
    made.feed(steady(ON, 3610, 7201), start=start)
    assert kwh(restarted) == approx(100)


def test_a_stations_total_is_not_moved_by_pumps_that_come_and_go_or_by_a_fast_clock(bench, monkeypatch):
    made, start = bench(dict.fromkeys("ab", PLAIN)), now_ms() - DAY_MS
    odometers = Odometers(made.folder / "totals")

    def kwh(names):
        with made.database.reading() as tx:
            return odometers.read(tx, "s", [made.pumps[name] for name in names])[0]

    for name in "ab":
        made.feed(steady(ON, 0, 3601), name, start)
    assert [kwh(names) for names in ("a", "ab", "b")] == approx([50] * 3)
    with monkeypatch.context() as patch:
        patch.setattr("pumpmon.outputs.mqtt.odometers.now_ms", lambda: start + 400 * DAY_MS)
        assert kwh("b") == approx(50)
    assert kwh("b") == approx(50)
    made.feed(steady(ON, 3610, 7201), "b", start)
    assert kwh("b") == approx(100)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('url = "http://user:secret@host"', "mqtt.url: must be a URL"),
        ('url = "mqtt://user:secret@host:port"', "mqtt.url: must be a URL"),
        ('url = "mqtt://host"\ntopic = "a/#"', "mqtt.topic"),
        ('url = "mqtts://host"\nca_file = "none.pem"', "mqtt.ca_file: none.pem: No such file"),
        ('url = "mqtts://host"\nca_file = "pumpmon.toml"', "holds no certificate"),
        ('url = "mqtt://host"\ncert_file = "a.pem"', "cert_file is for TLS"),
        ('url = "mqtts://host"\nkey_file = "a.pem"', "key_file needs the cert_file"),
        ('url = "mqtt://host"\nclient_id = ""', "mqtt.client_id"),
    ],
)
def test_mistakes_are_named(tmp_path, keys, words):
    (tmp_path / "pumpmon.toml").write_text(f"[mqtt]\n{keys}")
    said = run(tmp_path, "check", status=2).stderr
    assert words in said
    assert "secret" not in said


def test_neither_outlet_is_loaded_unless_it_is_configured(rig):
    made = rig(top="[web]\nlisten = '127.0.0.1:0'")
    command = [sys.executable, "-X", "importtime", "-m", "pumpmon", "run", "--for", "0.2s"]
    loaded = subprocess.run(command, cwd=made.folder, capture_output=True, text=True, check=True).stderr
    assert "pumpmon.daemon.service" in loaded
    assert not re.search(r"paho|pumpmon\.outlets", loaded)
