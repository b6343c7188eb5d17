"""The service's use cases, access rules and audit. No HTTP."""
