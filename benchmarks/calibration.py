"""How long a calibration takes, how well runs agree, and whether ρ follows the capacity.

sudo .venv/bin/python -m benchmarks.calibration
"""

import json
import subprocess
import sys
import tempfile
import time

MOST_SECONDS, MOST_SPREAD = 180, 0.1


def calibrate(capacity_per_s):
    with tempfile.TemporaryDirectory() as out:
        command = ["calibrate", "--set", f"control.capacity_per_s={capacity_per_s}", "--out", out, "--json"]
        started = time.monotonic()
        done = subprocess.run([sys.executable, "-m", "leoctl", *command], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    found, seconds = json.loads(done.stdout), time.monotonic() - started
    shown = ("rho_ms", "r_squared", "exponent", "processing_ms", "forwarding_ms", "transmission_ms")
    print(
        f"capacity {capacity_per_s}/s, {seconds:.0f} s, dilation {found['conditions']['time_dilation']}:",
        *(f"{key} {found[key]:.4f}," for key in shown),
        f"top rate {found['top_rate_per_s']:.0f}/s, {found['pings_lost']} of {found['pings_sent']} lost",
        *found["warnings"],
        flush=True,
    )
    return found["rho_ms"], seconds


def main():
    rhos_ms, seconds = zip(*(calibrate(4000) for _ in range(3)), strict=True)
    spread = max(rhos_ms) / min(rhos_ms) - 1
    ratio = calibrate(2000)[0] / (sum(rhos_ms) / 3)
    print(f"slowest run {max(seconds):.0f} s (target {MOST_SECONDS})")
    print(f"spread of three runs {spread:.1%} (target {MOST_SPREAD:.0%})")
    print(f"half the capacity multiplies ρ by {ratio:.2f} (target 1.8 to 2.2)")
    sys.exit(max(seconds) > MOST_SECONDS or spread > MOST_SPREAD or not 1.8 <= ratio <= 2.2)


if __name__ == "__main__":
    main()
