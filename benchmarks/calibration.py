"""How long a calibration takes, how well runs agree, and whether ρ follows the controller's work.

sudo .venv/bin/python -m benchmarks.calibration
"""

import sys
import tempfile
import time
from pathlib import Path

import leoctl
from tests.support.apps import working

MAX_SECONDS, MAX_SPREAD = 180, 0.15
RHO_PER_MS, TOLERANCE = 0.46, 0.2  # A burst's mean wait, (m·(m − 1) − 1)/2 services, fitted by m².


def calibrate(label, **options):
    with tempfile.TemporaryDirectory() as out:
        started = time.monotonic()
        found, seconds = leoctl.calibrate(out=out, **options), time.monotonic() - started
    print(
        f"{label}: ρ {found.rho_ms:.4f} ms, R² {found.r_squared:.3f}, power {found.exponent:.2f}, capacity "
        f"{found.capacity_per_s:.0f}/s, top rate {found.top_rate_per_s:.0f}/s, transmission "
        f"{found.transmission_ms:.2f} ms, dilation {found.conditions['time_dilation']}, {seconds:.0f} s, "
        f"{found.pings_lost} of {found.pings_sent} lost",
        flush=True,
    )
    return found.rho_ms, seconds


def main():
    rhos_ms, seconds = zip(*(calibrate("our routing") for _ in range(3)), strict=True)
    with tempfile.TemporaryDirectory() as folder:
        rise_ms = calibrate("with 1 ms more", apps=working(Path(folder), 1))[0] - sum(rhos_ms) / 3
    calibrate("our routing on os-ken", overrides={"emulation.framework": "os-ken"})
    calibrate("simple_switch_13", apps="ryu.app.simple_switch_13", overrides={"control.routing": False})
    spread = max(rhos_ms) / min(rhos_ms) - 1
    print(f"slowest default run {max(seconds):.0f} s (target {MAX_SECONDS})")
    print(f"spread of three runs {spread:.1%} (target {MAX_SPREAD:.0%})")
    print(f"1 ms of work raises ρ by {rise_ms:.3f} ms (target {RHO_PER_MS} ± {TOLERANCE:.0%})")
    sys.exit(max(seconds) > MAX_SECONDS or spread > MAX_SPREAD or abs(rise_ms / RHO_PER_MS - 1) > TOLERANCE)


if __name__ == "__main__":
    main()
