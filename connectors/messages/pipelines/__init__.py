"""Messages as pipelines send them: rows with names of their own, in envelopes, as changes to a table, or in Avro.

`connect` and `avro` turn bytes into a `records.Record`, `changes` finds the row in it, a stream's `mapping` makes a
report of that, and `router` says which streams a message is for.
"""
