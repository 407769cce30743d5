"""From stored counts to results, in the service and in a replay."""
