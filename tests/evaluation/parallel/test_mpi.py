"""mpi4py's executor, started by `mpiexec` as the manual says, on this machine."""

import os
import shutil
import subprocess
import sys
import textwrap

import pytest

from tests.evaluation.support import ROOT

SCRIPT = """
    import pyomo_fle
    from mpi4py.futures import MPIPoolExecutor

    def simulate(x):
        from mpi4py import MPI

        with open(f"rank{MPI.COMM_WORLD.rank}", "a") as file:
            print(x.tolist(), file=file)
        return (x[0] - 1) ** 2 + 10 * (x[1] - 2) ** 2

    if __name__ == "__main__":
        with MPIPoolExecutor() as executor:
            for asynchronous in (False, True):
                result = pyomo_fle.minimize(
                    simulate, [0, 0], executor=executor, asynchronous=asynchronous
                )
                print(result.termination, result.x.round(3).tolist(), result.nfev, sep=";")
"""


@pytest.mark.slow
def test_points_run_on_the_other_ranks(tmp_path):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=os.path.dirname(sys.executable)) or "mpiexec"
    (tmp_path / "script.py").write_text(textwrap.dedent(SCRIPT))
    done = subprocess.run(
        [mpiexec, "-n", "3", sys.executable, "-m", "mpi4py.futures", "script.py"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    ends = [line.split(";") for line in done.stdout.splitlines()]
    assert [end[:2] for end in ends] == [["optimal", "[1.0, 2.0]"]] * 2
    calls = {path.name: path.read_text().count("\n") for path in tmp_path.glob("rank*")}
    assert sorted(calls) == ["rank1", "rank2"]
    assert sum(calls.values()) == sum(int(end[2]) for end in ends)
