"""Fetches the pinned CesiumJS with npm, checks it, and keeps the part that a browser needs in a cache."""

import base64
import hashlib
import io
import os
import shutil
import subprocess
import tarfile
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from mgmt_plane.errors import InputError, RunError, reading

VERSION = "1.148.0"
# As `npm view cesium@VERSION dist.integrity` prints it.
INTEGRITY = "sha512-El9m6AiCq0IZ5aFN5JqBq5utG5lIkErLzhEZPZBXzR1u4uHfrdQ8Eq4Sp+qayX26YY2DakWpsN24AX3Evhui7w=="
PACKAGE = f"cesium@{VERSION}"
IMAGERY = "Assets/Textures/NaturalEarthII"
FETCH_LIMIT_S = 600
_BUILD = PurePosixPath("package/Build/Cesium")
_NOTICES = ("package/LICENSE.md", "package/ThirdParty.json")
_UNUSED = ("Cesium.js", "index.cjs")  # Other builds of index.js.
_BY_HAND = f"run `npm pack {PACKAGE}` on any machine and give the file to `leoctl fetch-globe --from FILE`"


def folder() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (cache if cache.is_absolute() else Path.home() / ".cache") / "leoctl" / f"cesium-{VERSION}"


def is_cached() -> bool:
    return os.path.isfile(folder() / "index.js")  # noqa: PTH113 - this never raises


def install(archive: Path | None = None, cancelled: threading.Event | None = None) -> None:
    """From the package's file, or else from wherever npm is set up to look. The folder appears whole."""
    target = folder()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".fetching-") as name:
            work = Path(name)
            with _open(archive or _download(work, cancelled or threading.Event())) as file:
                digest = base64.b64encode(hashlib.file_digest(file, "sha512").digest()).decode()
                if f"sha512-{digest}" != INTEGRITY:
                    wrong = f"is not the npm package {PACKAGE}: its SHA-512 differs from the pinned one"
                    raise InputError(f"{archive}: {wrong}") if archive else RunError(f"what npm sent {wrong}")
                file.seek(0)
                unpack(file, work / "new")
            if not is_cached():  # Another leoctl may have been quicker.
                shutil.rmtree(target, ignore_errors=True)
                (work / "new").rename(target)
    except OSError as error:
        if not is_cached():
            raise InputError(
                f"{target}: cannot keep CesiumJS there: {error.strerror}; XDG_CACHE_HOME moves the cache"
            ) from None


def unpack(file: BinaryIO, target: Path) -> None:
    """Plain files only, and only below the target, whatever the archive says."""
    with tarfile.open(fileobj=file, mode="r:gz") as archive:
        for member in archive:
            path = PurePosixPath(member.name)
            if member.name in _NOTICES:
                path = _BUILD / path.name
            wanted = _BUILD in path.parents and ".." not in path.parts and path.name not in _UNUSED
            if wanted and member.isfile() and (source := archive.extractfile(member)):
                copy = target / path.relative_to(_BUILD)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(source.read())


def _open(archive: Path) -> io.BufferedReader:
    if not os.path.isfile(archive):  # noqa: PTH113
        raise InputError(f"{archive}: no such file; `npm pack {PACKAGE}` makes it")
    with reading(archive):
        return archive.open("rb")


def _download(work: Path, cancelled: threading.Event) -> Path:
    npm = shutil.which("npm")
    if npm is None:
        raise InputError(f"CesiumJS is fetched with npm, which is not installed. Install npm, or {_BY_HAND}")
    quiet = ["--ignore-scripts", "--no-update-notifier", "--loglevel=error", "--fetch-retries=0"]
    deadline = time.monotonic() + FETCH_LIMIT_S
    with (
        (work / "errors").open("w") as errors,
        subprocess.Popen(
            [npm, "pack", PACKAGE, f"--cache={work / 'npm'}", *quiet],
            cwd=work,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=errors,
        ) as process,
    ):
        try:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, process.pid, 19)  # An emulation may be measuring.
            while process.poll() is None:
                if cancelled.wait(0.1) or time.monotonic() > deadline:
                    raise RunError(f"npm did not fetch {PACKAGE} in time. Try again, or {_BY_HAND}")
        finally:
            process.kill()
    archive = work / f"cesium-{VERSION}.tgz"
    if process.returncode or not archive.exists():
        cause = (work / "errors").read_text(errors="replace").strip().partition("\n")[0][:200]
        raise RunError(f"npm could not fetch {PACKAGE} ({cause}). Check the network, or {_BY_HAND}")
    return archive


class Fetcher:
    """Fetches in the background, once, when a page first asks for the globe."""

    def __init__(self) -> None:
        self._cancelled, self._lock = threading.Event(), threading.Lock()
        self._thread: threading.Thread | None = None
        self._failure: str | None = None

    def state(self) -> dict[str, str]:
        with self._lock:
            if is_cached():
                return {"state": "ready"}
            if self._thread is None:
                self._thread = threading.Thread(target=self._fetch, name="cesium", daemon=True)
                self._thread.start()
            if self._thread.is_alive():
                return {"state": "fetching"}
            return {"state": "missing", "reason": self._failure or f"{folder()} has been removed"}

    def close(self) -> None:
        self._cancelled.set()
        if self._thread is not None:
            self._thread.join(10)

    def _fetch(self) -> None:
        try:
            install(cancelled=self._cancelled)
        except (InputError, RunError) as error:
            self._failure = str(error)
