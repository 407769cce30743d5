"""A survey's faults, their notices and the outbox, in one transaction under a lease."""

import logging
import time
from collections.abc import Collection

import sqlalchemy as sa

from episcan.config.schema import Config
from episcan.connectors.messages.notices import Notice
from episcan.connectors.store import faults, leases, outbox
from episcan.connectors.store.database import Database
from episcan.connectors.store.leases import Lease
from episcan.daemon.notices.compose import notices
from episcan.daemon.notices.follow import Followed, Step, follow
from episcan.daemon.notices.survey import Survey
from episcan.daemon.runtime.setup import StreamSetup

log = logging.getLogger(__name__)


def commit(database: Database, config: Config, stream: StreamSetup, lease: Lease, survey: Survey) -> list[Notice]:
    """Store what the survey changes, and give the notices that it raised."""

    def steps(connection: sa.Connection) -> list[Step]:
        known = [
            Followed.from_json(each) for each in faults.read_documents(connection, stream.name, survey.counts.first)
        ]
        return list(follow(known, survey, stream.name, stream.settings.quiet_after))

    with database.reading() as connection:
        if not steps(connection):  # as after most reports, which then need not wait for this writer
            return []
    now, raised = time.time(), []
    with database.writing() as connection:
        # 1. Check the lease, and keep it until the end. 2. Decide from what is stored now.
        leases.hold(connection, lease)
        for step in steps(connection):
            # 3. Store each fault. 4. Keep its notices, and add them to the outbox of each recipient. 5. Commit.
            fault, status = step.followed, "open" if step.followed.open else "ended"
            faults.write_fault(connection, fault.id, stream.name, fault.kind, status, fault.last, fault.to_json())
            for notice in notices(step, stream, now, config.http.public_url):
                raise_notice(connection, config, notice, now)
                raised.append(notice)
    for notice in raised:
        log.info("notice raised", extra={"stream": stream.name, "notice": notice.id, "event": notice.event})
    return raised


def raise_notice(
    connection: sa.Connection, config: Config, notice: Notice, now: float, other_streams: Collection[str] = ()
) -> None:
    """Keep a notice of a stored fault, and add it to the outbox of each recipient of its stream, or of those others."""
    faults.add_notice(connection, notice)
    topic = [outbox.NOTICES_TOPIC] if config.kafka and config.kafka.notices_topic else []
    streams = {notice.stream, *other_streams}
    for recipient in topic + [name for name in config.notifiers if streams & config.noticed_by(name)]:
        outbox.enqueue(connection, recipient, [(outbox.NOTICE + notice.fault, notice.to_json())], now)
