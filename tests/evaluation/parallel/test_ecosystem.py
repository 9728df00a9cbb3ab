"""Executors and files as other tools hand them over."""

import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from types import SimpleNamespace

import cloudpickle
import pytest
from pyomo.common.fileutils import import_file

from pyomo_fle.core.outcome import Status
from pyomo_fle.evaluation.parallel import processes, shipping
from tests.evaluation.support import ROOT, Counted, ask, bowl
from tests.plain import problem_of


def dask_client(**keywords):
    distributed = pytest.importorskip("distributed")
    return distributed.Client(
        n_workers=1,
        threads_per_worker=2,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **keywords,
    )


@pytest.mark.slow
@pytest.mark.parametrize("in_processes", [True, False])
def test_threads_of_a_dask_client_each_have_their_own_simulator(in_processes):
    class Simulator:
        def __call__(self, x):
            self.x = x[0]
            time.sleep(0.02)
            return self.x

    with dask_client(processes=in_processes) as client:
        for timeout in (None, 60):
            batch = [[step] for step in range(9)]
            problem = problem_of(Simulator(), [0])
            values, _ = ask(problem, batch, executor=client, evaluation_timeout=timeout)
            assert values == [list(range(9))]


def test_points_cancelled_in_a_queue_end_the_run_and_running_ones_are_kept():
    class Closing(ThreadPoolExecutor):
        def submit(self, *arguments):
            futures.append(super().submit(*arguments))
            if len(futures) == 4:
                assert running.wait(30)
                self.shutdown(wait=False, cancel_futures=True)
                threading.Timer(0.2, release.set).start()
            return futures[-1]

    def simulate(x):
        if x[0]:
            running.set()
            release.wait(30)
        return -x[0]

    futures, running, release = [], threading.Event(), threading.Event()
    batch, options = [[step] for step in range(9)], {"workers": 3, "time_limit": 30}
    _, outcome = ask(problem_of(simulate, [0]), batch, executor=Closing(1), **options)
    assert (outcome.status, outcome.exception, outcome.best.objective) == (Status.ERROR, None, -1)
    assert "cancelled" in outcome.message


def test_an_executor_that_is_shut_down_between_points_ends_the_run():
    executor = ThreadPoolExecutor(1)
    problem = problem_of(lambda x: executor.shutdown(wait=False) or 5.0, [0])
    _, outcome = ask(problem, [[0], [1]], executor=executor)
    assert (outcome.status, outcome.exception, outcome.best.objective) == (Status.ERROR, None, 5)
    assert "takes no more work" in outcome.message


def test_a_future_that_is_cancelled_at_once_ends_the_run():
    class Refusing(Executor):
        def submit(self, *arguments):
            future = Future()
            future.cancel()
            return future

    _, outcome = ask(problem_of(bowl, [0, 0]), [[0, 0]], executor=Refusing(), time_limit=30)
    assert outcome.status is Status.ERROR


def test_futures_of_another_kind_are_refused():
    executor = SimpleNamespace(submit=lambda *arguments: "ticket")
    _, outcome = ask(problem_of(bowl, [0, 0]), [[0, 0]], executor=executor)
    assert "'executor' must be" in str(outcome.exception)


def test_windows_refuses_more_workers_than_it_can_wait_for(monkeypatch):
    monkeypatch.setattr(processes, "sys", SimpleNamespace(platform="win32"))
    box = Counted()
    assert ask(problem_of(box, [0, 0]), workers=63)[1].exception is None
    _, outcome = ask(problem_of(box, [0, 0]), [[0, 0]], workers=64)
    assert "63 processes that Windows" in str(outcome.exception)
    assert not box.points


@pytest.mark.slow
def test_pyomo_solve_sends_the_model_file_and_its_neighbours_to_workers(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "physics.py").write_text("def square(x):\n    return x * x\n")
    (tmp_path / "models" / "plant.py").write_text(
        "import pyomo.environ as pyo\n"
        "import physics\n"
        "class Simulator:\n"
        "    def run(self, x):\n"
        "        return physics.square(x - 3)\n"
        "def simulate(x):\n"
        "    return Simulator().run(x)\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var(initialize=0)\n"
        "model.f = pyo.ExternalFunction(simulate)\n"
        "model.cost = pyo.Objective(expr=model.f(model.x))\n"
    )
    script = (
        f"import sys; sys.path.insert(0, {str(ROOT)!r}); import pyomo_fle; "
        "from pyomo.scripting.pyomo_main import main; main()"
    )
    arguments = ["solve", "--solver=fle", "--solver-options=workers=2", "models/plant.py"]
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert "Status: optimal" in done.stdout, done.stdout + done.stderr


def test_only_a_module_that_import_would_miss_travels_whole(tmp_path, monkeypatch):
    (tmp_path / "stray_plant.py").write_text("def simulate(x):\n    return 'its own code'\n")
    monkeypatch.setitem(sys.modules, "stray_plant", None)
    del sys.modules["stray_plant"]
    program = problem_of(import_file(tmp_path / "stray_plant.py").simulate, [0]).program
    registered = cloudpickle.list_registry_pickle_by_value()
    assert b"its own code" in shipping.pack(program)
    assert cloudpickle.list_registry_pickle_by_value() == registered
    monkeypatch.syspath_prepend(tmp_path)
    assert b"its own code" not in shipping.pack(program)
