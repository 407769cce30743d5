"""The compiled loops. Importing one starts numba, so the plain modules above import them on first use.

They import no other folder, so a change to anything that they were compiled from discards their cached code.
"""
