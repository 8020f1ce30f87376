import os
import subprocess
from pathlib import Path

COMMON = Path(__file__).parents[2] / "scripts/vm/common"
OPEN = '. "$0"; open_cache; flock --unlock "$lock"; echo "$work"; read -r'


def test_a_killed_runs_folder_goes_with_the_next_run_and_no_other_does(tmp_path):
    def start():
        environment = os.environ | {"LEOCTL_VM_CACHE": str(tmp_path / "cache")}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        script = subprocess.Popen(["bash", "-ec", OPEN, COMMON], cwd=tmp_path, env=environment, **pipes)
        return script, Path(script.stdout.readline().decode().strip())

    author = "-c", "user.name=test", "-c", "user.email=test@example.org"
    for command in ["init"], ["commit", "--allow-empty", "-m", "Begin"]:
        subprocess.run(["git", *author, *command], cwd=tmp_path, check=True, capture_output=True)
    (foreign := tmp_path / "cache/work.backup").mkdir(parents=True)
    (living, kept), (killed, left) = start(), start()
    killed.kill()
    killed.communicate()
    assert (left / "checkout.tar").exists()
    later, new = start()
    found = set(foreign.parent.glob("work.*"))
    for script in living, later:
        script.communicate(b"\n")
    assert found == {foreign, kept, new}
    assert set(foreign.parent.glob("work.*")) == {foreign}
