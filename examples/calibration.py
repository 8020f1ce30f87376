"""Measures the queuing parameter ρ on the real controller, and plans with it. Run it with sudo."""

import leoctl

# Few and small bursts make it quick. The defaults give a narrower interval.
found = leoctl.calibrate(reference=True, sizes=[4, 6, 8], repeats=2, out="runs/rho", force=True)
low_ms, high_ms = found.rho_ci_ms
print(f"Measured ρ: {found.rho_ms:.3f} ms, with a 95 % interval from {low_ms:.3f} to {high_ms:.3f}")

run = leoctl.plan("teaching", slots=10, calibration="runs/rho")
print(f"Predicted response with it: {run.slot_columns()['predicted_response_ms'].mean():.1f} ms")
