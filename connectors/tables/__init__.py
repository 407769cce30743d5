"""Any table, from a file's bytes to named columns of text. Large libraries load only for the files that need them."""
