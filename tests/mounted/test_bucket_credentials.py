"""The AWS variables and files."""

import json

import pytest

from support.commands import run
from support.data import MIB, assert_holds, noise
from support.refusal import assert_refused
from support.s3 import ACCESS_KEY

KEYS = "aws_access_key_id = right\naws_secret_access_key = s\n"
REGION = "region = eu-west-1\n"
LONG = "n" * 200


def mkfs_words(bucket, *words):
    return ["mkfs.dedupfs", "store", "--remote", bucket.url, "--endpoint", bucket.endpoint, *words]


def key_and_region(headers):
    return headers["Authorization"].split("Credential=")[1].split("/")[:3:2]


@pytest.mark.parametrize(
    "variables, key, region, token",
    [
        ({}, "from-file", "eu-west-1", None),
        ({"AWS_PROFILE": "other"}, "from-other", "eu-north-1", "t" * 2000),
        ({"AWS_PROFILE": "configured"}, "from-config", "us-east-1", None),
        ({"AWS_DEFAULT_REGION": "b"}, "from-file", "b", None),
        ({"AWS_REGION": "a", "AWS_DEFAULT_REGION": "b"}, "from-file", "a", None),
        ({"AWS_ACCESS_KEY_ID": "set", "AWS_SECRET_ACCESS_KEY": "s"}, "set", "eu-west-1", None),
    ],
    ids=["files", "profile", "config", "default region", "region", "variables"],
)
def test_credentials_and_region(
    sandbox, server, bucket, monkeypatch, variables, key, region, token
):
    (sandbox / "home/.aws/credentials").write_text(
        "\N{BYTE ORDER MARK}# Keys\n[default]\n  aws_access_key_id=from-file\n"
        "  aws_secret_access_key = s\n\n[other]\nAWS_ACCESS_KEY_ID = from-other\n"
        f"aws_secret_access_key = s\naws_session_token = {'t' * 2000}",
        newline="\r\n",
    )
    (sandbox / "home/.aws/config").write_text(
        "[default]\nregion = eu-west-1\ns3 =\n  addressing_style = path\n"
        "[profile other]\nregion = eu-north-1\n"
        "[profile configured]\naws_access_key_id = from-config\naws_secret_access_key = s\n"
    )
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    run(*mkfs_words(bucket, "--no-encryption"), cwd=sandbox.path)
    headers = server.requests[-1][2]
    assert key_and_region(headers) == [key, region]
    assert headers["x-amz-security-token"] == token


@pytest.mark.parametrize(
    "text, saying",
    [
        ("", "there are no S3 credentials"),
        ("[default]\nhush", "line 2 of"),
        ("[default]\naws_access_key_id = a\naws_secret_access_key = hu sh", "secret key has a"),
        ('[default]\naws_access_key_id = "a"\naws_secret_access_key = s', "a quote"),
        (f"[default]\n{KEYS}  {REGION}", "runs on into the next line"),
        (KEYS, "line 1 of"),
        (f"[default]\n{KEYS}role_arn = arn\n", "by role_arn, which is not supported"),
        ("[default]\nsso_session = work\n", "by sso_session, which is not supported"),
        ("[default]\ncredential_process = exit 3\n", "credential_process exited with 3"),
        ("[default]\ncredential_process = echo {}\n", "did not print JSON with Version 1"),
        ("[default]\ncredential_process = yes\n", "printed more than"),
    ],
)
def test_without_credentials_nothing_is_sent(sandbox, server, bucket, text, saying):
    (sandbox / "home/.aws/credentials").write_text(text)
    server.requests.clear()
    assert_refused(sandbox, *mkfs_words(bucket, "--no-encryption"), saying=saying)
    assert server.requests == []


def test_a_web_identity_is_not_passed_over_for_other_keys(sandbox, bucket, monkeypatch):
    (sandbox / "home/.aws/credentials").write_text(f"[default]\n{KEYS}")
    monkeypatch.setenv("AWS_WEB_IDENTITY_TOKEN_FILE", "token")
    words = mkfs_words(bucket, "--no-encryption")
    assert_refused(sandbox, *words, saying="by AWS_WEB_IDENTITY_TOKEN_FILE")
    run(*words, "--profile", "default", cwd=sandbox.path)


@pytest.mark.parametrize(
    "credentials, config, variables",
    [
        (f"[default]\n{KEYS}", f"[profile default]\n{REGION}", {}),
        (f"[my work]\n{KEYS}", f'[profile "my work"]\n{REGION}', {"AWS_PROFILE": "my work"}),
        (f"[{LONG}]\n{KEYS}", f"[profile  {LONG}]\n{REGION}", {"AWS_PROFILE": LONG}),
        (f"[default]\n{KEYS}", f"[default]\n{REGION}sts =\n  region = us-west-2\n", {}),
        (f"[default]\n{KEYS}", f"[default]\n{REGION}[sso-session x]\nscopes = a,\n  b\n", {}),
        (f"[default]\n{REGION}", "", {"AWS_ACCESS_KEY_ID": "right", "AWS_SECRET_ACCESS_KEY": "s"}),
        (f"[default]\n[work]\n{KEYS}{REGION}", "", {"AWS_DEFAULT_PROFILE": "work"}),
        (f"[DEFAULT]\n{REGION}[default]\n{KEYS}", "", {}),
        (f"[default] # mine\n{KEYS}region:\N{NO-BREAK SPACE}eu-west-1 # Ireland\n", "", {}),
    ],
    ids="default quoted long nested continued variables named shared comments".split(),
)
def test_the_files_are_read_as_the_aws_tools_read_them(
    sandbox, server, bucket, monkeypatch, credentials, config, variables
):
    (sandbox / "home/.aws/credentials").write_text(credentials)
    (sandbox / "home/.aws/config").write_text(config)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    run(*mkfs_words(bucket, "--no-encryption"), cwd=sandbox.path)
    assert key_and_region(server.requests[-1][2]) == ["right", "eu-west-1"]


def test_a_credential_process_runs_once_for_keys_that_last(sandbox, server, bucket, monkeypatch):
    monkeypatch.chdir(sandbox.path)
    keys = {"AccessKeyId": "made", "SecretAccessKey": "s", "SessionToken": "token"}
    keys |= {"Version": 1, "Expiration": "2100-01-01T00:00:00.5+01:00"}
    (sandbox / "the keys").write_text(json.dumps(keys))
    (sandbox / "home/.aws/credentials").write_text("")
    (sandbox / "home/.aws/config").write_text(
        "[default]\ncredential_process = sh -c 'cat \"the keys\" && echo >>runs'\n"
    )
    volume = bucket.make()
    assert key_and_region(server.requests[-1][2])[0] == "made"
    assert server.requests[-1][2]["x-amz-security-token"] == "token"
    runs = (sandbox / "runs").read_text()
    run("dedupfs-ctl", "checkpoint", volume.path)
    assert (sandbox / "runs").read_text() == runs


@pytest.mark.parametrize("midway", ["", f"[default]\n{KEYS}".replace("right", "ri")])
def test_readers_do_not_notice_a_rotation_of_keys(sandbox, server, bucket, midway):
    volume = bucket.make("local_size=0")
    (volume / "file").write_bytes(noise(MIB))
    volume.remount()
    valid = [ACCESS_KEY, "right"]
    server.fault = lambda request: (
        None if key_and_region(request.headers)[0] in valid else (403, "InvalidAccessKeyId")
    )
    (sandbox / "home/.aws/credentials").write_text(midway)
    assert_holds(volume / "file", noise(MIB))
    (sandbox / "home/.aws/credentials").write_text(f"[default]\n{KEYS}")
    valid.remove(ACCESS_KEY)
    run("dedupfs-ctl", "checkpoint", volume.path)


@pytest.mark.root
def test_a_credential_process_is_not_run_in_the_daemons_own_mount(sandbox, bucket):
    keys = {"Version": 1, "AccessKeyId": "made", "SecretAccessKey": "s"}
    (sandbox / "keys").write_text(json.dumps(keys))
    (sandbox / "home/.aws/credentials").write_text(
        f"[default]\ncredential_process = pwd >>{sandbox / 'places'}; cat {sandbox / 'keys'}\n"
    )
    volume = bucket.make()
    volume.unmount()
    (sandbox / "places").write_text("")
    volume.mount(under=["env", "--chdir", volume.path])
    assert set((sandbox / "places").read_text().split()) == {"/"}


@pytest.mark.root
def test_a_relative_path_means_the_same_after_a_remount(sandbox, bucket, monkeypatch):
    monkeypatch.chdir(sandbox.path)
    (sandbox / "home/.aws/credentials").rename("keys")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", "keys")
    volume = bucket.make("local_size=0")
    (volume / "file").write_bytes(noise(MIB))
    volume.remount()
    run("mount.dedupfs", volume.store, volume.path, "-o", "remount,ro")
    assert_holds(volume / "file", noise(MIB))
