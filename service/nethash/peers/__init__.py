"""Searching other hospitals' services, with no server between.

`keys` makes cards and signs requests, and `registry` keeps who our peers are. `wire` has what
passes between two services. The asker's side is `asking`, and the holder's is `replying`. `calling`
sends requests side by side, and `demo` makes the demo's peer.
"""
