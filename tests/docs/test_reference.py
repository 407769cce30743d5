"""The generated reference is current, and leaves nothing out."""

from docs import generate
from episcan.config.section import Section


def sections(kind=Section):
    for each in kind.__subclasses__():
        if each.__module__.startswith("episcan."):
            yield each
            yield from sections(each)


def test_the_committed_page_is_current():
    assert generate.PAGE.read_text(encoding="utf-8") == generate.page(), "run `make docs`"


def test_every_key_flag_and_command_has_a_description():
    keys, commands = generate.contents()
    groups = keys | {words: command.flags for words, command in commands.items()}
    bare = [(title, each.name) for title, entries in groups.items() for each in entries if not each.meaning.strip()]
    assert bare == []
    assert [words for words, command in commands.items() if not command.summary] == []


def test_every_key_that_the_settings_accept_is_listed():
    keys, _ = generate.contents()
    listed = {each.name for entries in keys.values() for each in entries}
    accepted = {key for section in sections() if section is not generate.Config for key in section.known_keys()}
    assert listed == accepted
