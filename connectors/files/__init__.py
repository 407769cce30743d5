"""Reading users' tables and maps as they are. Large libraries load only for the files that need them."""

from episcan.connectors.files.census import read_census
from episcan.connectors.files.counts_file import read_rows
from episcan.connectors.files.dataset import Dataset, Files
from episcan.connectors.files.dialect import Dialect
from episcan.connectors.files.maps import read_map
from episcan.connectors.files.reader import read_table
from episcan.connectors.files.rows import Rows
from episcan.connectors.files.text import read_text

__all__ = ["Dataset", "Dialect", "Files", "Rows", "read_census", "read_map", "read_rows", "read_table", "read_text"]
