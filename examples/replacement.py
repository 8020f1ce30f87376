"""Drains a controller of a running network, and measures the result. Run it with sudo."""

import leoctl

with leoctl.Emulation("teaching", solver="mdpc", overrides={"emulation.window_seconds": 1}) as net:
    print(net.run("h0", ["ping", "-c", "1", net.address("h5")], check=True).stdout)
    drained = net.status().controllers[0]
    outcome = net.drain(drained)
    print(f"Drained satellite {drained}; the controllers are now on {outcome.controllers}")
    measured = net.step().measured
    print(f"Measured response: {measured.response_ms.mean:.1f} ms over {measured.answered} requests")
