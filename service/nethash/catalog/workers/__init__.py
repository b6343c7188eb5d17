"""The processes that hash uploaded networks."""
