"""The files of an analysis or a stream: counts and populations on a map, as users have them."""

from episcan.connectors.files.census import read_census
from episcan.connectors.files.counts_file import read_rows
from episcan.connectors.files.dataset import Dataset, Files
from episcan.connectors.files.rows import Rows
from episcan.connectors.geography.maps import read_map
from episcan.connectors.tables.dialect import Dialect
from episcan.connectors.tables.reader import read_table
from episcan.connectors.tables.text import read_text

__all__ = ["Dataset", "Dialect", "Files", "Rows", "read_census", "read_map", "read_rows", "read_table", "read_text"]
