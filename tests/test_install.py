"""The demo, from the package as a user installs it outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.checkout import ROOT


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the files that this checkout has, or would add."""
    folder = tmp_path_factory.mktemp("repository")
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    run("git", "init", "--quiet", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "commit",
        "--quiet",
        "-m",
        "test",
        cwd=folder,
    )
    return folder


def install(folder, requirement):
    """A new environment that borrows this one's libraries. A path entry runs no hook, so not its editable episcan."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    [packages] = folder.glob("lib/*/site-packages")
    pip = (sys.executable, "-m", "pip", "--python", folder / "bin" / "python")
    run(*pip, "install", "--no-deps", "--no-compile", "--quiet", requirement)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return packages / "episcan"


def contents(package):
    return {str(path.relative_to(package)): path.read_bytes() for path in package.rglob("*") if path.is_file()}


def test_a_wheel_and_a_git_url_install_every_file_and_the_demo_reaches_its_alert(repository, tmp_path):
    from_git = install(tmp_path / "git", f"git+{repository.as_uri()}")
    tracked = run("git", "ls-files", "engine", "config", "connectors", "daemon", cwd=repository).splitlines()
    assert contents(from_git) == {name: (repository / name).read_bytes() for name in tracked}

    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--quiet", "--wheel-dir", tmp_path, repository)
    from_wheel = install(tmp_path / "wheel", next(tmp_path.glob("*.whl")))
    assert contents(from_wheel) == contents(from_git)

    output = run(tmp_path / "wheel" / "bin" / "episcan", "demo", "--exit", "--listen", "127.0.0.1:0", cwd=tmp_path)
    assert "Broker: 127.0.0.1" in output
    assert "Compiling" in output
    assert output.index("Nothing unusual") < output.index("ALERT (opened): Possible fever outbreak")
    assert list(Path(from_wheel).rglob("*.nbi")), "the compiled code is kept on disk"


def test_without_its_extra_the_demo_says_so_and_runs_over_http(tmp_path):
    without = "import sys; sys.modules['noida_db'] = None; from episcan.daemon.cli import main; main()"
    env = os.environ | {"TMPDIR": str(tmp_path)}
    output = run(sys.executable, "-c", without, "demo", "--exit", "--listen", "127.0.0.1:0", env=env, cwd=tmp_path)
    assert "The demo extra is not installed" in output
    assert "Likely onset" in output
    assert "Compiling" not in output.partition("Nothing unusual")[2]
    assert not list(tmp_path.iterdir())
