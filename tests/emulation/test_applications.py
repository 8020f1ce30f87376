"""Users' own applications in the controllers."""

import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from tests.support.commands import json_lines, sets
from tests.support.daemon import SMALL, emulation, eventually, totals

pytestmark = pytest.mark.emulation
EXAMPLE = Path(__file__).parents[2] / "examples" / "count_senders.py"
# Written for os-ken, where the example is written for Ryu.
WITNESS = """
import json, os, time
from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls

def note(**entry):
    with open(__file__ + ".jsonl", "a") as file:
        file.write(json.dumps(entry | {"pid": os.getpid()}) + "\\n")

class Witness(OSKenApp):
    seen = 0

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in(self, event):
        self.seen += 1
        data, until = event.msg.data, time.thread_time() + 0.001
        if data[-1] == 1:  # The flow's first Packet-In.
            note(request=int.from_bytes(data[46:50]))
        while time.thread_time() < until:
            pass
        if self.seen == 5:
            note(raised=True)
            raise KeyError("the fifth")

    def export_state(self):
        return {"seen": self.seen, "pid": os.getpid()}

    def import_state(self, state):
        note(imported=state)
"""
FETCH = "import urllib.request as u; print(u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:8080/stats/%s').read().decode())"


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_applications_get_each_request_once_and_their_work_is_the_service_time(tmp_path, framework):
    def rest(controller, route):
        return json.loads(run.leoctl("exec", f"s{controller}", sys.executable, "-c", FETCH % route).stdout)

    (tmp_path / "witness.py").write_text(WITNESS)
    apps = [tmp_path / "witness.py", EXAMPLE, *(["ryu.app.ofctl_rest"] if framework == "ryu" else [])]
    settings = sets(
        emulation={"framework": framework, "service": "cpu", "load_scale": 0.25, "cpu_slowdown": 2},
        traffic={"eta": 0.001},
    )
    with emulation(tmp_path / "run") as run:
        run.start(*SMALL, *settings, *(word for app in apps for word in ("--app", app)))
        for assignment in ([0] * 6 + [6] * 6, [0] * 3 + [9] * 9):
            run.act("replace", assignment=assignment)
            if framework == "ryu":
                dpids = [1 + switch for switch, master in enumerate(assignment) if master == assignment[-1]]
                eventually(lambda at=assignment[-1], dpids=dpids: sorted(rest(at, "switches")) == dpids)
                assert any(flow["priority"] == 0 for flow in rest(assignment[-1], "flow/12")["12"])
        run.stop()
        counts, (slot,), printed = totals(run.slots()), run.slots(), run.printed()
    notes = json_lines(tmp_path / "witness.py.jsonl")
    assert (counts["lost"], counts["duplicated"]) == (0, 0)
    assert Counter(note["request"] for note in notes if "request" in note) == Counter(range(counts["sent"]))
    assert any(note["imported"]["pid"] != note["pid"] for note in notes if "imported" in note)
    assert slot["measured"]["app_errors"] == sum("raised" in note for note in notes) > 0
    assert "Witness: KeyError: 'the fifth' (witness.py, line 24)" in printed
    service_ms = np.genfromtxt(run.out / "requests.csv", delimiter=",", names=True)["service_ms"]
    assert service_ms.min() >= 1 * 2 / 0.25  # The witness's work, slowed down and thinned.
    assert np.median(service_ms) < 3 * 2 / 0.25  # All else together is less work than twice that.


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("import ryu\nimport no_such_module", "No module named 'no_such_module' (app.py, line 2)"),
        ("def broken(:", "cannot import it: SyntaxError"),
        ("x = 1", "defines no subclass of RyuApp or OSKenApp"),
        (
            "from ryu.base.app_manager import RyuApp\nclass A(RyuApp):\n def __init__(self): 1 / 0",
            "cannot start: ZeroDivisionError: division by zero (app.py, line 3)",
        ),
    ],
)
def test_an_application_that_cannot_start_is_refused_before_anything_is_made(tmp_path, source, said):
    (tmp_path / "app.py").write_text(source)
    with emulation(tmp_path / "run") as run:
        flags = ["--app", tmp_path / "app.py", "--set", "emulation.framework=ryu", "--out", run.out]
        assert said in run.leoctl("emulate", *SMALL, *flags, expect=2).stderr
        assert not any(run.runtime.iterdir())
    assert [path.name for path in tmp_path.iterdir()] == ["app.py"]
