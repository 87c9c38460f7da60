"""The keys under `deliver`."""

import pytest

from labgate.config import ConfigError, load_mapping
from labgate.security import SecurityError
from tests.cli.support import invoke

HOOK = "webhook: 'https://eln.example/hook', secret_file: s"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("format: csv", "needs either a 'folder' or a 'webhook'"),
        (f"folder: out, {HOOK}", "needs either"),
        ("folder: out, fromat: csv", "did you mean 'format'"),
        ("folder: 'smb://lims/in'", "mount the share"),
        (r"folder: '\\lims\in'", "mount the share"),
        ("folder: out, secret_file: s", "'secret_file' is only for a webhook"),
        ("folder: out, format: json, columns: [seq]", "'columns' is only for a folder with 'format: csv'"),
        ("folder: out, decimal: ','", "give another 'separator'"),
        ("folder: out, encoding: hex", "'hex' is not known"),
        ("folder: out, missing: NA", "only for a table with 'columns'"),
        ("folder: out, columns: []", "at least 1"),
        ("folder: out, outcomes: [complete]", "did you mean 'completed'"),
        ("folder: out, instruments: [balanse]", "did you mean 'balance'"),
        ("webhook: 'https://eln.example/hook'", "needs a 'secret_file'"),
        ("webhook: 'http://eln.example/?hush', secret_file: s", "needs an https:// URL, or 'allow_http: true'"),
        ("webhook: 'http://127.0.0.1.example/', secret_file: s", "needs an https:// URL"),
        ("webhook: 'https://me:hush@eln.example/', secret_file: s", "no user or password"),
        ("webhook: 'eln.example/?hush', secret_file: s", "expected a URL"),
        ("webhook: 'https://eln.example:hush/', secret_file: s", "expected a URL"),
        (f"{HOOK}, secret: hush", "did you mean 'secret_file'"),
        (f"webhook: 'https://eln.example/', secret_file: whsec_{'hush' * 8}", "this is the secret itself"),
        (f"{HOOK}, format: files", "'format' is only for a folder"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_no_secret(tmp_path, keys, words):
    path = tmp_path / "lab.yaml"
    path.write_text(f"instruments: {{balance: {{driver: mt-sics, link: /dev/x}}}}\ndeliver:\n  lims: {{{keys}}}\n")
    with pytest.raises(ConfigError) as caught:
        load_mapping(path, {})
    assert str(caught.value).startswith(f"{path}:3: deliver.lims") and words in str(caught.value)
    assert "hush" not in str(caught.value)


def test_a_url_in_place_of_the_keys_is_not_quoted(tmp_path):
    (tmp_path / "lab.yaml").write_text("deliver: {eln: 'https://eln.example/?hush'}")
    with pytest.raises(ConfigError, match=r"expected keys with values, not a URL$"):
        load_mapping(tmp_path / "lab.yaml", {})


@pytest.mark.parametrize("keys", ["'http://localhost:81/'", "'http://[::1]/'", "'http://eln.example', allow_http: yes"])
def test_plain_http_is_for_loopback_or_by_choice(tmp_path, keys):
    (tmp_path / "lab.yaml").write_text(f"deliver: {{eln: {{secret_file: s, webhook: {keys}}}}}")
    assert not load_mapping(tmp_path / "lab.yaml", {}).deliver["eln"].webhook.is_encrypted


@pytest.mark.parametrize(
    ("secret", "words"),
    [(None, "cannot be read"), ("\n", "holds no secret"), ("hush hush!", ":1: expected a secret"), ("hush", "fewer")],
)
def test_check_reads_the_secret_and_never_shows_it(tmp_path, secret, words):
    (tmp_path / "lab.yaml").write_text(f"deliver: {{eln: {{{HOOK}}}}}")
    if secret:
        (tmp_path / "s").write_text(secret)
    with pytest.raises(SecurityError) as caught:
        invoke("check", tmp_path / "lab.yaml")
    said = str(caught.value).replace(str(tmp_path), "")
    assert words in said and "hush" not in said
