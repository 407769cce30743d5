"""Reading scenario files."""

import pytest

from episcan.connectors.geography.scenarios import apply_scenario
from episcan.engine import InputError, Map

LINE = Map(["01", "02", "03"], [[0, 0], [1, 0], [2, 0]], adjacency=[(0, 1), (1, 2)])
TWO = '[scenarios.river]\nreinforce = ["01"]\n[scenarios.ridge]\ncut = [["02", "01"]]\n'


def applied(tmp_path, text, name=None):
    (tmp_path / "s.toml").write_text(text)
    return apply_scenario(LINE, tmp_path / "s.toml", name).adjacency.tolist()


def test_a_scenario_is_chosen_by_name_or_as_the_only_one(tmp_path):
    assert applied(tmp_path, TWO, "river") == [[0, 1], [0, 2], [1, 2]]
    assert applied(tmp_path, TWO, "ridge") == [[1, 2]]
    assert applied(tmp_path, '[scenarios.alone]\nbarrier = ["02"]') == []


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (TWO, None, 'has scenarios "river", "ridge"; choose one'),
        (TWO, "rivr", 'did you mean "river"'),
        ("", None, "there is no scenario"),
        ("[scenarios.a]\nclique = [north]", None, "put text in quotes"),
        ("[scenarios.a", None, "not valid TOML"),
        ('[river]\nreinforce = ["01"]', None, "put each scenario under"),
        ('[scenarios]\nreinforce = ["01"]', None, "must be a table"),
        ("[scenarios.a]", None, "changes nothing"),
        ('[scenarios.unmodified]\nclique = ["01"]', None, "choose another"),
        ('[scenarios.a]\nreinforced = ["01"]', None, 'did you mean "reinforce"'),
        ("[scenarios.a]\nreinforce = [1]", None, "area codes in quotes"),
        ('[scenarios.a]\nreinforce = ["1"]', None, 'area "1" is not on the map'),
        ('[scenarios.a]\ncut = ["01", "02"]', None, "must list pairs"),
        ('[scenarios.a]\ncut = [["01", "03"]]', None, "they are not neighbours"),
        ('[scenarios.a]\nclique = ["01"]\nclique_order = 9', None, "from 1 to 3"),
    ],
)
def test_a_mistake_names_the_file_and_the_cause(tmp_path, text, name, message):
    with pytest.raises(InputError, match=rf"s\.toml.*{message}"):
        applied(tmp_path, text, name)
