"""All that a program written against a release can use is still there. See `record.py` for how a release is added."""

import doctest
import sys
from pathlib import Path

import pytest

from tests.promises import surface
from tests.promises.records import RELEASES, assert_kept, read
from tests.servers import EPISCAN

each_release = pytest.mark.parametrize("release", RELEASES)


@each_release
def test_documented_python_names_keep_their_places_arguments_and_members(release, tmp_path):
    then = read(release, "python.json")
    assert_kept(then, surface.probed(sys.executable, tmp_path, "python", *then))


@each_release
def test_the_manuals_programs_still_run(release):
    names, runner = {}, doctest.DocTestRunner()
    for number, text in read(release, "examples.json")["examples"].items():
        if ">>>" in text:
            runner.run(test := doctest.DocTestParser().get_doctest(text, names, number, None, 0), clear_globs=False)
            names = test.globs
        else:
            exec(text, {})
    assert runner.tries
    assert runner.failures == 0


@each_release
@pytest.mark.parametrize("part", ["commands", "settings", "outputs"])
def test_the_command_keeps_its(part, release, tmp_path):
    assert_kept(read(release, f"{part}.json"), surface.probed(sys.executable, tmp_path, part))


@each_release
def test_environment_variables_keep_their_effect(release, tmp_path):
    checkout = Path(__file__).parents[2]
    assert_kept(read(release, "environment.json"), surface.environment(EPISCAN, checkout, tmp_path))


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    return surface.served(EPISCAN, tmp_path_factory.mktemp("served"))


@each_release
@pytest.mark.parametrize("part", ["routes", "parameters", "messages", "metrics"])
def test_the_service_keeps_its(part, release, served):
    then = read(release, f"{part}.json")
    if sys.platform != "linux":  # the process's own figures come from /proc
        then = {name: facts for name, facts in then.items() if not name.startswith("episcan_process_")}
    assert_kept(then, served[part])
