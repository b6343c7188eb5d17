"""Which system, such as Visual or Default, each node of a network belongs to."""
