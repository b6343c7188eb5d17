"""Who is calling, what they may do and see, and the audit log of it."""
