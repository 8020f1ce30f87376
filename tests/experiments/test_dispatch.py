"""Who gets which part, on a stand-in for Dask whose machines answer from the model."""

import pickle
import zlib
from concurrent.futures import Future
from contextlib import nullcontext
from types import SimpleNamespace

import distributed
import pytest

import leoctl
from leoctl.experiments.cluster import dispatch, worker
from leoctl.experiments.cluster.orders import Check
from tests.experiments.test_parts import played, variant

HOST = {"framework": "ryu", "links": "relay", "open_vswitch": "3.1", "processor": "x"}


class Machines:
    """A worker's address ends in its machine and a letter. An order takes two looks at the cluster."""

    def __init__(self, folder, names, fails=lambda name, part: False):
        self.folder, self.names, self.fails = folder, list(names), fails
        self.under_way, self.given, self.most_at_once, self.looks = [], [], 0, 0
        self.meanwhile = lambda: None

    def scheduler_info(self):
        return {"address": "tls://scheduler"}

    def subscribe_topic(self, topic, handler):
        pass

    def run(self, function, workers, on_error):
        older = {"python": "3.9.1"} if workers[0][-2] == "7" else {}
        return {address: worker.identify() | {"machine": address[-2]} | older for address in workers}

    def nthreads(self):
        self.looks += 1
        assert self.looks < 200
        self.meanwhile()
        for due, name, order, future in self.under_way:
            if due == self.looks and name in self.names:
                future.set_result(self._answer(name, order))
        return {f"tls://{name}": 4 for name in self.names}

    def get_executor(self, workers, pure):
        name = workers[0][-2:]

        def submit(function, content, *progress):
            busy = [other[0] for _, other, _, future in self.under_way if not future.done()]
            assert name[0] not in busy
            self.most_at_once = max(self.most_at_once, len(busy) + 1)
            order = pickle.loads(zlib.decompress(content))
            assert isinstance(order, Check) or (name, None) in self.given
            self.given.append((name, None if isinstance(order, Check) else order.part))
            self.under_way.append((self.looks + 2, name, order, Future()))
            return self.under_way[-1][-1]

        return SimpleNamespace(submit=submit)

    def _answer(self, name, order):
        if isinstance(order, Check):
            return None, [HOST | {"links": "netem"} if name[0] == "9" else HOST]
        if self.fails(name, order.part):
            return "it broke", None
        return None, played(order.part, self.folder / "part")


@pytest.fixture
def outcomes(tmp_path, monkeypatch):
    def run(machines):
        monkeypatch.setattr(dispatch, "WATCH_EVERY_S", 0)
        monkeypatch.setattr(distributed, "Client", lambda *arguments, **options: nullcontext(machines))
        jobs = {tmp_path / solver: variant(solver).jobs[0] for solver in ("softleo", "mdpc")}
        ended = dict(
            dispatch.on_cluster(leoctl.Scheduler("tls://scheduler"), 2, lambda job: job.solver, jobs)
        )
        for path in (path for path, failure in ended.items() if failure is None):
            assert [record.slot for record in leoctl.open_run(path).slots()] == list(range(10))
        return {path.name: failure for path, failure in ended.items()}

    return run


def test_machines_work_side_by_side_and_their_workers_take_turns(tmp_path, outcomes, caplog):
    machines = Machines(tmp_path, ["1a", "1b", "2a"])
    machines.meanwhile = lambda: machines.looks == 4 and machines.names.append("9a")
    assert outcomes(machines) == {"softleo": None, "mdpc": None}
    parts = [(name[0], part) for name, part in machines.given if part]
    assert (len(parts), {machine for machine, _ in parts}, machines.most_at_once) == (10, set("129"), 3)
    assert caplog.text.count("is unlike") == caplog.text.count("netem against relay") == 1


def test_a_worker_with_another_python_is_left_out(tmp_path, outcomes, caplog):
    machines = Machines(tmp_path, ["1a", "7a"])
    assert outcomes(machines) == {"softleo": None, "mdpc": None}
    assert {name for name, _ in machines.given} == {
        "1a"
    } and "it has Python 3.9.1, and this is" in caplog.text


def test_a_machine_that_fails_every_part_spoils_no_run(tmp_path, outcomes):
    assert outcomes(Machines(tmp_path, ["1a", "2a"], lambda name, part: name == "1a")) == {
        "softleo": None,
        "mdpc": None,
    }


def test_a_part_that_fails_three_times_fails_its_run_alone_and_the_rest_of_it_is_kept(tmp_path, outcomes):
    def cursed(name, part):
        return part.job.solver == "softleo" and 2 in part.slots

    machines = Machines(tmp_path, ["1a"], cursed)
    ended = outcomes(machines)
    assert ended["mdpc"] is None and ended["softleo"].startswith("slots 2 to 3 on ")
    assert [part.slots[0] for _, part in machines.given[1:5]] == [0, 2, 2, 2]
    mended = Machines(tmp_path, ["1a"])
    assert outcomes(mended)["softleo"] is None
    assert [part.slots[0] for _, part in mended.given[1:5]] == [2, 4, 6, 8]


def test_the_last_worker_may_go_and_another_come(tmp_path, outcomes, caplog):
    machines = Machines(tmp_path, ["1a"])
    script = {6: machines.names.clear, 12: lambda: machines.names.append("2a")}
    machines.meanwhile = lambda: script.get(machines.looks, int)()
    assert outcomes(machines) == {"softleo": None, "mdpc": None}
    assert sum(part is not None for _, part in machines.given) == 11
    assert caplog.text.count("waiting for one") == caplog.text.count("its worker died") == 1
