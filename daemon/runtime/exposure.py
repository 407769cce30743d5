"""Whether the settings leave the service open to others by accident."""

from episcan.config.connections import Http


def open_door(settings: Http) -> str | None:
    """The warning for a proxy in front of a service that has no tokens. It has no capital and no full stop."""
    if not settings.public_url or settings.write_token or settings.allow_anonymous:
        return None
    return (
        "http.public_url is set and there are no tokens, so anyone who reaches that address can read all data, "
        "write counts and silence signals; set http.read_token and http.write_token, or http.allow_anonymous = true "
        "if that is meant"
    )
