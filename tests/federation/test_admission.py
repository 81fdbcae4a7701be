"""Who may take part in a federation of separate processes, and what the others are told."""

import json
import os
import shutil
import socket
import stat
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import grpc
import pandas as pd
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from dse.errors import InputError
from dse.launch.cli import build_parser
from dse.protocol.version import protocol_version
from dse.transport import uplink
from dse.transport.identity import load_identity, read_certificate
from dse.transport.stream import METHOD, SERVICE, Address, read_frame
from dse.transport.trust import read_trust
from tests.federation.parties import identity, parties_of
from tests.federation.runs import EXAMPLE, assert_same_tables, dse, edit, example_in, summary
from tests.launch.jobs import ROOT

FILE = EXAMPLE / "federation.yaml"
PEM = serialization.Encoding.PEM


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    out = tmp_path_factory.mktemp("one")
    assert dse("run", FILE, "--out", out) == 0
    return out


def finish(parties, running, names, expected):
    for party in [*running, *map(parties.start, names)]:
        party.ends(0)
    assert_same_tables(parties.out, expected)


def test_parties_start_in_any_order_and_each_logs_what_it_sent(tmp_path, expected, capsys):
    with parties_of(FILE, tmp_path) as parties:
        north = parties.start("north")
        north.says("waiting for the coordinator")
        coordinator = parties.start("coordinator")
        coordinator.says("waiting for coast, valley")
        north.says("method=socp")
        north.says("too small to hide")
        assert "reply" not in (parties.out / "north/sent.csv").read_text()
        finish(parties, [north, coordinator], ["valley", "coast"], expected)
        assert "refused" not in parties.doorway_text
        for party in [parties.start(name, "--resume") for name in ("coordinator", *parties.names)]:
            party.ends(0, "Converged")
        assert "this run had finished" in parties.threads[-4].text
    assert summary(parties.out)["buses"] == summary(expected)["buses"]

    assert dse("sent", parties.out / "north") == 0
    sent = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    received = pd.read_csv(parties.out / "exchange.csv").query("sender == 'north'")
    steps = " ".join(message["step"] for message in sent).split()
    assert steps == [*received["kind"], "open", "declare", "agree", "has_finished"]
    boundary = [message for message in sent if message["step"] == "fit.boundary"][-1]
    real, imaginary = (pd.Series(boundary["arrays"]["values"][k::2]) for k in (0, 1))
    own = pd.read_csv(parties.out / "north/buses.csv")["vm"].round(9)
    assert ((real**2 + imaginary**2) ** 0.5).round(9).isin(own).sum() == 3


def test_strangers_are_refused_and_the_run_goes_on(tmp_path, expected, monkeypatch):
    with parties_of(FILE, tmp_path) as parties:
        coordinator, north = parties.start("coordinator"), parties.start("north")
        coordinator.says("waiting for coast, valley")

        def refused(name, words, *options):
            parties.start(name, "--out", tmp_path / "stranger", *options).ends(2, words)

        # A name is not enough, whether it is free or unheard of.
        for name in ("coast", "hills"):
            key = identity(name, tmp_path / f"other/{name}.key")
            refused("coast", f"refused the certificate of {name}", "--identity", key)
        parties.hears("its certificate is unknown here or has expired")

        shutil.copy(parties.keys / "coast.crt", tmp_path / "other/hills.crt")
        refused("coast", "is not the certificate of the key", "--identity", key)
        refused("coast", "is valley by its certificate", "--identity", parties.keys / "valley.key")

        refused("north", "another process is already connected as north")
        parties.hears("another process is already connected as north")

        identity("coordinator", tmp_path / "other/coordinator.key")
        refused("coast", "it is not the trusted coordinator", "--trust", tmp_path / "other")

        with monkeypatch.context() as patch:
            patch.setattr(uplink, "protocol_version", lambda: "7-beef")
            refused("coast", "coast has protocol version 7-beef (dse ")
        parties.hears(f"the coordinator has {protocol_version()}")

        with socket.create_connection(("127.0.0.1", parties.port), 10) as plain:
            plain.sendall(b"GET / HTTP/1.1\r\n\r\n")
            assert b"speaks only gRPC with mutual TLS" in plain.recv(999)
        parties.hears("it spoke plain text")
        with pytest.raises(grpc.RpcError):
            first_answer(parties, None)

        finish(parties, [coordinator, north], ["coast", "valley"], expected)


def first_answer(parties, key, with_certificate=True):
    """As a client that makes none of dse's own checks."""
    target = f"127.0.0.1:{parties.port}"
    options = [("grpc.enable_http_proxy", 0), ("grpc.ssl_target_name_override", "dse.invalid")]
    if key is None and with_certificate:
        channel = grpc.insecure_channel(target, options[:1])
    else:
        own = (key.read_bytes(), key.with_suffix(".crt").read_bytes()) if key else ()
        root = (parties.trust / "coordinator.crt").read_bytes()
        channel = grpc.secure_channel(target, grpc.ssl_channel_credentials(root, *own), options)
    with channel:
        call = channel.stream_stream(f"/{SERVICE}/{METHOD}")(iter([b"hello"]), timeout=20)
        return read_frame(next(call))


def issue(name, key_file, issuer=None):
    """A certificate that may sign others, as `openssl req -x509` makes; or one that it signed."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    signer_name, signer = issuer or (subject, key)
    dates = now - timedelta(1), now + timedelta(1)
    certificate = (
        x509.CertificateBuilder(signer_name, subject, key.public_key(), 1, *dates)
        .add_extension(x509.BasicConstraints(issuer is None, None), critical=True)
        .sign(signer, hashes.SHA256())
    )
    form = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    key_file.write_bytes(key.private_bytes(PEM, *form))
    key_file.with_suffix(".crt").write_bytes(certificate.public_bytes(PEM))
    return subject, key


def test_only_a_pinned_certificate_in_date_counts(tmp_path, expected):
    with parties_of(FILE, tmp_path) as parties:
        north = issue("north", parties.keys / "north.key")
        issue("coast", tmp_path / "issued.key", issuer=north)
        expired = identity("valley", tmp_path / "expired.key", days=-1)
        shutil.copy(parties.keys / "north.crt", parties.trust)
        shutil.copy(expired.with_suffix(".crt"), parties.trust / "valley.crt")
        coordinator = parties.start("coordinator")
        coordinator.says("the certificate of valley expired on")
        coordinator.says("listening")

        refusal = first_answer(parties, tmp_path / "issued.key")
        assert refusal.kind == "refusal" and "not the one that is trusted for coast" in refusal.text
        assert "greeting of north cannot" in first_answer(parties, parties.keys / "north.key").text
        for key in (expired, None):
            with pytest.raises(grpc.RpcError):
                first_answer(parties, key, with_certificate=False)
        parties.start("valley", "--identity", expired).ends(2, "expired on")

        shutil.copy(parties.keys / "valley.crt", parties.trust / "renewed.crt")
        finish(parties, [coordinator], parties.names, expected)


def test_a_utility_that_all_its_neighbours_contradict_is_refused_alone(tmp_path, expected):
    wrong = example_in(tmp_path) / "north"
    for tie in ("Alder", "Cedar"):
        edit(wrong / "ties.csv", tie, tie + "s")
    with parties_of(FILE, tmp_path) as parties:
        running = [parties.start(name) for name in ("coordinator", "coast", "valley")]
        right, parties.folders["north"] = parties.folders["north"], wrong
        parties.start("north").ends(2, "north lists tie `Alders` to coast, but coast does not")
        parties.folders["north"] = right
        finish(parties, running, ["north"], expected)


def test_two_that_disagree_end_the_run_and_the_third_is_not_told_why(tmp_path):
    folder = example_in(tmp_path)
    edit(folder / "north/ties.csv", "Alder", "Elder")
    with parties_of(folder / "federation.yaml", tmp_path) as parties:
        coordinator, *utilities = map(parties.start, ("coordinator", *parties.names))
        coordinator.ends(2, "north lists tie `Elder` to coast")
        for utility in utilities:
            utility.ends(1, "inputs do not fit together")
            assert "Elder" not in utility.text


def test_a_single_scan_needs_everyone(tmp_path):
    with parties_of(FILE, tmp_path) as parties:
        for party in parties.start("coordinator", "--wait", 0.1), parties.start("north"):
            party.ends(1, "Still missing: coast, valley")


def test_an_identity_is_private_and_never_overwritten(tmp_path, capsys):
    assert dse("identity", "Nörd/Süd", "--out", tmp_path) == 0
    key = tmp_path / "Nörd%2FSüd.key"
    before = key.read_bytes()
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    certificate = load_identity(key).certificate
    assert certificate.name == "Nörd/Süd" and certificate.fingerprint in capsys.readouterr().out
    key.with_suffix(".crt").unlink()
    assert dse("identity", "Nörd/Süd", "--out", tmp_path) == 2
    assert "never overwritten" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [key] and key.read_bytes() == before
    assert dse("identity", "é" * 40, "--out", tmp_path) == 2


def test_a_trust_folder_has_one_certificate_for_each_name(tmp_path):
    names, notices = ["north", "coast"], []
    identity("coast", tmp_path / "coast.key")
    issue("coast", tmp_path / "issued.key", issuer=issue("hills", tmp_path / "hills.key"))
    (tmp_path / "empty.crt").touch()
    assert read_trust(tmp_path, names, notices.append) == {
        "coast": read_certificate(tmp_path / "coast.crt")
    }
    assert "one certificate" in notices[0] and "not signed by its own key" in notices[1]
    identity("coast", tmp_path / "second.key")
    with pytest.raises(InputError, match="different certificates in the name of coast"):
        read_trust(tmp_path, names, print)
    (tmp_path / "second.crt").rename(tmp_path / "north.crt")
    (tmp_path / "coast.crt").unlink()
    with pytest.raises(InputError, match="in the name of coast, not north"):
        read_trust(tmp_path, names, print)


def test_the_coordinator_listens_on_the_loopback_unless_told_otherwise():
    words = ["coordinate", "f.yaml", "--identity", "k", "--trust", "t", "--out", "o"]
    assert Address.parse(build_parser().parse_args(words).listen, "").host == "127.0.0.1"
    assert Address.parse("[::1]:80", "") == Address("::1", 80)
    for text in (":7443", "7443", "host", "host:99999", "unix:/tmp/x:1"):
        with pytest.raises(InputError, match="HOST:PORT"):
            Address.parse(text, "--listen")


def test_the_example_in_the_manual_runs_as_it_is_printed(tmp_path, monkeypatch):
    page = (ROOT / "docs/federation.md").read_text()
    *commands, shown = page.partition("```console\n")[2].partition("\n```")[0].splitlines()
    with socket.create_server(("127.0.0.1", 0)) as free:  # the usual port may be in use here
        address = f"127.0.0.1:{free.getsockname()[1]}"
    script = "\n".join(command.removeprefix("$ ") for command in commands)
    script = script.replace("dse join", f"dse join --wait 60 --connect {address}")
    script = script.replace("dse coordinate", f"dse coordinate --listen {address}")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    options = {"cwd": example_in(tmp_path), "capture_output": True, "text": True, "timeout": 120}
    done = subprocess.run(["sh", "-c", script], **options)
    assert shown in done.stdout and done.stdout.count("Converged") == 4, done.stderr
