"""Putting a stopped broker's folder back as it was."""

import shutil


def copy_over(source, target):
    """Nothing of the target stays: Apache Kafka would keep its newer segments."""
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(source, target)
