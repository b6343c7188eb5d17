"""The service's use cases, one module each, and the folders that they rest on. No HTTP."""
