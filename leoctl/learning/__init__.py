"""The placement problem as a Gymnasium environment. Importing this registers it."""

import shlex
import sys
from pathlib import Path

try:
    import gymnasium
except ModuleNotFoundError:
    _checkout = Path(__file__).parents[2]
    _place = _checkout if (_checkout / "setup.cfg").exists() else "."
    _command = shlex.join([sys.executable, "-m", "pip", "install", "-e", f"{_place}[learning]"])
    raise ModuleNotFoundError(
        f"leoctl.PlacementEnv needs the extra `learning`. In leoctl's checkout, run: {_command}",
        name="gymnasium",
    ) from None

gymnasium.register("leoctl/Placement-v0", entry_point="leoctl.learning.environment:PlacementEnv")
