"""What a table of counts means, where adding up its rows would be wrong. `files.counts_file` runs these in order."""
