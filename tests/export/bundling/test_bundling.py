import hashlib
import subprocess
import tomllib
import zipfile

import pytest
from click.testing import CliRunner

from edge_agent.cli.main import cli
from edge_export.bundling import packing
from tests.support.certificates import Authority
from tests.support.command import edge_agent
from tests.support.needs import program
from tests.support.releases import ReleasedSite
from tests.support.site import MONITOR, pump_model

UPSTREAM = f'{MONITOR}[upstream]\nurl = "mqtts://127.0.0.1"\nusername = "a"\n'


@pytest.fixture
def site(tmp_path):
    with ReleasedSite(tmp_path) as site:
        yield site


def bundle(site, *options, status=0):
    return edge_agent("bundle", site.file, "--key", site.key, "--out", site.folder / "out", *options, status=status)


def test_the_private_key_is_private_and_never_replaced(site):
    key = site.key.read_bytes()
    assert site.key.stat().st_mode & 0o077 == 0
    assert "exists already" in edge_agent("keygen", "--out", site.key.parent, status=2).stderr
    assert site.key.read_bytes() == key
    assert "cannot be written" in edge_agent("keygen", "--out", site.file, status=2).stderr


def test_a_key_can_have_a_passphrase(site):
    def typing(text, *arguments):
        return CliRunner().invoke(cli, list(map(str, arguments)), input=text, catch_exceptions=False)

    keys = site.folder / "locked"
    typing("sesame\nsesame\n", "keygen", "--out", keys, "--passphrase")
    command = ("bundle", site.file, "--key", keys / "fleet.key", "--out", site.folder)
    assert "not its passphrase" in typing("barley\n", *command).stderr
    assert typing("sesame\n", *command).exit_code == 0
    site.apply(site.folder / "site1.bundle", "--trust", keys / "fleet.pub")


def test_openssl_verifies_a_bundle_as_the_manual_describes_it(site):
    first, key, signature, archive = site.bundle("1").read_bytes().split(b"\n", 3)
    (site.folder / "signed").write_bytes(first + b"\n" + key + b"\n" + hashlib.sha256(archive).digest())
    (site.folder / "signature").write_bytes(bytes.fromhex(signature.decode()))
    options = ["-verify", "-rawin", "-pubin", "-inkey", site.trust, "-in", "signed", "-sigfile", "signature"]
    subprocess.run([program("openssl"), "pkeyutl", *options], cwd=site.folder, check=True)
    assert first == b"edge-agent bundle 1"


def test_models_of_one_name_stay_apart_and_a_shared_one_is_packed_once(site):
    (site.folder / "b").mkdir()
    (site.folder / "b" / "pump.npz").write_bytes(pump_model(seed=1))
    site.write(f'{MONITOR}[monitors.b]\nmodel = "b/pump.npz"\n[monitors.c]\nmodel = "{site.folder}/b/../pump.npz"\n')
    with zipfile.ZipFile(site.bundle("1")) as archive:
        monitors = tomllib.loads(archive.read("deploy.toml").decode())["monitors"]
        models = [archive.read(monitor["model"]) for monitor in monitors.values()]
        assert len(archive.namelist()) == 4
    assert models == [pump_model(), pump_model(seed=1), pump_model()]


def test_certificates_travel_and_secrets_and_comments_do_not(site):
    authority = Authority(site.folder)
    certificate, key = authority.issue("site1")
    (site.folder / "password").write_text("hunter2")
    site.write(
        f'{UPSTREAM}password_file = "{site.folder}/password"  # it is hunter2\nkey_file = "{key}"\n'
        f'ca_file = "{authority.file.name}"\ncert_file = "{certificate.name}"\n'
    )
    path = site.bundle("1")
    assert b"hunter2" not in path.read_bytes()
    assert b"PRIVATE KEY" not in path.read_bytes()
    assert site.apply(path).stderr == ""
    upstream = tomllib.loads((site.current_folder() / "deploy.toml").read_text())["upstream"]
    assert (site.current_folder() / upstream["ca_file"]).read_bytes() == authority.file.read_bytes()
    assert upstream["key_file"] == str(key)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('password_file = "pw"', "upstream.password_file: is a secret, which a bundle never holds. Give its full path"),
        ('cert_file = "/a.pem"\nkey_file = "keys/fleet.key"', "upstream.key_file: is a secret"),
        ('cert_file = "keys/fleet.key"', "holds a private key"),
        ('ca_file = "pump.npz"', "is not a PEM certificate"),
        ('ca_file = "absent.pem"', "is not here to be bundled"),
        ('[cameras.flame]\nfile = "now.jpg"', "cameras.flame.file: is relative"),
        ('[monitors.b]\nmodel = "keys/fleet.key"', "is not an edge-agent artefact"),
    ],
)
def test_a_file_that_cannot_travel_is_refused(site, lines, words):
    site.write(UPSTREAM + lines)
    assert words in bundle(site, status=2).stderr
    assert not (site.folder / "out").exists()


def test_a_key_in_a_url_is_a_warning_that_does_not_repeat_it(site):
    site.write(f'{MONITOR}[upstream]\nurl = "https://127.0.0.1/events?api_key=hunter2"\n')
    said = bundle(site).stderr
    assert "upstream.url: seems to hold a secret" in said
    assert "hunter2" not in said


def test_a_bundle_that_no_gateway_would_take_is_not_written_and_the_last_one_stays(site, monkeypatch):
    bundle(site)
    before = {path: path.read_bytes() for path in (site.folder / "out").iterdir()}
    monkeypatch.setattr(packing, "MAX_BYTES", 1000)
    assert "fewer or smaller models" in bundle(site, status=2).stderr
    assert {path: path.read_bytes() for path in (site.folder / "out").iterdir()} == before


def test_wrong_options_are_named(site):
    assert "cannot name a release" in bundle(site, "--release", "a/b", status=2).stderr
    assert "Did you mean 'site1'?" in bundle(site, "--gateway", "site", status=2).stderr
    assert "another --out" in bundle(site, "--out", site.file, status=2).stderr
    assert "not an Ed25519 private key" in bundle(site, "--key", site.trust, status=2).stderr
