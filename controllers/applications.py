"""Users' own Ryu or os-ken applications: found, started, and given their controller's Packet-Ins.

Run as a program, it tries some: `python -m controllers._applications FRAMEWORK APP...`.
"""

import functools
import importlib.util
import inspect
import json
import os
import sys
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from resource import RUSAGE_THREAD, getrusage
from types import ModuleType
from typing import Any

from controllers import framework as frameworks
from controllers import reference_job
from controllers.framework import Framework
from controllers.reference import MIN_BLOCKED_S


class ApplicationError(Exception):
    pass


def find(framework: Framework, names: Sequence[str]) -> list[Any]:
    """The application class of each module or .py file."""
    classes = []
    for name in names:
        try:
            module = _import(name)
        except (Exception, SystemExit) as error:
            raise ApplicationError(f"{name}: cannot import it: {_explain(error)}") from None
        defined: list[Any] = [
            found
            for _, found in inspect.getmembers(module, inspect.isclass)
            if issubclass(found, framework.application) and found.__module__ == module.__name__
        ]
        if not defined:
            raise ApplicationError(f"{name}: it defines no subclass of RyuApp or OSKenApp")
        if framework.version not in (defined[0].OFP_VERSIONS or [framework.version]):
            raise ApplicationError(f"{name}: its OFP_VERSIONS lacks OpenFlow 1.3, which the switches speak")
        classes.append(defined[0])  # The one that the framework's own manager takes.
    return list(dict.fromkeys(classes))


class Applications:
    def __init__(self, framework: Framework, classes: Sequence[Any]) -> None:
        self.errors, self.last_error = 0, ""
        self._framework = framework
        self._manager = manager = framework.part("base.app_manager").AppManager.get_instance()
        framework.part("ofproto.ofproto_protocol").set_app_supported_versions([framework.version])
        manager.load_apps([framework.part("controller.ofp_handler").__name__])
        manager.load_apps([found.__module__ for found in classes])
        contexts = manager.create_contexts()
        for found in manager.applications_cls.values():
            manager.instantiate(found, **contexts)
        self._locks = {app: framework.part("lib.hub").Semaphore() for app in self._guests()}
        for app in self._locks:
            for handlers in app.event_handlers.values():
                handlers[:] = [self._guarded(app, handler) for handler in handlers]

    def run(self, address: str, port: int) -> None:
        """Does not return."""
        settings, hub = self._framework.part("cfg").CONF, self._framework.part("lib.hub")
        settings.set_override("ofp_listen_host", address)
        settings.set_override("ofp_tcp_listen_port", port)
        started = [app.start() for app in self._manager.applications.values()]
        threads = [thread for thread in started if thread is not None]
        if (web := sys.modules.get("ryu.app.wsgi")) is not None:
            settings.set_default("wsapi_host", "127.0.0.1")
            if server := web.start_service(self._manager):
                threads.append(hub.spawn(server))
        hub.joinall(threads)

    def warm_up(self) -> None:
        """The packet library's first look-up walks all its classes, for 8 ms. No request should pay that."""
        ethernet, packet = (self._framework.part(f"lib.packet.{name}") for name in ("ethernet", "packet"))
        packet.Packet(reference_job.FRAME).get_protocol(ethernet.ethernet)

    def packet_in(self, message: Any) -> float:
        """Returns how long the handlers were blocked, as in a sleep or a query, which no CPU clock shows."""
        event = self._framework.events.ofp_msg_to_ev(message)
        began_s, pauses = time.monotonic() - time.thread_time(), getrusage(RUSAGE_THREAD).ru_nvcsw
        for app in self._locks:
            for handler in app.get_handlers(event, self._framework.handler.MAIN_DISPATCHER):
                handler(event)
        idle_s = time.monotonic() - time.thread_time() - began_s
        return idle_s if idle_s > MIN_BLOCKED_S and getrusage(RUSAGE_THREAD).ru_nvcsw > pauses else 0.0

    def export_state(self) -> dict[str, Any]:
        def export(app: Any) -> Any:
            return json.loads(json.dumps(app.export_state()))

        carrying = [app for app in self._locks if hasattr(app, "export_state")]
        states = {app.name: self._guarded(app, export)(app) for app in carrying}
        return {name: state for name, state in states.items() if state is not None}

    def import_state(self, states: Mapping[str, Any]) -> None:
        for app in self._locks:
            if app.name in states and hasattr(app, "import_state"):
                self._guarded(app, app.import_state)(states[app.name])

    def _guests(self) -> list[Any]:
        return [app for app in self._manager.applications.values() if app is not self._framework.dispatcher()]

    def _guarded(self, app: Any, handler: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """An application's handlers run one at a time, as in the framework's own event loop."""

        @functools.wraps(handler)
        def guarded(event: Any) -> Any:
            try:
                with self._locks[app]:
                    return handler(event)
            except (Exception, SystemExit) as error:
                self.errors, self.last_error = self.errors + 1, f"{app.name}: {_explain(error)}"
                return None

        return guarded


def _import(name: str) -> ModuleType:
    if not name.endswith(".py"):
        return importlib.import_module(name)
    path = Path(name)
    sys.path.append(str(path.parent))  # For the modules beside it.
    # Under a name of ours, since the file may be called app.py or queue.py.
    spec = importlib.util.spec_from_file_location(f"_application_{len(sys.modules)}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.dont_write_bytecode = True  # Root's files have no place in the user's folder.
    spec.loader.exec_module(module)
    return module


def _explain(error: BaseException) -> str:
    """With the innermost line of the user's own, or else the innermost of all."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).parent != Path(__file__).parent and "importlib" not in frame.filename
    ]
    frames = [
        frame for frame in frames if not frame.filename.startswith((sys.prefix, sys.base_prefix))
    ] or frames
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error!s:.300}{place}"


def _try(name: str, apps: Sequence[str]) -> None:
    framework, refusal = frameworks.load(name), ""
    try:
        Applications(framework, find(framework, apps))
    except ApplicationError as error:
        refusal = str(error)
    except (Exception, SystemExit) as error:
        refusal = f"{', '.join(apps)}: cannot start: {_explain(error)}"
    print(" ".join(refusal.split()), file=sys.stderr, flush=True)
    os._exit(bool(refusal))  # Without waiting for the threads that an application has started.


if __name__ == "__main__":
    _try(sys.argv[1], sys.argv[2:])
