import os
import subprocess
import sys
import zipfile

from tests.project import TOP, Project, dataset_entry


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=TOP, check=True, capture_output=True)
    site = tmp_path / "site packages"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert sorted(path.name.partition("-")[0] for path in site.iterdir()) == ["survpipe", "survpipe"]

    # The wheel holds every kernel, so nothing may need the compiler.
    (site / "numba.py").write_text("raise ImportError('A run must not wait for numba.')")
    project = Project(tmp_path / "my study's files", datasets={"aml": dataset_entry("aml")})
    project.run("--results", "out: #1", env=os.environ | {"PYTHONPATH": str(site)})
    assert (project.folder / "out: #1" / "index.html").exists()
    assert not any("must not wait" in log.read_text() for log in project.folder.rglob("*.log"))
    assert str(site / "survpipe" / "_dag") in (project.folder / "out: #1/logs/snakemake.log").read_text()
