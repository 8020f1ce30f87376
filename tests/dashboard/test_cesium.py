"""Fetching CesiumJS, with a stand-in for npm and a package made here."""

import base64
import hashlib
import io
import tarfile
from contextlib import closing

import pytest

from mgmt_plane.dashboard import cesium
from mgmt_plane.errors import InputError, RunError
from tests.support.daemon import eventually


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    path = tmp_path / "package.tgz"
    with tarfile.open(path, "w:gz") as archive:
        for name in (
            "Build/Cesium/index.js",
            "LICENSE.md",
            "Source/big.js",
            "Build/Cesium/../../../../out.js",
        ):
            member = tarfile.TarInfo(f"package/{name}")
            member.size = 2
            archive.addfile(member, io.BytesIO(b"hi"))
        link = tarfile.TarInfo("package/Build/Cesium/link.js")
        link.type, link.linkname = tarfile.SYMTYPE, "index.js"
        archive.addfile(link)
    return path


@pytest.fixture
def npm(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")

    def behave(script):
        (tmp_path / "npm").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "npm").chmod(0o755)

    return behave


def cached(tmp_path):
    return sorted(path.name for path in (tmp_path / "cache/leoctl").rglob("*"))


def test_first_use_fetches_in_the_background_and_keeps_plain_files_of_the_build(
    package, npm, tmp_path, monkeypatch
):
    digest = base64.b64encode(hashlib.sha512(package.read_bytes()).digest()).decode()
    monkeypatch.setattr(cesium, "INTEGRITY", f"sha512-{digest}")
    npm(f"until [ -e {tmp_path}/go ]; do sleep 0.05; done; cp {package} cesium-{cesium.VERSION}.tgz")
    with closing(cesium.Fetcher()) as fetcher:
        assert fetcher.state() == {"state": "fetching"}
        (tmp_path / "go").touch()
        eventually(lambda: fetcher.state() == {"state": "ready"})
    assert cached(tmp_path) == ["LICENSE.md", f"cesium-{cesium.VERSION}", "index.js"]


def test_a_package_with_another_hash_is_refused(package, npm, tmp_path):
    with pytest.raises(InputError, match=r"package\.tgz: .*SHA-512"):
        cesium.install(package)
    npm(f"cp {package} cesium-{cesium.VERSION}.tgz")
    with pytest.raises(RunError, match="SHA-512"):
        cesium.install()
    assert cached(tmp_path) == []


def test_a_failure_of_npm_is_explained(package, npm):
    npm("echo 'npm error code ENOTFOUND' >&2; exit 1")
    with closing(cesium.Fetcher()) as fetcher:
        eventually(lambda: fetcher.state()["state"] == "missing")
        assert "ENOTFOUND" in fetcher.state()["reason"] and "--from FILE" in fetcher.state()["reason"]


def test_a_server_that_stops_leaves_no_fetch_behind(package, npm, tmp_path):
    npm(f"touch {tmp_path}/begun; exec sleep 100")
    with closing(cesium.Fetcher()) as fetcher:
        fetcher.state()
        eventually((tmp_path / "begun").exists)
    assert cached(tmp_path) == []
