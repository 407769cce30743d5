"""The messages that come in, which are reports, and those that go out, which are alerts."""
