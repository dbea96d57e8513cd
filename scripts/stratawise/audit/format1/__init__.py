"""Format 1, frozen: how its plans were drawn, its field files read and its estimates computed.

Nothing here may change, not even to mend a fault, or honest trails would look forged. It has no
checks or messages, since only files that passed them were ever recorded.
"""
