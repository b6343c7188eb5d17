"""Encrypted backups, exports and archives, against the `age` program."""

import gzip
import json
import subprocess

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)

from nethash.support.sealed_files import new_identity
from tests.support.networks import entries
from tests.support.parts import program
from tests.support.servers import copy_of_database


def run(name, *arguments, **options):
    command = [program(name), *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, **options).stdout


def fill(service):
    service.admin.create_collection("c")
    # Enough for several of age's chunks, and more than a pipe holds.
    service.admin.add_entries("c", entries("patient-", range(20), note="x" * 15_000))


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return "--database", copy_of_database(tmp_path / "source", fill)


@pytest.fixture
def public(source):
    run("age-keygen", "-o", "key.txt")
    return run("age-keygen", "-y", "key.txt").decode().strip()


@pytest.mark.parametrize(
    ("write", "read", "name"),
    [(["backup"], "restore", "f.jsonl.gz.age"), (["export", "c"], "import", "f.jsonl.age")],
)
def test_it_loads_again_and_opens_with_age(
    write, read, name, cli, source, public, database_url, start_service, tmp_path
):
    cli(*write, *source, "-o", name, "--encrypt-to", public)
    assert b"patient-" not in (tmp_path / name).read_bytes()
    opened = run("age", "--decrypt", "--identity", "key.txt", name)
    assert b"patient-7" in (gzip.decompress(opened) if ".gz" in name else opened)

    cli(read, name, "--identity", "key.txt", "--database", database_url)
    stored = start_service(database_url).admin.list_entries("c").entries
    assert [e.hash for e in stored] == [e.hash for e in entries("patient-", range(20))]


@pytest.mark.parametrize("armor", [[], ["--armor"]])
def test_what_age_encrypted_restores(cli, source, public, armor):
    cli("backup", *source, "-o", "plain.gz", "--unencrypted")
    run("age", *armor, "--recipient", public, "--output", "sealed", "plain.gz")
    assert "Restored" in cli("restore", "sealed", "--identity", "key.txt", "--database", "new").out


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_any_of_several_keys_opens_it_however_they_were_saved(
    cli, source, public, tmp_path, encoding
):
    run("age-keygen", "-o", "second.txt")
    second = run("age-keygen", "-y", "second.txt").decode()
    (tmp_path / "keepers").write_text(f"# two\n{public}\n\n{second}", encoding, newline="\r\n")
    cli("backup", *source, "-o", "sealed", "--encrypt-to", "keepers")
    for key in tmp_path / "key.txt", tmp_path / "second.txt":
        key.write_text(key.read_text(), encoding, newline="\r\n")
        assert "Restored" in cli("restore", "sealed", "--identity", key, "--database", key.stem).out


def test_an_ssh_key_will_do(cli, source, tmp_path):
    key = Ed25519PrivateKey.generate()
    (tmp_path / "id").write_bytes(
        key.private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, NoEncryption())
    )
    public = key.public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH).decode()
    cli("backup", *source, "-o", "sealed", "--encrypt-to", public)
    assert "Restored" in cli("restore", "sealed", "--identity", "id", "--database", "new").out


def test_an_archive_is_read_back_without_the_private_key(cli, source, public):
    moving = "archive-audit", "--before", "2999-01-01", "-o", "log.age", "--encrypt-to", public
    said = cli(*moving, *source).out
    _, *events, _ = map(json.loads, run("age", "-d", "-i", "key.txt", "log.age").splitlines())
    assert "store" in [event["action"] for event in events]
    assert f": {len(events)}." in said


def test_each_mistake_is_named_and_nothing_is_written(cli, source, public, tmp_path):
    secret = (tmp_path / "key.txt").read_text().split()[-1]
    for key, complaint in [
        ("key.txt", "is a private key"),
        (secret, "is a private key"),
        (public[:-1], "cannot be read"),
        ("absent", "Cannot read the key"),
    ]:
        said = cli("backup", *source, "-o", "f", "--encrypt-to", key, status=1).err
        assert complaint in said
        assert secret not in said
    assert "only look encrypted" in cli("backup", *source, "-o", "f.age", status=1).err
    assert (
        "Cannot write" in cli("backup", *source, "-o", "no/f", "--encrypt-to", public, status=1).err
    )
    assert not [*tmp_path.glob("f*"), *tmp_path.glob(".nethash-*")]

    cli("backup", *source, "-o", "sealed", "--encrypt-to", public)
    whole = (tmp_path / "sealed").read_bytes()
    (tmp_path / "cut").write_bytes(whole[:-1])
    (tmp_path / "altered").write_bytes(whole[:99_000] + bytes(8) + whole[99_008:])
    (tmp_path / "public").write_text(public)
    run("age-keygen", "-o", "other.txt")
    for arguments, complaint in [
        (["sealed"], "is encrypted"),
        (["sealed", "--identity", "other.txt"], "another key"),
        (["sealed", "--identity", "public"], "no private key"),
        (["cut", "--identity", "key.txt"], "cut short or altered"),
        (["altered", "--identity", "key.txt"], "cut short or altered"),
    ]:
        assert complaint in cli("restore", *arguments, "--database", "new", status=1).err
    assert (
        "not nethash-collection"
        in cli("import", "sealed", "--identity", "key.txt", "--database", "new", status=1).err
    )
    cli("restore", "sealed", "--identity", "key.txt", "--database", "new")


@pytest.mark.parametrize(
    ("writing", "loading"), [(["backup"], "restore"), (["export", "c"], "import")]
)
def test_a_pipe_is_read_and_a_key_of_another_kind_is_skipped(
    cli, tmp_path, start_service, writing, loading
):
    source, target = (f"sqlite:///{tmp_path}/{name}.db" for name in ("source", "target"))
    admin = start_service(source).admin
    admin.create_collection("c")
    admin.add_entries("c", entries("s", range(3)))
    identity, other = new_identity(), "ecdsa-sha2-nistp256 AAAAE2VjZHNh laptop"
    (tmp_path / "public").write_text(f"{other}\nage1yubikey1qwerty\n{identity.to_public()}\n")
    (tmp_path / "private").write_text(str(identity))
    file = tmp_path / "all.jsonl.gz.age"
    command = *writing, "--database", source, "-o", file
    assert "kind ecdsa-sha2-nistp256 cannot" in cli(*command, "--encrypt-to", other, status=1).err
    warned = cli(*command, "--encrypt-to", tmp_path / "public").err
    assert "Skipped the public keys of the kind ecdsa-sha2-nistp256, age1yubikey" in warned

    def piped(producer, *options, status=0):
        with subprocess.Popen(producer, stdout=subprocess.PIPE) as process:
            pipe = f"/dev/fd/{process.stdout.fileno()}"
            return cli(loading, pipe, "--database", target, *options, status=status)

    assert (
        "cut short"
        in piped(["head", "-c", "900", file], "--identity", tmp_path / "private", status=1).err
    )
    piped([program("age"), "--decrypt", "--identity", tmp_path / "private", file])
    assert start_service(target).admin.get_collection("c").entries == 3
