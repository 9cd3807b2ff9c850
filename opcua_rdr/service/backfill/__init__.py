"""Computing steps afterwards, from past readings.

`job` takes `readings` from a server or from files, has them computed in `pieces`, stores the steps
and keeps a `bookmark`. The live service calls `catch_up` before its first tick, and leaves longer
`gaps` to the same job, which runs as an `errand` in another process.
"""
