import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_a_checkout_on_windows_keeps_unix_line_ends(tmp_path):
    def git(*arguments):
        windows = ["-c", "core.autocrlf=true", "-c", "core.eol=crlf", "-c", "core.safecrlf=false"]
        subprocess.run(["git", *windows, *arguments], cwd=source, check=True, capture_output=True)

    source, copy = tmp_path / "source", tmp_path / "copy"
    shutil.copytree(ROOT / "scripts", source / "scripts")
    for name in (".gitattributes", "Vagrantfile", "requirements.txt"):
        shutil.copy(ROOT / name, source)
    git("init")
    git("add", ".")
    git("checkout-index", "--all", f"--prefix={copy}/")
    files = [path for path in copy.rglob("*") if path.is_file()]
    assert copy / "scripts/vm/provision" in files
    assert [path for path in files if b"\r" in path.read_bytes()] == []
